"""The answer is evaluated afresh at the end of a run, and when it seems to reach a target."""

from __future__ import annotations

import math
from collections import Counter
from enum import IntEnum

import numpy as np

from ..portfolio.repeats import STANDARD_ERRORS, TRIES_AMID_FAILURES, RepeatedPoint
from ..portfolio.state import SearchState
from ..problem.dominance import non_dominated
from ..problem.evaluation import Evaluation
from ..problem.types import Array, Plain
from .answer import Answer, answer_at, as_seen, without_fresh_values, worth_of_luck
from .fresh_values import LEAST_JOBS, FreshPoint, fallback_points, jobs_for, nearest_to, spread_over

# With fewer values the standard error is a poor guide, so only a short budget gets fewer.
_LEAST_VALUES = 16
_FEASIBILITY_VALUES = 4
_TRIES = 2  # Each value that is wanted may take this many jobs.
# Each earlier round begins this many job lengths ahead, and all of them take at most this share of
# a run.
_LEAD, _MOST_LEAD = 3, 0.25
# After a miss, the target is tried again at 1.15 x the evaluations + 4 x the last try's jobs.
_NEXT_TRY, _PAUSE = 1.15, 4


class Round(IntEnum):
    NONE = 0
    NOISE = 1  # The best point is repeated, to see whether there is noise at all.
    FEASIBILITY = 2  # Each of the `fallback_points` is tested for feasibility.
    VALUES = 3


class Assessment:
    """The assessment evaluates the answer afresh, in rounds.

    It is no solver: it goes before all of them, outlasts a front's subproblems, and has no
    replicas.
    """

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.left = math.inf  # This many jobs will still be handed out.
        self.target: Array | None = None
        self.is_wanted = False  # A front end will report the answer's value.
        self.remembered = np.zeros(0)  # A test for noise compares with these values.
        self.repeats_needed = 0
        self.has_limits = False  # There are constraints or failures, which an average may run into.
        self.next_try = 0.0  # The target is worth another try after this many evaluations.
        self.is_last = False  # The round is for the end of the run, and not for the target.
        self._begin(Round.NONE, [], 0)

    def _begin(self, round_: Round, estimates: list[RepeatedPoint], count: int) -> None:
        self.round, self.estimates = round_, estimates
        self.stand_ins: tuple[RepeatedPoint, ...] = ()  # These replace an infeasible answer.
        self.count = count  # Each point is to have this many values.
        self.state.jobs.clear(FreshPoint.solver)

    def forget(self) -> None:
        self._begin(Round.NONE, [], 0)

    # Jobs

    def propose(self, job: int) -> tuple[FreshPoint, Array] | None:
        """Return a proposal with its x, whose last digits would not survive the search space."""
        self.left -= 1
        if not self.estimates:
            return None
        pending = self.state.jobs.of(FreshPoint.solver).values()
        loads = Counter(point.index for point in pending if isinstance(point, FreshPoint))
        lacks = [self._lack(one) - loads[index] for index, one in enumerate(self.estimates)]
        if max(lacks) <= 0:
            return None
        chosen = self.estimates[index := lacks.index(max(lacks))]
        proposal = FreshPoint(self.state.space.encode(chosen.x), index, chosen.categories)
        self.state.jobs.add(job, proposal)
        return proposal, chosen.x.copy()

    def _lack(self, estimate: RepeatedPoint) -> int:
        tries = _TRIES if self.state.noise.blames_points else TRIES_AMID_FAILURES
        return estimate.lack(self.count, tries)

    def observe(self, result: Evaluation) -> None:
        outcome = result.outcome
        self.has_limits = self.has_limits or outcome.failed or outcome.has_constraints
        if isinstance(point := self.state.jobs.remove(FreshPoint.solver, result.job), FreshPoint):
            estimate = self.estimates[point.index]
            if np.allclose(result.x, estimate.x, rtol=1e-9, atol=1e-9):  # A host may edit it.
                estimate.add(outcome)

    # Rounds

    def review(self, has_ended: bool) -> None:
        """Begin or end a round. ``has_ended`` says that a noisy search has terminated."""
        if self.is_last and not (has_ended or self._is_near_end(rounds=3, slack=3)):
            self.is_last = False  # The budget has grown.
            self.forget()
        if self.round == Round.NOISE:
            self._review_noise()
        elif self.round == Round.FEASIBILITY:
            self._review_feasibility()
        elif self.round == Round.VALUES and not self.is_last:
            self._review_try()
        elif self.round == Round.VALUES:
            self._review_last_values()
        if self.state.noise.is_noisy:
            self._plan_values(has_ended)
        elif not (self.round or self.state.noise.is_exact):
            self._plan_noise()

    def _review_try(self) -> None:
        if self.is_complete() and not self.has_reached():
            self.next_try = _NEXT_TRY * self.state.evaluations + _PAUSE * self.count
            self.forget()

    def is_complete(self) -> bool:
        return all(self._lack(estimate) <= 0 for estimate in self.estimates)

    def _is_near_end(self, rounds: int, slack: int = 1) -> bool:
        """Return whether only the values, and ``rounds`` before them, still fit into the run."""
        if self.left == math.inf:
            return False
        length = self.state.workers.next_job + max(self.left, 0)
        jobs = jobs_for(length, is_front=self.state.front is not None)
        lead = min(rounds * _LEAD * self.state.workers.count, _MOST_LEAD * length)
        return jobs >= LEAST_JOBS and self.left <= slack * jobs + lead

    def _seems_at_target(self) -> bool:
        if self.target is None:
            return False
        if (front := self.state.front) is None:
            return (
                bool(self.state.best_value <= self.target[0]) and self.state.best_value < math.inf
            )
        fits = bool(front.members) and self.target.size == front.objectives
        return fits and bool((front.values <= self.target).all(axis=1).any())

    def _plan_noise(self) -> None:
        # A caller who only injects has no sample, and answers no job.
        seems_converged = self.state.is_ending and self.state.noise.sample is not None
        is_due = seems_converged or self._seems_at_target()
        is_due = is_due or (self.left > LEAST_JOBS and self._is_near_end(rounds=2))
        seen = as_seen(self.state) if is_due else []
        # A point whose repeats have all failed is not tried again.
        if seen and not np.array_equal(seen[0].values, self.remembered):
            self.remembered = seen[0].values
            self.repeats_needed = self.state.noise.repeats_needed(self.remembered, self.left - 1)
            count = self.repeats_needed + (1 if self.state.noise.recent_constraints else 0)
            self._begin(Round.NOISE, [RepeatedPoint(seen[0].x, seen[0].categories)], count)

    def _review_noise(self) -> None:
        point, noise = self.estimates[0], self.state.noise
        matches = bool(point.values) and np.array_equal(point.values[0], self.remembered)
        if point.values and noise.has_ties and not matches:
            # Equal repeats cannot show that the remembered value was only rounded.
            noise.confirm_noise(float(abs(point.values[0] - self.remembered)[0]))
        noise.judge(point, matches, self.repeats_needed)
        if len(point.values) == self.count == self.repeats_needed and not noise.is_exact:
            self.count += 1  # The remembered values have not served as one of the results.
        if noise.is_exact:
            self.remembered = np.zeros(0)  # Doubts may call for another test.
        if noise.is_noisy or noise.is_exact or self.is_complete():
            self.forget()

    def _plan_values(self, has_ended: bool) -> None:
        front = self.state.front
        has_answer = self.state.best_value < math.inf if front is None else bool(front.members)
        if not (self.is_wanted and has_answer) or self.is_last or self.has_reached():
            return
        has_fallbacks = self.has_limits and front is None
        are_limits_noisy = self.state.is_paired or self.state.noise.has_noisy_constraints
        slack = 2 if has_fallbacks and are_limits_noisy else 1
        self.is_last = has_ended or self._is_near_end(rounds=1 if has_fallbacks else 0, slack=slack)
        is_due = self.state.evaluations >= self.next_try and self._seems_at_target()
        if not self.is_last and (self.round or not is_due):
            return
        if front is None:
            choices = fallback_points(self.state)
            if has_fallbacks and len(choices) > 1:
                # Constraints may be as noisy as the value, and need only hold on average.
                count = _LEAST_VALUES if self.left > 8 * _LEAST_VALUES else _FEASIBILITY_VALUES
                self._begin(Round.FEASIBILITY, choices, count if are_limits_noisy else 1)
            else:
                self._begin_values(choices[0])
        elif self.target is not None and not self.is_last:
            self._begin_values(nearest_to(self.target, front))
        else:
            jobs = jobs_for(self.state.workers.next_job, is_front=True) + _LEAST_VALUES
            jobs = int(max(min(jobs, self.left), LEAST_JOBS))
            members = spread_over(front, jobs, self.state.space)
            self._begin(Round.VALUES, members, math.ceil(jobs / len(members)))

    def _review_feasibility(self) -> None:
        """Choose the first point that is feasible by a standard error, or else that may be so."""
        worth = worth_of_luck(self.state)
        passes = (-1, worth), (1, worth)
        if self.left >= len(self.estimates) * self._values_wanted:
            # Each point can have its turn, so a costly retreat waits until the values call for it.
            passes = (-1, 0.0), (STANDARD_ERRORS, worth)
        for errors, luck in passes:
            for index, estimate in enumerate(self.estimates):
                if self._lack(estimate) > 0:
                    return
                if estimate.is_feasible_within(errors) and self._is_affordable(estimate, luck):
                    rest = [
                        one
                        for one in self.estimates[index + 1 :]
                        if self._is_affordable(one, worth)
                    ]
                    self._begin_values(estimate, *rest)
                    return
        self._begin_values(self.estimates[0])

    def _is_affordable(self, estimate: RepeatedPoint, luck: float) -> bool:
        """Return whether a retreat loses no more than ``luck``, or than the best result's lead."""
        state, first = self.state, self.estimates[0]
        if state.safe_point.x is None or state.is_paired or not (first.values and estimate.values):
            return True
        (value,), (error,) = first.mean_and_error
        worth = max(luck, value - state.best_value)
        return bool(estimate.mean - value <= worth + 2 * STANDARD_ERRORS * error)

    def _review_last_values(self) -> None:
        """Retreat further if the answer breaks a constraint after all, and jobs are left."""
        if self.stand_ins and self.left >= self.count and self.is_complete():
            answer = self.estimates[0]
            if answer.values and answer.violation:
                self._begin_values(*self.stand_ins)

    @property
    def _values_wanted(self) -> int:
        return max(jobs_for(self.state.workers.next_job, is_front=False), _LEAST_VALUES)

    def _begin_values(self, chosen: RepeatedPoint, *stand_ins: RepeatedPoint) -> None:
        fresh = RepeatedPoint(chosen.x, chosen.categories)  # Its old values may have been lucky.
        count = self._values_wanted
        # The search could no longer use the last jobs of a budget.
        self._begin(Round.VALUES, [fresh], 2 * count if self.left < 2 * count else count)
        self.stand_ins = stand_ins

    # What it has found

    def holds_back(self) -> bool:
        """Return whether a search that has ended still owes fresh values."""
        return self.is_wanted and not self.is_complete()

    def fresh_answers(self) -> list[Answer]:
        """Return the non-dominated answers with fresh values, sorted by the first objective."""
        if self.round != Round.VALUES:
            return []
        answers = [
            answer_at(estimate, self.state) for estimate in self.estimates if estimate.values
        ]
        if not (feasible := [answer for answer in answers if not answer.violation]):
            return sorted(answers, key=lambda answer: answer.violation)[:1]
        return [feasible[row] for row in non_dominated(np.array([a.values for a in feasible]))]

    def answers(self) -> list[Answer]:
        return self.fresh_answers() or without_fresh_values(self.state, self.has_limits)

    def has_reached(self, is_over: bool = False) -> bool:
        """Return whether the answer meets the target.

        Until the run ``is_over`` that takes a margin, because the target is tried many times.
        """
        if self.target is None:
            return False
        if not self.state.noise.is_noisy:
            noise = self.state.noise
            return (noise.seems_exact if is_over else noise.is_exact) and self._seems_at_target()
        is_whole = self.round == Round.VALUES and (is_over or self.is_complete())
        margin = 0 if is_over else STANDARD_ERRORS
        return is_whole and self._reaches_target(self.fresh_answers(), margin)

    def _reaches_target(self, answers: list[Answer], margin: float) -> bool:
        return self.target is not None and any(
            (a.stderr < math.inf).all()
            and (a.values + margin * a.stderr <= self.target).all()
            and not a.violation
            for a in answers
        )

    # Storing

    def to_record(self) -> Plain:
        """Return the fresh values of the answer. The other rounds are short, and begin again."""
        has_values = self.round == Round.VALUES
        return {
            "is_exact": self.state.noise.is_exact,
            "has_limits": self.has_limits,
            "points": [one.to_record() for one in self.estimates] if has_values else [],
            "values_wanted": self.count,
            "is_final": self.is_last and has_values,
        }

    def restore(self, record: Plain) -> None:
        noise = self.state.noise
        noise.is_exact = record["is_exact"] and not noise.is_noisy
        self.has_limits = record["has_limits"]
        if record["points"]:
            points = [RepeatedPoint(**point) for point in record["points"]]
            self._begin(Round.VALUES, points, record["values_wanted"])
            self.is_last = record["is_final"]
