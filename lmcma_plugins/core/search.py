"""The one search that every front end wraps."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from . import stopping
from .candidate import Candidate
from .options import Options
from .proposal import Outside, Proposal
from .results.answer import Evaluation
from .results.ending import Verdict, divergence
from .results.results import Result, Results
from .results.scores import Outcome
from .scheduler import Scheduler
from .space.polytope import Polytope
from .space.space import Space
from .space.visits import Identify, Visits
from .stored import stored
from .strands import STRANDS, Evolution
from .strands.strand import Strand, Ticket
from .types import Array, Picks

Value: TypeAlias = "float | Array"  # an array for a `ParetoSearch`

_LAST_DIGITS = 1e-13  # some storages round there


@stored("search", "rng lineage", results="_results", scheduler="_scheduler", visits="_visits")
class Search:
    """Proposes points of a `Space`, and applies each result as it arrives. It minimises.

    It trusts its arguments and takes no lock: both are the front end's job. Searches with the same
    space and options are replicas, and may be given each other's candidates in any order.
    """

    def __init__(self, space: Space, x0: Array, options: Options, rng: np.random.Generator) -> None:
        """Where ``x0`` is NaN, the search starts from the middle of the range."""
        self.rng = rng
        self.lineage = 0  # marks its candidates
        self._results = results = Results(space, options)
        self._scheduler = Scheduler(
            Evolution(x0, results), chosen_strands(STRANDS, options), results
        )
        results.origin = space.place_of(self._evolution.x0)
        self._visits = None if space.continuous.size else Visits()

    @property
    def _evolution(self) -> Evolution:
        assert isinstance(self._scheduler.baseline, Evolution)
        return self._scheduler.baseline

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
        return self._results.recommendation()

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
        is_open = self._scheduler.is_busy and not self._results.is_confirmed
        if is_open:
            return math.inf, math.inf
        return stopping.recent_changes(self._results, self._evolution)

    @property
    def divergence(self) -> str | None:
        """Why the function seems to have no minimum, if it does."""
        results = self._results
        if (best := results.incumbent) is None:
            return None
        place = self.space.place_of(best.x)
        return divergence(best, place, results.origin, results.samples.first_steps)

    @property
    def verdict(self) -> Verdict | None:
        """Why going on is futile, and whether that is because it has found a local optimum."""
        if not self.options.restarts and (reason := self.divergence):
            return Verdict(reason, False)
        claim = stopping.claim(self._results, self._evolution)
        if claim is None or self._scheduler.is_busy:
            return None
        return stopping.verdict_on(claim, self._results)

    def _review_claim(self) -> None:
        """A claim is polled once the other strands have done their work."""
        results = self._results
        results.ending.is_claimed = False
        is_awaited = results.ending.is_watched and not self.options.restarts
        if is_awaited and stopping.claim(results, self._evolution) is not None:
            self._scheduler.review(results)
            results.ending.is_claimed = not self._scheduler.is_busy
            self._scheduler.review(results)

    def point_of(self, x: Array, images: Array) -> Array:
        """The point behind ``x``, given `Space.image_of` it. Where ``x`` is NaN, the centre."""
        point = self.space.encode(x)
        on_image = self.space.box.on_image(point, images) if images.any() else point
        return np.where(np.isnan(x), self._evolution.mean, on_image)

    def strand_of(self, candidate: Candidate) -> str:
        owner = self._scheduler.owner(candidate._proposal)
        return "start" if candidate.is_start else owner.name if owner else ""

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
        proposal = self._scheduler.propose(ticket, results)
        picks = proposal.picks
        if self.space.choices and not picks:
            picks = evolution.pick(ticket)
        if self._visits is not None and proposal.must_be_new and not results.noise.noisy:
            proposal.point, picks = self._visits.claim_nearby(
                self.space, proposal.point, picks, ticket.generator(2), identify
            )
        x = evolution.x0 if proposal.is_start else self.space.decode(proposal.point)
        if results.polytope is not None:
            x = self._confined(proposal, x, results.polytope)
        self._scheduler.expect(proposal, ticket.number, results)
        return Candidate(x, picks, ticket.number, proposal, self.lineage)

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
        self._scheduler.expect(candidate._proposal, candidate.number, self._results)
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
            self._scheduler.expect(candidate._proposal, candidate.number, self._results)
        self._results.workers.note_result(candidate.number)
        outcome = self._outcome(value, constraints, steps)
        self._apply(
            candidate.x, Result(candidate.number, candidate._proposal, candidate.picks, outcome)
        )

    def reject(self, candidate: Candidate, constraints: Array) -> None:
        """A candidate breaks constraints that are known beforehand, and will not be evaluated."""
        outcome = Outcome(0.0, constraints, evaluated=False)
        result = Result(candidate.number, candidate._proposal, candidate.picks, outcome)
        self._results.workers.answered += 1
        self._scheduler.report(candidate.x, result, self._results)
        self._review_claim()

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
        x = x if known.all() else np.where(known, x, self.space.decode(point))
        outcome = self._outcome(value, constraints, steps)
        self._results.tally(x, picks, outcome)
        self._results.workers.answered = self._results.workers.issued
        self._apply(x, Result(-1, Outside(point, bool(known.any())), picks, outcome))

    def _outcome(self, value: Value, constraints: Array | None, steps: int | None) -> Outcome:
        return Outcome(float(value), constraints, steps)

    def _apply(self, x: Array, result: Result) -> None:
        if self._visits is not None:
            self._visits.add(x.tobytes(), result.picks)
        self._scheduler.report(x, result, self._results)
        self._review_claim()

    def as_evaluated(
        self, candidate: Candidate, x: Array, picks: Picks, slack: Array | float
    ) -> Candidate:
        """The candidate, moved to where a host evaluated it. ``x`` is NaN where it went unused.

        A difference within ``slack``, or in the last digits, is only the host's rounding.
        """
        proposal = candidate._proposal
        kept = np.abs(x - candidate.x) <= slack + _LAST_DIGITS * np.abs(x)
        if not kept.all():
            proposal = proposal.moved(kept, np.isnan(x), self.space.encode(x, self._evolution.mean))
            x = np.where(np.isnan(x), candidate.x, x)
        return Candidate(x, picks, candidate.number, proposal, candidate.lineage)

    # Changing the problem

    def expect_rejections(self, start_is_feasible: bool) -> None:
        """Some constraints are checked before an evaluation: see `reject`."""
        self._results.strict = True
        if start_is_feasible:
            self._evolution.trust_start()

    def confine(self, polytope: Polytope | None) -> None:
        """Propose points within these constraints. All results must list them first."""
        results = self._results
        old, results.polytope = results.polytope, polytope
        if (old is None) != (polytope is None) or (
            old and polytope and not np.array_equal(old.normals, polytope.normals)
        ):
            results.is_smooth = False
            self._scheduler.reframe(results)

    def ask_start_again(self) -> None:
        """Its job was given up."""
        self._evolution.ask_start_again()

    def watch_ending(self) -> None:
        """Somebody reads the `verdict`, so claims are to be polled. Not for replicas."""
        self._results.ending.is_watched = True

    def stop_within(self, xtol: float = 0.0, ftol: float = 0.0) -> None:
        """Come to a `verdict` once `recent_changes` are within either. Zero is no tolerance."""
        self._results.ending.xtol, self._results.ending.ftol = xtol, ftol
        self._review_claim()

    def assume_noise(self) -> None:
        """The user says that values are noisy, so the search need not find out."""
        self._results.noise.assume_noise()

    def trust_ranks_only(self) -> None:
        """Values from different times do not compare, so go on as the preset "ranks"."""
        if self.options.uses_values:
            results = self._results
            results.options = replace(self.options, preset="ranks")
            results.noise.measures_noise, results.confirmed_down_to = False, math.inf
            self._evolution.trust_ranks_only()
            self._scheduler = Scheduler(
                self._evolution, chosen_strands(STRANDS, self.options), results
            )

    def narrow(self, share: float) -> None:
        """Trust the results that were taken in to lie within this share of the first step sizes.

        The start is still tried, and the steps grow back if they prove too short.
        """
        self._evolution.narrow(share, self._results)
        self._results.history.end()

    def change_limits(self, budget: int | None, restarts: bool) -> None:
        self._results.options = replace(self.options, budget=budget, restarts=restarts)
        self._evolution.allow_restarts(restarts)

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
        self._scheduler.reframe(results)
        self._visits = None if space.continuous.size else Visits()


def chosen_strands(kinds: Sequence[type[Strand]], options: Options) -> list[Strand]:
    chosen = (kind for kind in kinds if options.preset in kind.presets)
    return [kind() for kind in chosen if kind.name not in options.tuning.without]
