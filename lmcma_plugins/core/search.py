"""The one search that every front end wraps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from . import ending
from .assessment.assessment import Assessment
from .assessment.estimate import Answer
from .assessment.fitted import Fitted, fitted
from .candidate import Candidate
from .fit import Fit
from .options import Options
from .proposal import Outside, Proposal, seed_from
from .reasons import Verdict
from .results.answer import Evaluation
from .results.outcome import Outcome
from .results.results import Results
from .results.view import Report
from .space.polytope import Polytope
from .space.space import Space
from .space.visits import Identify, Visits, nearby
from .stored import stored
from .strands import SEARCHES, Evolution, GaussNewton
from .strands.strand import Ticket
from .team import Team, evolution_of
from .types import FEASIBLE, INFEASIBLE, Array, Picks

Value: TypeAlias = "float | Array"  # an array for a `ParetoSearch`

_LAST_DIGITS = 1e-13  # some storages round there


@stored(
    "search",
    "rng lineage",
    results="_results",
    team="_team",
    visits="_visits",
    assessment="_assessment",
)
class Search:
    """Proposes points of a `Space`, and applies each result as it arrives. It minimises.

    It trusts its arguments and takes no lock: both are the front end's job. Searches with the same
    space and options are replicas, and may be given each other's candidates in any order.
    """

    def __init__(self, space: Space, x0: Array, options: Options, rng: np.random.Generator) -> None:
        """Where ``x0`` is NaN, the search starts from the middle of the range."""
        self.rng = rng
        self.lineage = 0  # marks its candidates
        self._results = results = Results(space, options, Evolution(space, x0, options))
        results.origin = space.place_of(self._evolution.x0)
        self._team = Team(SEARCHES, results)
        self._visits = None if space.continuous.size else Visits()
        self._assessment: Assessment | None = Assessment()  # None if values do not compare

    @property
    def _evolution(self) -> Evolution:
        return evolution_of(self._results)

    # What it knows

    @property
    def space(self) -> Space:
        return self._results.space

    @property
    def options(self) -> Options:
        return self._results.options

    @property
    def evaluations(self) -> int:
        return self._results.evaluations

    @property
    def best(self) -> Evaluation | None:
        """The best feasible result, or else the least violating one."""
        return self._results.overall_best

    @property
    def recommendation(self) -> Evaluation | None:
        """`best` on an exact function; on a noisy one, an estimate with its typical value."""
        fresh = self._assessment.fresh_answers() if self._assessment else []
        if not fresh or self._results.front is not None:
            return self._results.recommendation()
        x, picks, (value,), _, violation, _ = fresh[0]
        score = (INFEASIBLE, violation) if violation else (FEASIBLE, value)
        return Evaluation(x, picks, float(value), score, self.space.encode(x))

    @property
    def answers(self) -> list[Answer]:
        """What to report: one point or a front, and none until there is a value."""
        return (self._assessment or Assessment()).answers(self._results)

    @property
    def residual_count(self) -> int:
        """Zero until a result has had residuals."""
        return self._results.residual_count

    @property
    def fit(self) -> Fit | None:
        return self._results.fit

    def fitted(self, has_jacobian: bool = True) -> Fitted | None:
        """The answer, if it has residuals. An estimate of their Jacobian may take some time."""
        strand, results = self._team.searches.get(GaussNewton.name), self._results
        goal = self._assessment.target if self._assessment else None

        def estimate() -> Array | None:
            return (
                strand.estimate(results)
                if isinstance(strand, GaussNewton) and has_jacobian
                else None
            )

        target = -math.inf if goal is None else float(goal[0])
        return next((fitted(answer, target, estimate, results) for answer in self.answers), None)

    def has_reached_target(self, is_over: bool) -> bool:
        """``is_over`` says that no more results will come."""
        return self._assessment is not None and self._assessment.has_reached(self._results, is_over)

    @property
    def is_noisy(self) -> bool:
        return self._results.noise.noisy

    @property
    def mean(self) -> Array:
        """The centre of the strand that leads."""
        best = self._results.incumbent
        is_led = best is not None and self._results.is_smooth
        return best.x if best and is_led else self.space.decode(self._evolution.mean)

    @property
    def sigma(self) -> float:
        return self._evolution.sigma

    @property
    def steps(self) -> Array:
        """About how far samples now lie from the mean along each coordinate."""
        return self._evolution.steps

    @property
    def recent_changes(self) -> tuple[float, float]:
        """The largest recent step and difference of value. Both are zero at a confirmed optimum."""
        if self._team.is_busy(self._results) and not self._results.is_confirmed:
            return math.inf, math.inf
        return ending.recent_changes(self._results)

    @property
    def divergence(self) -> str | None:
        """Why the function seems to have no minimum, if it does."""
        failure = ending.divergence(self._results)
        return None if failure is None else failure.message

    @property
    def verdict(self) -> Verdict | None:
        """Why going on is futile, and whether that is because it has found a local optimum."""
        verdict, assessment = self._verdict(), self._assessment
        return None if verdict and assessment and assessment.holds_back(self._results) else verdict

    def _verdict(self) -> Verdict | None:
        results = self._results
        return ending.verdict(results, results.ending.is_claimed and self._team.is_busy(results))

    def point_of(self, x: Array, images: Array) -> Array:
        """The point behind ``x``, given `Space.image_of` it. Where ``x`` is NaN, the centre."""
        point = self.space.encode(x)
        on_image = self.space.box.on_image(point, images) if images.any() else point
        return np.where(np.isnan(x), self._evolution.mean, on_image)

    def strand_of(self, candidate: Candidate) -> str:
        return "start" if candidate.is_start else candidate._proposal.strand

    # Proposing

    def propose(self, identify: Identify = np.ndarray.tobytes) -> Candidate:
        """The next candidate by the search's own count. It never waits.

        Where a host rounds the numbers, ``identify`` tells which values are then the same.
        """
        return self._hand_out(Ticket(self._results.workers.issued, None, self.rng), identify)

    def propose_numbered(self, number: int, seed: int) -> Candidate:
        """The candidate for a number that a host assigns. Replicas should share the seed."""
        candidate = self._hand_out(Ticket(number, seed, self.rng), np.ndarray.tobytes)
        self._evolution.pass_over(number)
        return candidate

    def _hand_out(self, ticket: Ticket, identify: Identify) -> Candidate:
        results, evolution = self._results, self._evolution
        if self._assessment and (fresh := self._assessment.propose(ticket.number, results)):
            self._expect(fresh, ticket.number)
            return Candidate(
                fresh.x, fresh.picks, ticket.number, fresh, self.lineage, self._seed(fresh, ticket)
            )
        proposal = self._propose(ticket)
        picks = proposal.picks
        if self.space.choices and not picks:
            picks = evolution.pick(ticket)
        has_visits = self._visits is not None or results.branches.keys
        if has_visits and proposal.must_be_new and not results.noise.noisy:
            is_new, rng = partial(self._visit, identify), ticket.generator(2)
            proposal.point, picks = nearby(self.space, proposal.point, picks, rng, is_new)
        x = evolution.x0 if proposal.is_start else self.space.decode(proposal.point)
        if results.polytope is not None:
            x = self._confined(proposal, x, results.polytope)
        seed = self._seed(proposal, ticket)
        self._expect(proposal, ticket.number)
        return Candidate(x, picks, ticket.number, proposal, self.lineage, seed)

    def _seed(self, proposal: Proposal, ticket: Ticket) -> int | None:
        if not self.options.stochastic:
            return None
        key = proposal.seed_key if self._evolution.shares_seeds else None
        words = (0, ticket.number) if key is None else (proposal.tag, key)
        return seed_from(self.lineage if ticket.seed is None else ticket.seed, *words)

    def _visit(self, identify: Identify, x: Array, picks: Picks) -> bool:
        """Return whether the point is new. It then counts as tried."""
        if self._results.branches.has(x, picks):
            return False
        return self._visits is None or self._visits.add(identify(x), picks)

    def _propose(self, ticket: Ticket) -> Proposal:
        return self._team.propose(ticket, self._results)

    def _expect(self, proposal: Proposal, number: int) -> None:
        self._team.expect(proposal, number, self._results)

    def _confined(self, proposal: Proposal, x: Array, polytope: Polytope) -> Array:
        """Move a proposal into the polytope."""
        steps = self._results.samples.first_steps
        if proposal.is_difference and polytope.is_strict:
            inside = polytope.on_equalities(x, self.space, steps)
        elif proposal.is_twin or polytope.contains(x):
            return x
        else:
            inside = polytope.nearest(x, self.space, steps)
        moved = self.space.encode(inside, proposal.point)
        proposal.point = np.where(inside == x, proposal.point, moved)
        return self.space.decode(proposal.point)

    def expect(self, candidate: Candidate) -> None:
        """Learn that another replica has handed a candidate out, so as not to repeat its work."""
        self._expect(candidate._proposal, candidate.number)
        if self._visits is not None:
            self._visits.add(candidate.x.tobytes(), candidate.picks)

    # Taking results

    def report(
        self,
        candidate: Candidate,
        value: Value,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        """Apply a candidate's result. NaN is a failure, and constraints hold at zero or below.

        ``steps`` is how far an evaluation got that was stopped early, and ``value`` then its last.
        """
        if candidate.number >= self._results.workers.issued:
            self._expect(candidate._proposal, candidate.number)
        self._results.workers.note_result(candidate.number)
        outcome = self._outcome(value, constraints, steps)
        self._apply(_report(candidate, outcome))

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        """A candidate breaks constraints that are known beforehand, and will not be evaluated."""
        outcome = Outcome(0.0, constraints, evaluated=False)
        self._results.workers.answered += 1
        self._apply(_report(candidate, outcome))

    def take_in(
        self,
        x: Array,
        picks: Picks,
        value: Value,
        constraints: Array | None = None,
        steps: int | None = None,
    ) -> None:
        """Apply a result that no replica proposed. ``x`` is NaN where it says nothing."""
        point, known = self.space.encode(x, self._evolution.mean), ~np.isnan(x)
        self._results.branches.add(x, picks, self.space)
        x = x if known.all() else np.where(known, x, self.space.decode(point))
        outcome = self._outcome(value, constraints, steps)
        self._results.measure(x, picks, outcome)
        self._results.workers.answered = self._results.workers.issued
        self._apply(Report(-1, x, Outside(point, bool(known.any())), picks, outcome))

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        return Outcome(value if isinstance(value, float) else float(value), constraints, steps)

    def _apply(self, result: Report) -> None:
        results, outcome, x = self._results, result.outcome, result.x
        results.history.add(x, result.picks, outcome, results.space, results.options)
        if outcome.evaluated:
            results.add(result)
            if outcome.squares is not None:
                self.expect_residuals()
            if self._visits is not None:
                self._visits.add(x.tobytes(), result.picks)
        self._team.report(result, results)
        ending.review(results)
        if self._assessment is not None:
            self._assessment.observe(result)
            self._review_assessment()

    def _review_assessment(self) -> None:
        assessment, results = self._assessment, self._results
        if assessment and (assessment.is_wanted or assessment.round or results.ending.is_claimed):
            assessment.review(results, results.noise.noisy and self._verdict() is not None)

    def as_evaluated(
        self, candidate: Candidate, x: Array, picks: Picks, slack: Array | float
    ) -> Candidate:
        """The candidate, moved to where a host evaluated it. ``x`` is NaN where it went unused.

        A difference within ``slack``, or in the last digits, is only the host's rounding. The
        search remembers which parameters were used.
        """
        proposal = candidate._proposal
        self._results.branches.add(x, picks, self.space)
        kept = np.abs(x - candidate.x) <= slack + _LAST_DIGITS * np.abs(x)
        if not kept.all():
            proposal = proposal.moved(kept, np.isnan(x), self.space.encode(x, self._evolution.mean))
            x = np.where(np.isnan(x), candidate.x, x)
        return Candidate(x, picks, candidate.number, proposal, candidate.lineage, candidate.seed)

    # Changing the problem

    def expect_rejections(self, start_is_feasible: bool) -> None:
        """Some constraints are checked before an evaluation: see `reject`."""
        self._results.strict = True
        if start_is_feasible:
            self._evolution.trust_start()

    def expect_residuals(self) -> None:
        """Values will be a `SumOfSquares`. It need not be said, but saves the first job length."""
        self._team.recruit(GaussNewton, self._results)

    def confine(self, polytope: Polytope | None) -> None:
        """Propose points within these constraints. All results must list them first."""
        results = self._results
        old, results.polytope = results.polytope, polytope
        if (old is None) != (polytope is None) or (
            old and polytope and not np.array_equal(old.normals, polytope.normals)
        ):
            results.is_smooth = False
            ending.forget_checks(results)
            self._reframe()

    def _reframe(self) -> None:
        self._team.reframe(self._results)

    def ask_start_again(self) -> None:
        """Its job was given up."""
        self._evolution.ask_start_again()

    def watch_ending(self) -> None:
        """Somebody reads the `verdict`, so claims are to be polled. Not for replicas."""
        ending.watch(self._results)

    def expect_end(self, jobs: float, target: Value | None = None) -> None:
        """So many more will be asked for, and then the `answers` are read. Call it before each.

        Under noise, the last ones evaluate the answer afresh. Not for replicas.
        """
        if (assessment := self._assessment) is not None:
            assessment.left, assessment.is_wanted = jobs, True
            assessment.target = None if target is None else np.array(target, float, ndmin=1)
            self._review_assessment()

    def assume_exact(self) -> None:
        """The caller has seen a value repeat."""
        if self._assessment is not None:
            self._assessment.is_exact = True

    def stop_within(self, xtol: float = 0.0, ftol: float = 0.0) -> None:
        """Come to a `verdict` once `recent_changes` are within either. Zero is no tolerance."""
        ending.set_tolerances(self._results, xtol, ftol)

    def assume_noise(self) -> None:
        """The user says that values are noisy, so the search need not find out."""
        self._results.noise.assume_noise()

    def trust_ranks_only(self) -> None:
        """Values from different times do not compare, so go on as the preset "ranks"."""
        self._assessment = None
        if self.options.uses_values:
            results = self._results
            results.options = replace(self.options, preset="ranks")
            results.noise.measures_noise = False
            ending.forget_optimum(results)
            self._evolution.trust_ranks_only()
            self._team = Team(SEARCHES, results)

    def narrow(self, share: float) -> None:
        """Trust the results that were taken in to lie within this share of the first step sizes.

        The start is still tried, and the steps grow back if they prove too short.
        """
        self._evolution.narrow(share)
        self._results.history.end()

    def change_limits(self, budget: int | None, restarts: bool) -> None:
        self._results.options = replace(self.options, budget=budget, restarts=restarts)
        if restarts and self._results.ending.held is not None:
            ending.forget_checks(self._results)
            self._team.forget_poll(self._results)
        self._evolution.allow_restarts(restarts)
        ending.review(self._results)

    def change_grain(self, grain: Array) -> None:
        """The gaps between a host's rounded values have changed around the mean."""
        self._evolution.change_grain(self.space, grain)

    def change_space(self, space: Space, x0: Array, numbers: Array, choices: Sequence[int]) -> None:
        """Go on in another space. Each of its numbers and choices gives its old index, or -1.

        New numbers start from ``x0``. The others keep their progress, unless their range has
        changed near the search.
        """
        results = self._results
        start = self._evolution.change_space(space, x0, numbers, choices, results)
        results.change_space(space, numbers, space.decode(start), choices)
        ending.forget_optimum(results)
        self._reframe()
        self._visits = None if space.continuous.size else Visits()


def _report(candidate: Candidate, outcome: Outcome) -> Report:
    return Report(candidate.number, candidate.x, candidate._proposal, candidate.picks, outcome)
