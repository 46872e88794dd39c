"""Every front end wraps this one search, which joins the portfolio and the termination."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from .portfolio.duplicates import Identify, Visits, nearby
from .portfolio.landscape import Landscape
from .portfolio.policy.reevaluation import avoids_duplicates
from .portfolio.portfolio import Portfolio
from .portfolio.repeats import RepeatedPoint
from .portfolio.state import SearchState
from .portfolio.tally import OUTSIDE, Tally, Trend
from .problem.candidate import Candidate, Outside, Proposal
from .problem.evaluation import Evaluation, Outcome, ScoredPoint
from .problem.jacobian import Fit
from .problem.options import Options
from .problem.polytope import Polytope
from .problem.solver import Request
from .problem.space import Space
from .problem.types import FEASIBLE, INFEASIBLE, Array, Categories, Plain
from .termination.answer import Answer, Fitted, fitted, recommendation
from .termination.assessment import Assessment
from .termination.criteria import Tolerances, divergence, recent_changes
from .termination.status import TerminationStatus
from .termination.termination import Phase, Termination

Value: TypeAlias = "float | Array"  # A `ParetoSearch` takes an array.

_LAST_DIGITS = 1e-13  # Some storages round values there.


class Search:
    """A search proposes points of a `Space`, and applies each result as it arrives. It minimises.

    It trusts its arguments and takes no lock, since both are the front end's job. Searches with the
    same space and options are replicas, and may be given each other's candidates in any order.
    """

    def __init__(self, space: Space, x0: Array, options: Options, rng: np.random.Generator) -> None:
        """Start at ``x0``, or in the middle of the range where that is NaN."""
        self.rng = rng
        self.search_id = 0  # This number marks the search's candidates.
        self._state = state = SearchState(space, x0, options)
        self._portfolio = Portfolio(state)
        self._termination = Termination(state, self._portfolio)
        # The assessment needs values that compare, so a search by ranks alone drops it.
        self._assessment: Assessment | None = Assessment(state)
        self._visits = None if space.continuous.size else Visits()
        self.tally = Tally()

    # What it knows

    @property
    def space(self) -> Space:
        return self._state.space

    @property
    def options(self) -> Options:
        return self._state.options

    @property
    def evaluations(self) -> int:
        return self._state.evaluations

    @property
    def best(self) -> ScoredPoint | None:
        """This is the best feasible result, or else the least violating one."""
        return self._state.overall_best

    @property
    def recommendation(self) -> ScoredPoint | None:
        """This is `best` on an exact function, and else an estimate with its typical value."""
        fresh = self._assessment.fresh_answers() if self._assessment else []
        if not fresh or self._state.front is not None:
            return recommendation(self._state)
        x, categories, (value,), _, violation, _ = fresh[0]
        score = (INFEASIBLE, violation) if violation else (FEASIBLE, value)
        return ScoredPoint(x, categories, float(value), score, self.space.encode(x))

    @property
    def answers(self) -> list[Answer]:
        """These are the points to report: one, or a front, or none until there is a value."""
        return (self._assessment or Assessment(self._state)).answers()

    @property
    def residual_count(self) -> int:
        """This is zero until a result has had residuals."""
        return self._state.residual_count

    @property
    def fit(self) -> Fit | None:
        return self._state.fit

    def fitted(self, has_jacobian: bool = True) -> Fitted | None:
        """Return the answer, if it has residuals. An estimate of their Jacobian may take time."""
        goal = self._assessment.target if self._assessment else None
        target = -math.inf if goal is None else float(goal[0])
        estimate = self._portfolio.estimate_jacobian if has_jacobian else lambda: None
        return next((fitted(one, target, estimate, self._state) for one in self.answers), None)

    def has_reached_target(self, is_over: bool) -> bool:
        """Return whether the answer meets the target. ``is_over`` says that no result will come."""
        return self._assessment is not None and self._assessment.has_reached(is_over)

    @property
    def is_noisy(self) -> bool:
        return self._state.noise.is_noisy

    @property
    def landscape(self) -> Landscape:
        return self.tally.landscape.verdict(self._state)

    @property
    def trend(self) -> Trend:
        return self.tally.trend(self._state)

    @property
    def mean(self) -> Array:
        """This is the centre of the samples, or the best point while a descent leads."""
        best = self._state.incumbent
        return best.x if best and self._state.is_smooth else self.space.decode(self._state.mean)

    @property
    def sigma(self) -> float:
        return self._state.sigma

    @property
    def steps(self) -> Array:
        """Samples lie about this far from the mean along each coordinate."""
        return self._state.steps

    @property
    def recent_changes(self) -> tuple[float, float]:
        """These are the largest recent step and range of values, or inf while a run goes on."""
        if self._termination.is_busy and not self._state.is_confirmed:
            return math.inf, math.inf
        return recent_changes(self._state)

    @property
    def divergence(self) -> str | None:
        """This says why the function seems to have no minimum, if it does."""
        failure = divergence(self._state)
        return None if failure is None else failure.message

    @property
    def status(self) -> TerminationStatus | None:
        """This says why going on is futile, and whether a local optimum has been found."""
        return self._status() if self.phase is Phase.DONE else None

    @property
    def phase(self) -> Phase:
        if self._status() is None:
            return Phase.CHECKING if self._state.is_ending else Phase.SEARCHING
        owes_values = self._assessment is not None and self._assessment.holds_back()
        return Phase.FINAL_VALUES if owes_values else Phase.DONE

    def _status(self) -> TerminationStatus | None:
        return self._termination.status

    def point_of(self, x: Array, images: Array) -> Array:
        """Return the point behind ``x``, given its `Space.image_of`. NaN stands for the mean."""
        point = self.space.encode(x)
        on_image = self.space.box.on_image(point, images) if images.any() else point
        return np.where(np.isnan(x), self._state.mean, on_image)

    def solver_of(self, candidate: Candidate) -> str:
        return "start" if candidate.is_start else candidate._proposal.solver

    # Proposing

    def propose(self, identify: Identify = np.ndarray.tobytes) -> Candidate:
        """Return the next candidate by the search's own count. It never waits.

        Where a host rounds the numbers, ``identify`` tells which values are then the same.
        """
        return self._hand_out(Request(self._state.workers.next_job, None, self.rng), identify)

    def propose_numbered(self, number: int, seed: int) -> Candidate:
        """Return the candidate for a number that a host assigns. Replicas should share the seed."""
        candidate = self._hand_out(Request(number, seed, self.rng), np.ndarray.tobytes)
        self._state.es.skip(number)
        return candidate

    def _hand_out(self, request: Request, identify: Identify) -> Candidate:
        proposal: Proposal
        if self._assessment and (fresh := self._assessment.propose(request.job)):
            (proposal, x), categories = fresh, fresh[0].categories
        else:
            proposal = self._propose(request)
            x, categories = self._placed(proposal, request, identify)
        seed = self._portfolio.spsa.seed_of(proposal, request, self.search_id)
        self._expect(proposal, request.job)
        return Candidate(x, categories, request.job, proposal, self.search_id, seed)

    def _propose(self, request: Request) -> Proposal:
        check = None if self._termination.is_dormant else self._termination.propose(request)
        return check or self._portfolio.propose(request)

    def _placed(
        self, proposal: Proposal, request: Request, identify: Identify
    ) -> tuple[Array, Categories]:
        """Return the proposal's x and categories, moved off tried points and into the polytope."""
        state, space, categories = self._state, self._state.space, proposal.categories
        if space.choices and not categories:
            categories = state.es.draw_categories(request)
        if (self._visits is not None or state.branches.keys) and avoids_duplicates(proposal, state):
            is_new, rng = partial(self._visit, identify), request.generator(2)
            point, categories = nearby(space, proposal.point, categories, rng, is_new)
            proposal.move_to(point)
        x = state.es.x0 if proposal.is_start else space.decode(proposal.point)
        if state.polytope is not None:
            x = self._confined(proposal, x, state.polytope)
        return x, categories

    def _visit(self, identify: Identify, x: Array, categories: Categories) -> bool:
        """Return whether the point is new. It then counts as tried."""
        if self._state.branches.has(x, categories):
            return False
        return self._visits is None or self._visits.add(identify(x), categories)

    def _confined(self, proposal: Proposal, x: Array, polytope: Polytope) -> Array:
        steps = self._state.es.initial_steps
        if proposal.is_difference and polytope.is_strict:
            inside = polytope.on_equalities(x, self.space, steps)
        elif proposal.is_near_duplicate or polytope.contains(x):
            return x
        else:
            inside = polytope.nearest(x, self.space, steps)
        moved = self.space.encode(inside, proposal.point)
        proposal.move_to(np.where(inside == x, proposal.point, moved))
        return self.space.decode(proposal.point)

    def expect(self, candidate: Candidate) -> None:
        """Learn that another replica has handed a candidate out, so as not to repeat its work."""
        self._expect(candidate._proposal, candidate.number)
        if self._visits is not None:
            self._visits.add(candidate.x.tobytes(), candidate.categories)

    def _expect(self, proposal: Proposal, job: int) -> None:
        self._portfolio.expect(proposal, job)

    # Taking results

    def report(
        self,
        candidate: Candidate,
        value: Value,
        constraints: Array | None = None,
        steps: int | None = None,
        solver: str | None = None,
    ) -> None:
        """Apply a candidate's result. NaN is a failure, and constraints hold at zero or below.

        An evaluation that was stopped early gives the ``steps`` that it made, and its last value.
        A host names the ``solver`` if the candidate may have lost it with a change of the space.
        """
        solver, candidate = solver or self.solver_of(candidate), self._followed(candidate)
        if candidate.number >= self._state.workers.next_job:
            self._expect(candidate._proposal, candidate.number)
        self._state.workers.note_result(candidate.number)
        self._apply(result := _evaluation(candidate, self._outcome(value, constraints, steps)))
        self.tally.add(solver, result, self._portfolio)

    def _followed(self, candidate: Candidate) -> Candidate:
        return candidate

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        """Note that a candidate breaks constraints that are known, and will not be evaluated."""
        candidate = self._followed(candidate)
        self._state.workers.note_rejection()
        self._apply(_evaluation(candidate, Outcome(0.0, constraints, evaluated=False)))

    def way_inside(self, candidate: Candidate) -> Array:
        """Return the end of the segment along which a candidate may move if it is forbidden."""
        return self._termination.way_inside(candidate)

    def moved(self, candidate: Candidate, x: Array) -> Candidate:
        """Return the candidate at a point of its `way_inside`. Its solver keeps the old one."""
        if np.array_equal(x, candidate.x):
            return candidate
        proposal = replace(candidate._proposal, point=self.space.encode(x))
        return Candidate(
            x, candidate.categories, candidate.number, proposal, self.search_id, candidate.seed
        )

    def take_in(
        self,
        x: Array,
        categories: Categories,
        value: Value,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        """Apply a result that no replica proposed. ``x`` is NaN where it says nothing."""
        state = self._state
        point, known = self.space.encode(x, state.mean), ~np.isnan(x)
        state.branches.add(x, categories, self.space)
        x = x if known.all() else np.where(known, x, self.space.decode(point))
        outcome = self._outcome(value, constraints, steps)
        if outcome.finite and outcome.score[0] == FEASIBLE:
            state.measurements.add(x, categories, outcome.value, state.incumbent)
        state.workers.note_outside_result()
        result = Evaluation(-1, x, Outside(point, bool(known.any())), categories, outcome)
        self._apply(result)
        self.tally.add(OUTSIDE, result, self._portfolio)

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        return Outcome(value if isinstance(value, float) else float(value), constraints, steps)

    def _apply(self, result: Evaluation) -> None:
        state, outcome = self._state, result.outcome
        state.history.add(result.x, result.categories, outcome, state.space, state.options)
        if outcome.evaluated:
            state.add(result)
            if outcome.squares is not None:
                self.expect_residuals()
            if self._visits is not None:
                self._visits.add(result.x.tobytes(), result.categories)
        if self._assessment is not None:
            self._assessment.observe(result)
        if self._termination.is_dormant:
            self._portfolio.tell(result)
        else:
            event = self._termination.examine(result)
            self._portfolio.tell(result)
            self._termination.review(event)
        self._review_assessment()

    def _review_assessment(self) -> None:
        assessment, state = self._assessment, self._state
        if assessment and (assessment.is_wanted or assessment.round or state.is_ending):
            assessment.review(has_ended=state.noise.is_noisy and self._status() is not None)

    def as_evaluated(
        self, candidate: Candidate, x: Array, categories: Categories, slack: Array | float
    ) -> Candidate:
        """Return the candidate, moved to where a host evaluated it. ``x`` is NaN where unused.

        A difference within ``slack``, or in the last digits, is only the host's rounding. The
        search remembers which parameters were used.
        """
        proposal = candidate._proposal
        self._state.branches.add(x, categories, self.space)
        kept = np.abs(x - candidate.x) <= slack + _LAST_DIGITS * np.abs(x)
        if not kept.all():
            proposal = proposal.as_evaluated(
                kept, np.isnan(x), self.space.encode(x, self._state.mean)
            )
            x = np.where(np.isnan(x), candidate.x, x)
        return Candidate(
            x, categories, candidate.number, proposal, candidate.search_id, candidate.seed
        )

    def note_ranges(self, ranges: Array) -> None:
        """Note the last result's own lower and upper bounds, with NaN for its unused numbers."""
        self._state.history.note_ranges(ranges)

    def relative_numbers(self, candidate: Candidate) -> Array:
        """Return the indices of the numbers that stand for a share of the trial's own range."""
        return self._state.history.relative_numbers(self.solver_of(candidate), self.space)

    # Ending

    def watch_ending(self) -> None:
        """Note that the caller reads the `status`, which needs a final check. No replica does."""
        self._termination.is_watched = True

    def stop_within(self, xtol: float = 0.0, ftol: float = 0.0) -> None:
        """End once `recent_changes` are within either tolerance. Zero sets none."""
        self._termination.tolerances = Tolerances(xtol, ftol)
        self._termination.review()

    def expect_end(self, jobs: float, target: Value | None = None) -> None:
        """Note that so many more jobs will be asked for, and then the `answers` are read.

        Call it before each ask. Under noise, the last jobs evaluate the answer afresh.
        """
        if (assessment := self._assessment) is not None:
            assessment.left, assessment.is_wanted = jobs, True
            assessment.target = None if target is None else np.array(target, float, ndmin=1)
            self._review_assessment()

    def note_repeats(self, x: Array, outcomes: Sequence[Outcome], matches_memory: bool) -> None:
        """Note what the caller's own evaluations of a remembered point show about noise."""
        point, noise = RepeatedPoint(x), self._state.noise
        for outcome in outcomes:
            point.add(outcome)
        if point.values:
            noise.judge(point, matches_memory, noise.repeats_needed(point.values[0]))

    @property
    def tied_range(self) -> float:
        """This is how far a value may be off while repeats of it often agree, or else 0."""
        return self._state.noise.tied_range(self._state.best_value)

    # Changing the problem

    def expect_rejections(self, start_is_feasible: bool) -> None:
        """Note that some constraints are checked before an evaluation: see `reject`."""
        self._state.is_strict = True
        self._update_domain()
        if start_is_feasible:
            self._state.es.trust_start()

    def expect_residuals(self) -> None:
        """Note that values will be a `SumOfSquares`. Saying so early saves one job length."""
        self._portfolio.expect_residuals()

    def confine(self, polytope: Polytope | None) -> None:
        """Propose points within these constraints. All results must list them first."""
        old, self._state.polytope = self._state.polytope, polytope
        self._update_domain()
        if (old is None) != (polytope is None) or (
            old and polytope and not np.array_equal(old.normals, polytope.normals)
        ):
            self._state.is_smooth = False
            self._termination.forget_check()
            self._reset_solvers()

    def _update_domain(self) -> None:
        self._portfolio.update_domain()

    def _reset_solvers(self) -> None:
        self._portfolio.reset()

    def ask_start_again(self) -> None:
        """Note that the job of x0 was given up."""
        self._state.es.ask_start_again()

    def assume_noise(self) -> None:
        """Take the user's word that values are noisy."""
        self._state.noise.assume_noise()
        self.tally.landscape.is_declared_noisy = True

    def trust_ranks_only(self) -> None:
        """Go on as the preset "ranks", because values from different times do not compare."""
        self._assessment, state = None, self._state
        if self.options.uses_values:
            state.options = replace(self.options, preset="ranks")
            state.noise.measures_noise = False
            state.es.trust_ranks_only(self.options.tuning)
            self._termination.forget_optimum()
            self._portfolio.spsa.disable()
            self._portfolio.renew()

    def narrow(self, share: float) -> None:
        """Trust the results that were taken in to lie within this share of the initial steps.

        The start is still tried, and the steps grow back if they prove too short.
        """
        self._state.es.narrow(share)
        self._state.history.end()

    def change_limits(self, budget: int | None, restarts: bool) -> None:
        self._state.options = replace(self.options, budget=budget, restarts=restarts)
        if restarts and self._termination.held is not None:
            self._termination.forget_check()
        self._state.es.allow_restarts(restarts)
        self._termination.review()

    def change_integer_steps(self, integer_steps: Array) -> None:
        """Note that the gaps between a host's rounded values have changed around the mean."""
        self._state.es.change_integer_steps(integer_steps)

    def change_space(self, space: Space, x0: Array, numbers: Array, choices: Sequence[int]) -> None:
        """Go on in another space. Each of its numbers and choices gives its old index, or -1.

        New numbers start from ``x0``. The others keep their progress, unless their range has
        changed near the search.
        """
        self._portfolio.change_space(space, x0, numbers, choices)
        self._termination.forget_optimum()
        self._reset_solvers()
        self._visits = None if space.continuous.size else Visits()

    # Storing

    def to_record(self) -> Plain:
        """Return what evaluations have paid for. docs/formats.md describes it."""
        return {
            "search_id": self.search_id,
            "generator": self.rng,
            "space": self.space.to_record(),
            "options": self.options.to_record(),
            "results": self._state.to_record(),
            "visits": self._visits and self._visits.to_record(),
            "evolution": self._state.es.to_record(),
            "solvers": self._portfolio.to_record(),
            "termination": self._termination.to_record(),
            "assessment": self._assessment and self._assessment.to_record(),
            "tally": self.tally.to_record(),
        }

    def restore(self, record: Plain) -> None:
        """Go on from a record with the same space and options, with fresh bookkeeping."""
        self.search_id = record["search_id"]
        self._state.es.restore(record["evolution"])
        self._state.restore(record["results"])
        self.tally.restore(record.get("tally"), self._state)
        if self._visits is not None and record["visits"] is not None:
            self._visits.restore(record["visits"])
        self._termination.restore(record["termination"])
        self._portfolio.restore(record["solvers"], self._termination.is_checked)
        if record["assessment"] is None:
            self._assessment = None
        elif self._assessment is not None:
            self._assessment.restore(record["assessment"])
        self._termination.review()


def _evaluation(candidate: Candidate, outcome: Outcome) -> Evaluation:
    return Evaluation(
        candidate.number, candidate.x, candidate._proposal, candidate.categories, outcome
    )
