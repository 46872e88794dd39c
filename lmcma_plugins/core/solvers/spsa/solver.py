"""This solver hands out mirrored pairs, and takes a step once both results of a pair are in."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Evaluation, Outcome
from ...problem.solver import NO_EVENTS, Conditions, Event, Pending, Request, Solver, Workers
from ...problem.types import Array, Plain
from .approximation import SEEDED_WIDTH, Approximation
from .multipliers import Multipliers
from .pairs import MirroredPoint, PairRole, SeedTests

_CHALLENGES = 6  # A point that challenges the mean is compared with it on this many seeds.
_FAILURE_SLOPE = 2.0  # The slope towards a point that has failed counts as this many times rms(d).
_ROUNDING = 1e-12  # A difference below this share of the value is rounding.
_STREAM = 5

# A half is one point of a pair, with its objective and constraints if it has given any.
_Half = tuple[MirroredPoint, Array | None]


class SpsaStart(NamedTuple):
    point: Array
    unit: Array  # Steps and widths are in multiples of this.
    shares_seeds: bool  # The two points of a pair get the same seed.


class Spsa(Solver[SpsaStart]):
    """No worker waits for a pair. One result is kept until the other arrives or counts as lost."""

    name = MirroredPoint.solver

    def begin(self, start: SpsaStart, conditions: Conditions) -> None:
        place = self.domain.space.box.decode(start.point)
        width = SEEDED_WIDTH if start.shares_seeds else 1.0
        self.approximation, self.is_running = Approximation(place, start.unit, width), True
        self.seed_tests = SeedTests() if start.shares_seeds else None
        self.mean = start.point  # This is the approximation's mean, in the search space.
        self.multipliers: Multipliers | None = None
        self.seed: int | None = None  # The directions follow from it, unless replicas share one.
        self.count = 0  # This many pairs have been handed out.
        self.waiting: list[MirroredPoint] = []  # Their mirror images have not been handed out yet.
        self.last: tuple[MirroredPoint, MirroredPoint] | None = None  # A test may repeat this pair.
        self.halves: dict[int, _Half] = {}
        # This holds the role and the values of each pair that a test may repeat.
        self.values: dict[int, tuple[int, tuple[float, float]]] = {}
        self.challenger: Array | None = None  # This point may be better than the mean.
        self.challenges = 0  # This many pairs are still to be handed out for it.
        self.gaps: list[float] = []  # These are its values, less those of the mean.
        self.first_valid_job = 0  # Earlier jobs date from before the last jump or rescaling.

    # Proposing

    def ask(self, request: Request, conditions: Conditions, pending: Pending) -> MirroredPoint:
        if request.seed is None and self.seed is None:
            self.seed = int(request.rng.integers(2**62))
        if self.waiting:
            first = self.waiting[0]
            return replace(first, point=self._second(first, request), side=1)
        number, is_shared, state = request.job, request.seed is not None, self.approximation
        if self.challenges and self.challenger is not None:
            return MirroredPoint(
                self.challenger, number, 0, PairRole.CHALLENGE, number, 0.0, is_shared
            )
        role = self.seed_tests.role_due(self.count) if self.seed_tests else None
        if role is not None and self.last is not None:
            return replace(self.last[0], pair=number, role=role)
        role = PairRole(self.count % 2 if self.count > 8 or not self.seed_tests else 0)
        width = state.width / 2 if role == PairRole.NARROW else state.width
        space = self.domain.space
        place = state.inside(state.mean + self._perturbation(number, width, request), space)
        return MirroredPoint(space.box.encode(place), number, 0, role, number, width, is_shared)

    def _perturbation(self, pair: int, width: float, request: Request) -> Array:
        seed, state = self.seed if request.seed is None else request.seed, self.approximation
        z = np.random.default_rng([seed or 0, int(pair), _STREAM]).standard_normal(state.mean.size)
        offset: Array = (
            z * math.sqrt(z.size / (z @ z)) * state.half_widths(width, self.domain.space)
        )
        return offset

    def _second(self, first: MirroredPoint, request: Request) -> Array:
        space, state = self.domain.space, self.approximation
        if first.role == PairRole.CHALLENGE:
            return space.box.encode(state.average)
        if self.last is not None and self.last[1].pair == first.original:
            return self.last[1].point
        # The second point is placed from the first, since the mean has moved meanwhile.
        offset = self._perturbation(first.original, first.width, request)
        place = space.box.decode(first.point) - offset
        place = np.where(
            state.inside(state.mean + offset, space) == state.mean + offset, place, state.mean
        )
        return space.box.encode(state.inside(place - offset, space))

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        assert isinstance(proposal, MirroredPoint)
        oldest = workers.oldest_job
        first = next((one for one in self.waiting if one.pair == proposal.pair), None)
        self.waiting = [one for one in self.waiting if one is not first and one.pair >= oldest]
        if proposal.side:
            self.last = (
                (first, proposal) if first is not None and proposal.role == PairRole.WIDE else None
            )
            return
        self.waiting.append(proposal)
        self.count += 1
        if proposal.role == PairRole.CHALLENGE:
            self.challenges = max(self.challenges - 1, 0)
        elif (
            proposal.role in (PairRole.OTHER_SEED, PairRole.SAME_SEED)
            and self.seed_tests is not None
        ):
            self.seed_tests.issued += 1

    def challenge(self, point: Array) -> None:
        """Compare a point with the mean on fresh seeds, since its low value may be one seed's."""
        self.challenger, self.challenges, self.gaps = point, _CHALLENGES, []

    # Results

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        if isinstance(result.proposal, MirroredPoint):
            self._tell(result.proposal, result.outcome, conditions)
            self.mean = self.domain.space.box.encode(self.approximation.mean)
        return NO_EVENTS

    def _tell(self, proposal: MirroredPoint, outcome: Outcome, conditions: Conditions) -> None:
        pair, oldest = int(proposal.pair), conditions.workers.oldest_job
        outputs = None if (found := outcome.outputs) is None else found.packed
        if pair < self.first_valid_job or (outcome.failed and conditions.failures_are_chance):
            return
        if (other := self.halves.pop(pair, None)) is None or other[0].side == proposal.side:
            self.halves[pair] = proposal, outputs
            if (earliest := next(iter(self.halves))) < oldest - 64:
                del self.halves[earliest]
            return
        first, second = sorted([other, (proposal, outputs)], key=lambda half: half[0].side)
        with np.errstate(all="ignore"):
            if proposal.role == PairRole.CHALLENGE:
                self._after_challenge(first, second, conditions)
            else:
                self._after_pair(first, second, conditions)

    def _after_pair(self, first: _Half, second: _Half, conditions: Conditions) -> None:
        (proposal, plus), (other, minus), state = first, second, self.approximation
        space, workers = self.domain.space, conditions.workers.average
        ahead, behind = space.box.decode(proposal.point), space.box.decode(other.point)
        z = ((ahead - behind) / 2 / state.half_widths(proposal.width, space)).clip(-5, 5)
        if plus is None or minus is None or plus.size != minus.size:
            if (plus is None) != (minus is None):
                state.step(z, _FAILURE_SLOPE if plus is None else -_FAILURE_SLOPE, space, workers)
            return
        self._compare_seeds(proposal, (float(plus[0]), float(minus[0])), conditions)
        difference = self._lagrangian_difference(plus, minus, proposal.width, workers)
        if proposal.role == PairRole.SAME_SEED or not math.isfinite(difference * difference):
            return
        if state.square_before_jump:
            if state.rescale_after_jump(difference, proposal.width):
                self.first_valid_job = conditions.workers.next_job
            return
        new = state.after_outlier(difference, self.domain.initial_steps)
        if new and self.seed_tests and abs(difference) > _ROUNDING * abs(plus[0]):
            self.seed_tests.has_rare_seeds, self.challenger = True, None
            self._jump(new, conditions)
            return
        is_narrow = proposal.role == PairRole.NARROW
        state.step(z, state.slope(difference, is_narrow), space, workers)
        if proposal.is_shared:
            state.follow(ahead / 2 + behind / 2, workers)
        if (polytope := self.domain.polytope) and not polytope.contains(
            x := space.at_place(state.mean)
        ):
            state.mean = space.place_of(polytope.nearest(x, space, self.domain.initial_steps))
        state.adapt_gains(difference, float(plus[0] + minus[0]) / 2, is_narrow, workers)

    def _lagrangian_difference(
        self, plus: Array, minus: Array, width: float, workers: float
    ) -> float:
        state, differences = self.approximation, plus - minus
        if plus.size == 1:
            return float(differences[0])
        if self.multipliers is None or self.multipliers.levels.size != plus.size - 1:
            self.multipliers = Multipliers(plus.size - 1)
        horizon = state.mean.size + workers + 4
        weights = self.multipliers.weights(plus, minus, width, state.rate or 0.1, horizon)
        return float(differences[0] + weights @ differences[1:])

    def _compare_seeds(
        self, proposal: MirroredPoint, values: tuple[float, float], conditions: Conditions
    ) -> None:
        if self.seed_tests is None or proposal.role == PairRole.NARROW:
            return
        if (known := self.values.pop(int(proposal.original), None)) is not None:
            self.seed_tests.compare(max(known[0], int(proposal.role)), known[1], values)
            return
        self.values[int(proposal.original)] = int(proposal.role), values
        if (earliest := next(iter(self.values))) < conditions.workers.oldest_job - 64:
            del self.values[earliest]

    def _after_challenge(self, first: _Half, second: _Half, conditions: Conditions) -> None:
        (proposal, plus), (_, minus), state = first, second, self.approximation
        if (
            plus is None
            or minus is None
            or np.maximum(plus[1:], 0).sum() > np.maximum(minus[1:], 0).sum() + 1e-9
        ):
            self.gaps.append(math.nan)
        else:
            self.gaps.append(float(plus[0] - minus[0]))
        gaps = np.array(self.gaps)
        if gaps.size == _CHALLENGES and gaps.mean() + 2.5 * gaps.std(ddof=1) / gaps.size**0.5 < 0:
            place = self.domain.space.box.decode(proposal.point)
            self._jump(state.after_jump(place, float(gaps.mean())), conditions)

    def _jump(self, approximation: Approximation, conditions: Conditions) -> None:
        self.approximation = approximation
        self.halves = {}
        self.first_valid_job = conditions.workers.next_job

    def prolong(self) -> None:
        """Go on for half as long again. A new start would lose the average."""
        self.approximation.age /= 2

    def to_record(self) -> Plain:
        multipliers = self.multipliers and self.multipliers.multipliers
        return self.approximation.to_record() | {"multipliers": multipliers}

    def restore(self, record: Plain, conditions: Conditions) -> None:
        """Take in a record, after `begin`."""
        self.approximation = Approximation.from_record(record)
        self.mean = self.domain.space.box.encode(self.approximation.mean)
        if (multipliers := record["multipliers"]) is not None:
            self.multipliers = Multipliers(multipliers.size)
            self.multipliers.multipliers = multipliers
