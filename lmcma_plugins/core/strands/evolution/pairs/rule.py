"""Mirrored pairs: which is next, and what each says once both of its results are in."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ....results.view import Report, View
from ....stored import stored
from ....types import Array, Picks
from ...strand import Ticket
from .approximation import Approximation
from .evidence import SeedEvidence
from .multipliers import Multipliers
from .twin import Role, Twin

_CHALLENGES = 6  # pairs
_FAILURE = 2.0  # the slope towards a twin that has failed
_ROUNDING = 1e-12  # of a value
_STREAM = 5

Half = tuple[Twin, Array | None]  # with its objective and constraints, unless it has none


@stored(
    "paired rule",
    "approximation evidence multipliers seed count waiting last halves values "
    "rival challenges gaps since",
)
class PairedRule:
    """Nobody waits for a twin: a result is kept until the other arrives, or counts as lost."""

    def __init__(self, approximation: Approximation, evidence: SeedEvidence | None) -> None:
        self.approximation, self.evidence = approximation, evidence  # None without seeds
        self.multipliers: Multipliers | None = None
        self.seed: int | None = None  # of the directions, unless replicas share one
        self.count = 0  # of the pairs that have been handed out
        self.waiting: list[Twin] = []  # first twins, whose second is still to be handed out
        self.last: tuple[Twin, Twin] | None = None  # the newest pair that a test may copy
        self.halves: dict[int, Half] = {}
        self.values: dict[int, tuple[int, tuple[float, float]]] = {}  # by model: role, and values
        self.rival: Array | None = None  # a point that challenges the mean
        self.challenges = 0  # pairs that are still to be handed out for it
        self.gaps: list[float] = []  # its values, less those of the mean
        self.since = 0  # the first ticket after the mean last jumped

    # Proposing

    def propose(self, ticket: Ticket, picks: Picks, results: View) -> Twin:
        if ticket.seed is None and self.seed is None:
            self.seed = int(ticket.rng.integers(2**62))
        if self.waiting:
            first = self.waiting[0]
            return replace(first, point=self._second(first, ticket, results), side=1)
        number, is_shared, state = ticket.number, ticket.seed is not None, self.approximation
        if self.challenges and self.rival is not None:
            return Twin(self.rival, number, 0, Role.CHALLENGE, number, 0.0, is_shared, picks)
        role = self.evidence.role_due(self.count) if self.evidence else None
        if role is not None and self.last is not None:
            return replace(self.last[0], pair=number, role=role)
        role = Role(self.count % 2 if self.count > 8 or not self.evidence else 0)
        width, space = state.width / (1 + role), results.space
        place = state.inside(state.mean + self._way(number, width, ticket, results), space)
        return Twin(space.box.encode(place), number, 0, role, number, width, is_shared, picks)

    def _way(self, pair: int, width: float, ticket: Ticket, results: View) -> Array:
        seed, state = self.seed if ticket.seed is None else ticket.seed, self.approximation
        z = np.random.default_rng([seed or 0, int(pair), _STREAM]).standard_normal(state.mean.size)
        way: Array = z * math.sqrt(z.size / (z @ z)) * state.reach(width, results.space)
        return way

    def _second(self, first: Twin, ticket: Ticket, results: View) -> Array:
        space, state = results.space, self.approximation
        if first.role == Role.CHALLENGE:
            return space.box.encode(state.average)
        if self.last is not None and self.last[1].pair == first.model:
            return self.last[1].point
        # From its twin, since the mean has moved meanwhile.
        way = self._way(first.model, first.width, ticket, results)
        place = space.box.decode(first.point) - way
        place = np.where(
            state.inside(state.mean + way, space) == state.mean + way, place, state.mean
        )
        return space.box.encode(state.inside(place - way, space))

    def expect(self, twin: Twin, results: View) -> None:
        oldest = results.workers.oldest
        first = next((one for one in self.waiting if one.pair == twin.pair), None)
        self.waiting = [one for one in self.waiting if one is not first and one.pair >= oldest]
        if twin.side:
            self.last = (first, twin) if first is not None and twin.role == Role.WIDE else None
            return
        self.waiting.append(twin)
        self.count += 1
        if twin.role == Role.CHALLENGE:
            self.challenges = max(self.challenges - 1, 0)
        elif twin.role in (Role.OTHER_SEED, Role.SAME_SEED) and self.evidence is not None:
            self.evidence.issued += 1

    def challenge(self, point: Array) -> None:
        """Its value may be one seed's luck, so it has to beat the mean on others."""
        self.rival, self.challenges, self.gaps = point, _CHALLENGES, []

    # Results

    def observe(self, twin: Twin, result: Report, results: View) -> None:
        outcome, pair, oldest = result.outcome, int(twin.pair), results.workers.oldest
        outputs = None if (found := outcome.outputs) is None else found.packed
        if pair < self.since or (outcome.failed and not results.noise.blames_points):
            return
        if (other := self.halves.pop(pair, None)) is None or other[0].side == twin.side:
            self.halves[pair] = twin, outputs
            if (earliest := next(iter(self.halves))) < oldest - 64:
                del self.halves[earliest]
            return
        first, second = sorted([other, (twin, outputs)], key=lambda half: half[0].side)
        with np.errstate(all="ignore"):
            if twin.role == Role.CHALLENGE:
                self._after_challenge(first, second, results)
            else:
                self._after_pair(first, second, results)

    def _after_pair(self, first: Half, second: Half, results: View) -> None:
        (twin, ours), (other, theirs), state = first, second, self.approximation
        space, workers = results.space, results.workers.average
        ahead, behind = space.box.decode(twin.point), space.box.decode(other.point)
        z = ((ahead - behind) / 2 / state.reach(twin.width, space)).clip(-5, 5)
        if ours is None or theirs is None or ours.size != theirs.size:
            if (ours is None) != (theirs is None):
                state.step(z, _FAILURE if ours is None else -_FAILURE, space, workers)
            return
        self._compare_seeds(twin, (float(ours[0]), float(theirs[0])), results)
        difference = self._lagrangian(ours, theirs, twin.width, workers)
        if twin.role == Role.SAME_SEED or not math.isfinite(difference * difference):
            return
        if state.steepness:
            self.since = (
                results.workers.issued if state.land(difference, twin.width) else self.since
            )
            return
        new = state.after_surprise(difference, results.samples.first_steps)
        if new and self.evidence and abs(difference) > _ROUNDING * abs(ours[0]):
            self.evidence.has_rare_seeds, self.rival = True, None
            self._begin(new, results)
            return
        is_narrow = twin.role == Role.NARROW
        state.step(z, state.slope(difference, is_narrow), space, workers)
        if twin.is_shared:
            state.follow(ahead / 2 + behind / 2, workers)
        if (polytope := results.polytope) and not polytope.contains(
            x := space.at_place(state.mean)
        ):
            state.mean = space.place_of(polytope.nearest(x, space, results.samples.first_steps))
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

    def _compare_seeds(self, twin: Twin, values: tuple[float, float], results: View) -> None:
        if self.evidence is None or twin.role == Role.NARROW:
            return
        if (known := self.values.pop(int(twin.model), None)) is not None:
            self.evidence.compare(max(known[0], int(twin.role)), known[1], values)
            return
        self.values[int(twin.model)] = int(twin.role), values
        if (earliest := next(iter(self.values))) < results.workers.oldest - 64:
            del self.values[earliest]

    def _after_challenge(self, first: Half, second: Half, results: View) -> None:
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
            place = results.space.box.decode(twin.point)
            self._begin(state.after_jump(place, float(gaps.mean())), results)

    def _begin(self, approximation: Approximation, results: View) -> None:
        self.approximation, self.halves, self.since = approximation, {}, results.workers.issued
