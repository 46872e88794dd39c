"""Mirrored pairs: which is next, and what each says once both of its results are in."""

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

_CHALLENGES = 6  # pairs
_FAILURE = 2.0  # the slope towards a twin that has failed
_ROUNDING = 1e-12  # of a value
_STREAM = 5

_Half = tuple[MirroredPoint, Array | None]  # with its objective and constraints, unless it has none


class SpsaStart(NamedTuple):
    point: Array
    unit: Array  # Steps and widths are in multiples of this.
    shares_seeds: bool  # The two points of a pair get the same seed.


class Spsa(Solver[SpsaStart]):
    """Nobody waits for a pair: one result is kept until the other arrives or counts as lost."""

    name = MirroredPoint.solver

    def begin(self, start: SpsaStart, conditions: Conditions) -> None:
        place, width = (
            self.domain.space.box.decode(start.point),
            SEEDED_WIDTH if start.shares_seeds else 1.0,
        )
        self.approximation, self.is_running = Approximation(place, start.unit, width), True
        self.seed_tests = SeedTests() if start.shares_seeds else None
        self.mean = start.point  # This is the approximation's mean, in the search space.
        self.multipliers: Multipliers | None = None
        self.seed: int | None = None  # of the directions, unless replicas share one
        self.count = 0  # of the pairs that have been handed out
        self.waiting: list[
            MirroredPoint
        ] = []  # first twins, whose second is still to be handed out
        self.last: tuple[MirroredPoint, MirroredPoint] | None = (
            None  # the newest pair that a test may copy
        )
        self.halves: dict[int, _Half] = {}
        self.values: dict[int, tuple[int, tuple[float, float]]] = {}  # by model: role, and values
        self.challenger: Array | None = None  # a point that challenges the mean
        self.challenges = 0  # pairs that are still to be handed out for it
        self.gaps: list[float] = []  # its values, less those of the mean
        self.since = 0  # the first ticket after the mean last jumped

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
        width, space = state.width / (1 + role), self.domain.space
        place = state.inside(state.mean + self._way(number, width, request), space)
        return MirroredPoint(space.box.encode(place), number, 0, role, number, width, is_shared)

    def _way(self, pair: int, width: float, request: Request) -> Array:
        seed, state = self.seed if request.seed is None else request.seed, self.approximation
        z = np.random.default_rng([seed or 0, int(pair), _STREAM]).standard_normal(state.mean.size)
        way: Array = z * math.sqrt(z.size / (z @ z)) * state.reach(width, self.domain.space)
        return way

    def _second(self, first: MirroredPoint, request: Request) -> Array:
        space, state = self.domain.space, self.approximation
        if first.role == PairRole.CHALLENGE:
            return space.box.encode(state.average)
        if self.last is not None and self.last[1].pair == first.model:
            return self.last[1].point
        # From its twin, since the mean has moved meanwhile.
        way = self._way(first.model, first.width, request)
        place = space.box.decode(first.point) - way
        place = np.where(
            state.inside(state.mean + way, space) == state.mean + way, place, state.mean
        )
        return space.box.encode(state.inside(place - way, space))

    def expect(self, proposal: Proposal, job: int, workers: Workers) -> None:
        assert isinstance(proposal, MirroredPoint)
        twin, oldest = proposal, workers.oldest_job
        first = next((one for one in self.waiting if one.pair == twin.pair), None)
        self.waiting = [one for one in self.waiting if one is not first and one.pair >= oldest]
        if twin.side:
            self.last = (first, twin) if first is not None and twin.role == PairRole.WIDE else None
            return
        self.waiting.append(twin)
        self.count += 1
        if twin.role == PairRole.CHALLENGE:
            self.challenges = max(self.challenges - 1, 0)
        elif twin.role in (PairRole.OTHER_SEED, PairRole.SAME_SEED) and self.seed_tests is not None:
            self.seed_tests.issued += 1

    def challenge(self, point: Array) -> None:
        """Its value may be one seed's luck, so it has to beat the mean on others."""
        self.challenger, self.challenges, self.gaps = point, _CHALLENGES, []

    # Results

    def tell(self, result: Evaluation, conditions: Conditions) -> Sequence[Event]:
        if isinstance(result.proposal, MirroredPoint):
            self._tell(result.proposal, result.outcome, conditions)
            self.mean = self.domain.space.box.encode(self.approximation.mean)
        return NO_EVENTS

    def _tell(self, twin: MirroredPoint, outcome: Outcome, conditions: Conditions) -> None:
        pair, oldest = int(twin.pair), conditions.workers.oldest_job
        outputs = None if (found := outcome.outputs) is None else found.packed
        if pair < self.since or (outcome.failed and conditions.failures_are_chance):
            return
        if (other := self.halves.pop(pair, None)) is None or other[0].side == twin.side:
            self.halves[pair] = twin, outputs
            if (earliest := next(iter(self.halves))) < oldest - 64:
                del self.halves[earliest]
            return
        first, second = sorted([other, (twin, outputs)], key=lambda half: half[0].side)
        with np.errstate(all="ignore"):
            if twin.role == PairRole.CHALLENGE:
                self._after_challenge(first, second, conditions)
            else:
                self._after_pair(first, second, conditions)

    def _after_pair(self, first: _Half, second: _Half, conditions: Conditions) -> None:
        (twin, ours), (other, theirs), state = first, second, self.approximation
        space, workers = self.domain.space, conditions.workers.average
        ahead, behind = space.box.decode(twin.point), space.box.decode(other.point)
        z = ((ahead - behind) / 2 / state.reach(twin.width, space)).clip(-5, 5)
        if ours is None or theirs is None or ours.size != theirs.size:
            if (ours is None) != (theirs is None):
                state.step(z, _FAILURE if ours is None else -_FAILURE, space, workers)
            return
        self._compare_seeds(twin, (float(ours[0]), float(theirs[0])), conditions)
        difference = self._lagrangian(ours, theirs, twin.width, workers)
        if twin.role == PairRole.SAME_SEED or not math.isfinite(difference * difference):
            return
        if state.steepness:
            self.since = (
                conditions.workers.next_job if state.land(difference, twin.width) else self.since
            )
            return
        new = state.after_surprise(difference, self.domain.initial_steps)
        if new and self.seed_tests and abs(difference) > _ROUNDING * abs(ours[0]):
            self.seed_tests.has_rare_seeds, self.challenger = True, None
            self._jump(new, conditions)
            return
        is_narrow = twin.role == PairRole.NARROW
        state.step(z, state.slope(difference, is_narrow), space, workers)
        if twin.is_shared:
            state.follow(ahead / 2 + behind / 2, workers)
        if (polytope := self.domain.polytope) and not polytope.contains(
            x := space.at_place(state.mean)
        ):
            state.mean = space.place_of(polytope.nearest(x, space, self.domain.initial_steps))
        state.review(difference, float(ours[0] + theirs[0]) / 2, is_narrow, workers)

    def _lagrangian(self, ours: Array, theirs: Array, width: float, workers: float) -> float:
        """Its difference between two results."""
        state, differences = self.approximation, ours - theirs
        if ours.size == 1:
            return float(differences[0])
        if self.multipliers is None or self.multipliers.levels.size != ours.size - 1:
            self.multipliers = Multipliers(ours.size - 1)
        horizon = state.mean.size + workers + 4
        weights = self.multipliers.weights(ours, theirs, width, state.rate or 0.1, horizon)
        return float(differences[0] + weights @ differences[1:])

    def _compare_seeds(
        self, twin: MirroredPoint, values: tuple[float, float], conditions: Conditions
    ) -> None:
        if self.seed_tests is None or twin.role == PairRole.NARROW:
            return
        if (known := self.values.pop(int(twin.model), None)) is not None:
            self.seed_tests.compare(max(known[0], int(twin.role)), known[1], values)
            return
        self.values[int(twin.model)] = int(twin.role), values
        if (earliest := next(iter(self.values))) < conditions.workers.oldest_job - 64:
            del self.values[earliest]

    def _after_challenge(self, first: _Half, second: _Half, conditions: Conditions) -> None:
        (twin, ours), (_, theirs), state = first, second, self.approximation
        if (
            ours is None
            or theirs is None
            or np.maximum(ours[1:], 0).sum() > np.maximum(theirs[1:], 0).sum() + 1e-9
        ):
            self.gaps.append(math.nan)
        else:
            self.gaps.append(float(ours[0] - theirs[0]))
        gaps = np.array(self.gaps)
        if gaps.size == _CHALLENGES and gaps.mean() + 2.5 * gaps.std(ddof=1) / gaps.size**0.5 < 0:
            place = self.domain.space.box.decode(twin.point)
            self._jump(state.after_jump(place, float(gaps.mean())), conditions)

    def _jump(self, approximation: Approximation, conditions: Conditions) -> None:
        self.approximation, self.halves, self.since = approximation, {}, conditions.workers.next_job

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
