"""When the answer is evaluated afresh: at the end of a run, and when it seems to reach a target."""

from __future__ import annotations

import math
from enum import IntEnum

import numpy as np

from ..results.results import Results
from ..results.tradeoffs import non_dominated
from ..results.view import Report
from ..stored import stored
from ..types import Array
from . import points
from .estimate import ERRORS, Answer, Estimate, FreshPoint

_LEAST_VALUES = 16  # unless the budget is short: with fewer, the standard error is a poor guide
_FEASIBILITY_VALUES = 4
_MOST_REPEATS = 12  # in a test for noise
_TRIES, _TRIES_AMID_FAILURES = 2, 8  # jobs for each value that is wanted
_LEAD, _MOST_LEAD = 3, 0.25  # job lengths for each earlier round, and their share of a run
_NEXT_TRY, _PAUSE = 1.15, 4  # at a target: times the evaluations, plus times the last try's jobs


class Round(IntEnum):
    NONE = 0
    NOISE = 1  # the best point again: is there noise at all?
    FEASIBILITY = 2  # once each, of `points.retreats`
    VALUES = 3


@stored(
    "assessment",
    "left target is_wanted is_exact remembered has_limits round is_last estimates count "
    "in_flight next_try",
)
class Assessment:
    """It is no strand: it goes before all, outlasts a front's subproblems, and has no replicas."""

    def __init__(self) -> None:
        self.left = math.inf  # jobs that will still be handed out
        self.target: Array | None = None
        self.is_wanted = False  # a front end will report the answer's value
        self.is_exact = False  # a test has found no noise
        self.remembered = np.zeros(0)  # the values that such a test compares with
        self.has_limits = False  # constraints or failures, which an average may run into
        self.next_try = 0.0  # evaluations, from which the target is worth another
        self.is_last = False  # the round is for the end of the run, and not for the target
        self._begin(Round.NONE, [], 0)

    def _begin(self, round_: Round, estimates: list[Estimate], count: int) -> None:
        self.round, self.estimates = round_, estimates
        self.count = count  # of the values that each is to have
        self.in_flight: dict[int, int] = {}  # each ticket's estimate

    def forget(self) -> None:
        self._begin(Round.NONE, [], 0)

    # Jobs

    def propose(self, number: int, results: Results) -> FreshPoint | None:
        self.left -= 1
        if not self.estimates:
            return None
        oldest = results.workers.oldest
        self.in_flight = {ticket: i for ticket, i in self.in_flight.items() if ticket >= oldest}
        loads = np.bincount([*self.in_flight.values()], minlength=len(self.estimates))
        lacks = [self._lack(estimate, results) for estimate in self.estimates] - loads
        if lacks.max() <= 0:
            return None
        self.in_flight[number] = index = int(lacks.argmax())
        x, picks = self.estimates[index].x, self.estimates[index].picks
        return FreshPoint(results.space.encode(x), x.copy(), picks)

    def _lack(self, estimate: Estimate, results: Results) -> int:
        tries = _TRIES if results.noise.blames_points else _TRIES_AMID_FAILURES
        return min(self.count - len(estimate.values), tries * self.count - estimate.jobs)

    def observe(self, result: Report) -> None:
        outcome = result.outcome
        self.is_exact = self.is_exact or result.proposal.is_noiseless
        self.has_limits = self.has_limits or outcome.failed or outcome.has_constraints
        if (index := self.in_flight.pop(result.number, None)) is None:
            return
        if np.allclose(
            result.x, self.estimates[index].x, rtol=1e-9, atol=1e-9
        ):  # a host may edit it
            self.estimates[index].add(outcome)

    # Rounds

    def review(self, results: Results, has_ended: bool) -> None:
        """``has_ended`` says that the search has come to a verdict, under noise."""
        if self.is_last and not (has_ended or self._is_near_end(results, rounds=3, slack=3)):
            self.is_last = False  # the budget has grown
            self.forget()
        if self.round == Round.NOISE:
            self._review_noise(results)
        elif self.round == Round.FEASIBILITY:
            self._review_feasibility(results)
        elif self.round == Round.VALUES and not self.is_last:
            self._review_try(results)
        if results.noise.noisy:
            self._plan_values(results, has_ended)
        elif not (self.round or self.is_exact):
            self._plan_noise(results)

    def _review_try(self, results: Results) -> None:
        if self.is_complete(results) and not self.has_reached(results):
            self.next_try = _NEXT_TRY * results.evaluations + _PAUSE * self.count
            self.forget()

    def is_complete(self, results: Results) -> bool:
        return all(self._lack(estimate, results) <= 0 for estimate in self.estimates)

    def _is_near_end(self, results: Results, rounds: int, slack: int = 1) -> bool:
        """Whether only the values, and so many rounds before them, still fit into the run."""
        if self.left == math.inf:
            return False
        length = results.workers.issued + max(self.left, 0)
        jobs = points.jobs_for(length, is_front=results.front is not None)
        lead = min(rounds * _LEAD * results.workers.count, _MOST_LEAD * length)
        return jobs >= points.LEAST_JOBS and self.left <= slack * jobs + lead

    def _seems_at_target(self, results: Results) -> bool:
        if self.target is None:
            return False
        if (front := results.front) is None:
            return bool(results.record <= self.target[0]) and results.record < math.inf
        fits = bool(front.members) and self.target.size == front.objectives
        return fits and bool((front.values <= self.target).all(axis=1).any())

    def _plan_noise(self, results: Results) -> None:
        # A caller who only injects has no sample, and answers no job.
        is_claimed = results.ending.is_claimed and results.noise.sample is not None
        is_due = is_claimed or self._seems_at_target(results)
        is_due = is_due or (self.left > points.LEAST_JOBS and self._is_near_end(results, rounds=2))
        if is_due and (seen := points.as_seen(results)):
            self.remembered = seen[0].values
            self._begin(Round.NOISE, [Estimate(seen[0].x, seen[0].picks)], 1)

    def _review_noise(self, results: Results) -> None:
        """The remembered value may have been rounded, so only fresh ones that differ count."""
        values, noise = self.estimates[0].values, results.noise
        noise.noisy |= any(not np.array_equal(values[0], other) for other in values[1:])
        if not (noise.noisy or self.is_complete(results)):
            return
        if len(values) == self.count < _MOST_REPEATS and not noise.noisy:
            # Values such as counts or wins often agree by chance.
            is_common = results.space.continuous.size and len({*noise.recent}) < len(noise.recent)
            if is_common or not np.array_equal(values[0], self.remembered):
                self.count += 1
                return
        self.is_exact = not noise.noisy
        self.forget()

    def _plan_values(self, results: Results, has_ended: bool) -> None:
        front = results.front
        has_answer = results.record < math.inf if front is None else bool(front.members)
        if not (self.is_wanted and has_answer) or self.is_last or self.has_reached(results):
            return
        has_retreats = self.has_limits and front is None
        slack = 1 + (has_retreats and results.samples.is_paired)
        self.is_last = has_ended or self._is_near_end(results, rounds=has_retreats, slack=slack)
        is_due = results.evaluations >= self.next_try and self._seems_at_target(results)
        if not self.is_last and (self.round or not is_due):
            return
        if front is None:
            retreats = points.retreats(results)
            if has_retreats and len(retreats) > 1:
                # Constraints may be as noisy as the value, and need only hold on average.
                count = _FEASIBILITY_VALUES if results.samples.is_paired else 1
                self._begin(Round.FEASIBILITY, retreats, count)
            else:
                self._begin_values(retreats[0], results)
        elif self.target is not None and not self.is_last:
            self._begin_values(points.nearest_to(self.target, front), results)
        else:
            jobs = points.jobs_for(results.workers.issued, is_front=True) + _LEAST_VALUES
            jobs = int(max(min(jobs, self.left), points.LEAST_JOBS))
            members = points.spread_over(front, jobs, results.space)
            self._begin(Round.VALUES, members, math.ceil(jobs / len(members)))

    def _review_feasibility(self, results: Results) -> None:
        """If not even the incumbent is feasible again, luck decides that, and the first is best."""
        chosen = self.estimates[0]
        for estimate in self.estimates:
            if self._lack(estimate, results) > 0:
                return
            if estimate.is_feasible:
                chosen = estimate
                break
        self._begin_values(Estimate(chosen.x, chosen.picks), results)

    def _begin_values(self, estimate: Estimate, results: Results) -> None:
        count = max(points.jobs_for(results.workers.issued, is_front=False), _LEAST_VALUES)
        # The search could no longer use the last jobs of a budget.
        self._begin(Round.VALUES, [estimate], 2 * count if self.left < 2 * count else count)

    # What it has found

    def holds_back(self, results: Results) -> bool:
        """Whether a search that has ended still owes fresh values."""
        return self.is_wanted and not self.is_complete(results)

    def fresh_answers(self) -> list[Answer]:
        """By the first objective, without those that another has turned out to beat."""
        if self.round != Round.VALUES:
            return []
        answers = [estimate.answer for estimate in self.estimates if estimate.values]
        if not (feasible := [answer for answer in answers if not answer.violation]):
            return sorted(answers, key=lambda answer: answer.violation)[:1]
        return [feasible[row] for row in non_dominated(np.array([a.values for a in feasible]))]

    def answers(self, results: Results) -> list[Answer]:
        """Without fresh values, a noisy answer has the typical value of the samples around it."""
        if fresh := self.fresh_answers():
            return fresh
        seen = points.as_seen(results)
        if not (seen and results.noise.noisy and results.front is None):
            return seen
        recommended = results.recommendation()
        assert recommended is not None
        x = seen[0].x if self.has_limits else recommended.x
        return [seen[0]._replace(x=x, values=np.array([recommended.value]))]

    def has_reached(self, results: Results, is_over: bool = False) -> bool:
        """The target. Before the run ``is_over``, it takes a margin, since it tries many times."""
        if self.target is None:
            return False
        if not results.noise.noisy:
            return (self.is_exact or is_over) and self._seems_at_target(results)
        is_whole = self.round == Round.VALUES and (is_over or self.is_complete(results))
        margin = 0 if is_over else ERRORS
        return is_whole and self._reaches_target(self.fresh_answers(), margin)

    def _reaches_target(self, answers: list[Answer], margin: float) -> bool:
        return self.target is not None and any(
            (a.stderr < math.inf).all()
            and (a.values + margin * a.stderr <= self.target).all()
            and not a.violation
            for a in answers
        )
