"""One run of the method: its centre, its steps, and the probes that keep its Jacobian true."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...problem.solver import Conditions, Domain
from ...problem.types import Array, Categories, Plain
from .optimality import TOLERANCE
from .path import LevenbergPath
from .point import FitSample, FitSource, MoveKind
from .region import POOR_RATIO, SHORTEST, FitRegion
from .regression import Regression
from .secant import MOST_NUMBERS, Secant

Jacobian = Regression | Secant

_RELIABLE = 1e-2  # in units: a step this short that gains as predicted shows smooth ground
_BASES = 16
_CROWD = 1.5  # workers, from which steps are in flight together
_LEAST_OFFSET, _MOST_OFFSET = 1e-3, 0.3  # of such a step
# With a secant Jacobian: the shares of the jobs, and a probe's length in radii.
STEP_SHARE, _REFRESH_SHARE = 0.1, 0.2
_PROBE, _NOISY_PROBE, _LEAST_PROBE = 1e-3, 0.3, 1e-8
_OPERATIONS = 2e7  # of a decomposition, that each result pays for


class FitMove(NamedTuple):
    """From the centre, along the continuous coordinates of the box."""

    kind: MoveKind
    way: Array
    slot: int = 0
    gain: float = 0.0


class FitRun:
    def __init__(
        self,
        number: int,
        start: FitSource,
        point: Array,
        categories: Categories,
        domain: Domain,
        began: int,
    ) -> None:
        self.number, self.began, self.start, self.domain = number, began, start, domain
        self.point, self.categories = point, categories
        self.centre: FitSample | None = None
        self.bases: list[FitSample] = []  # the lowest results: each may be some replica's centre
        self.region = FitRegion(self.domain.initial_steps[self.domain.space.continuous])
        self.path: LevenbergPath | None = None
        self.due = 0.0  # results until its decomposition is paid for
        self.axes = self.probes = 0  # handed out
        self.misses = 0  # steps since the last gain
        self.penalty = 0.0  # the merit's weight on the violation
        self.is_reliable = self.wants_probe = False

    @property
    def size(self) -> int:
        return int(self.region.unit.size)

    @property
    def place(self) -> Array:
        space, centre = self.domain.space, self.centre
        return space.place_of(space.decode(self.point)) if centre is None else centre.place

    # Proposing

    def next(
        self, jacobian: Jacobian | None, rng: np.random.Generator, conditions: Conditions
    ) -> FitMove | None:
        region = self.region
        if isinstance(jacobian, Secant) or not Regression.suits(self.size, 1):
            return None if self.centre is None else self._for_secant(rng, conditions)
        if self.axes < self.size:
            return self._along_axis(region.radius)
        if jacobian is None or self.centre is None or self.path is None:
            length = region.radius * rng.lognormal()
            return FitMove(MoveKind.PROBE, length * _direction(self.size, rng) * region.unit)
        if (
            self.wants_probe
            and (thin := jacobian.thinnest(self.centre, region, conditions.workers.average))
            is not None
        ):
            return FitMove(MoveKind.PROBE, region.radius * thin * region.unit)
        # Steps in flight must differ, and their offsets keep every direction in sight.
        crowd = (1 - 1 / conditions.workers.count) * (conditions.workers.count >= _CROWD)
        step = self.path.step(region.radius * rng.lognormal(0, crowd))
        share = _LEAST_OFFSET * (_MOST_OFFSET / _LEAST_OFFSET) ** rng.random()
        offset = crowd * share * (float(np.linalg.norm(step.z)) or region.radius)
        way = (step.z + offset * _direction(self.size, rng)) * region.unit
        idle = jacobian.idle
        way[idle] = (self.domain.origin - self.centre.place)[self.domain.space.continuous[idle]]
        return FitMove(MoveKind.STEP, way, gain=step.gain)

    def _for_secant(self, rng: np.random.Generator, conditions: Conditions) -> FitMove:
        region, path, chance, way = self.region, self.path, rng.random(), np.zeros(self.size)
        is_noisy = not conditions.is_exact or region.least > _PROBE * region.radius
        length = max(region.radius * (_NOISY_PROBE if is_noisy else _PROBE), _LEAST_PROBE)
        if path is None or chance > STEP_SHARE + _REFRESH_SHARE:
            return self._along_axis(length)
        if chance < STEP_SHARE:
            step = path.step(length := region.radius * rng.lognormal(0, 0.5))
            way[path.columns] = step.z
            if self.start == FitSource.ORIGIN and not step.multipliers.any():
                back = (self.domain.origin - self.place)[self.domain.space.continuous] / region.unit
                way[path.columns] += path.unseen_part(back[path.columns], length)
            return FitMove(MoveKind.STEP, way * region.unit, gain=step.gain)
        # The few directions that the steps use are worth more than a round of all coordinates.
        if 2 * (used := path.rank(region.radius)) > path.columns.size:
            return self._along_axis(length)
        way[path.columns] = length * path.axes[:, self.probes % used]
        return FitMove(MoveKind.PROBE, way * region.unit, self.probes)

    def _along_axis(self, length: float) -> FitMove:
        """Each in turn, by golden strides, since neighbours often have like effects."""
        size, box, way = self.size, self.domain.space.box, np.zeros(self.size)
        stride = next(k for k in range(round(0.618 * size), size + 1) if math.gcd(k, size) == 1)
        index = self.domain.space.continuous[axis := self.axes * stride % size]
        way[axis], place = length * self.region.unit[axis], self.place[index]
        if way[axis] > box.upper[index] - place < place - box.lower[index]:
            way[axis] *= -1
        return FitMove(MoveKind.AXIS, way, self.axes)

    def expect(self, kind: MoveKind, slot: int) -> None:
        if kind == MoveKind.AXIS:
            self.axes = max(self.axes, slot + 1)
        elif kind == MoveKind.PROBE:
            self.probes, self.wants_probe = max(self.probes, slot + 1), False

    # Results

    def merit(self, sample: FitSample) -> float:
        return sample.value + self.penalty * sample.violation

    def base(self, number: int) -> FitSample | None:
        return next(
            (one for one in (self.centre, *self.bases) if one and one.number == number), None
        )

    def move_to(self, sample: FitSample) -> None:
        self.centre, self.point, self.path = sample, sample.point, None
        self.remember(sample)

    def remember(self, sample: FitSample) -> None:
        kept = max(min(_BASES, MOST_NUMBERS // 4 // sample.outputs.size), 1)
        others = [one for one in self.bases if one.number != sample.number]
        self.bases = sorted([sample, *others], key=self.merit)[:kept]

    def take(
        self,
        move: FitMove,
        base: FitSample | None,
        sample: FitSample | None,
        jacobian: Jacobian,
        conditions: Conditions,
    ) -> float:
        """The result of a move from that base. Return its gain in merit."""
        centre, region, is_step = self.centre, self.region, move.kind == MoveKind.STEP
        if centre is None:
            return 0.0
        time = 1 / conditions.workers.average / (STEP_SHARE if isinstance(jacobian, Secant) else 1)
        if sample is None:
            self.misses += is_step
            region.shrink(0.0 if conditions.failures_are_chance else time)
            return 0.0
        way = (sample.place - (base or centre).place)[self.domain.space.continuous]
        if isinstance(jacobian, Regression):
            way[jacobian.idle] = 0.0
        elif not is_step:
            if base is not None:
                jacobian.correct(way, sample.outputs - base.outputs, region.unit)
            return 0.0
        lowest, luck = self.merit(self.bases[0]), region.luck(centre)
        gain, length = self.merit(centre) - self.merit(sample), np.linalg.norm(way / region.unit)
        self.misses = (
            0 if self.merit(sample) < lowest * (1 - TOLERANCE) - luck else self.misses + is_step
        )
        # Under noise the centre is the luckiest, and a step is likely to be as good.
        if gain > 0 or (is_step and self.merit(sample) < lowest + 2 * luck):
            self.move_to(sample)
        else:
            self.remember(sample)
        if is_step and gain > 0:
            ratio = ((base or centre).value - sample.value) / move.gain if move.gain > 0 else 1.0
            region.follow(float(length), ratio)
            self.is_reliable = bool(length < _RELIABLE) and (self.is_reliable or 0.5 < ratio < 2)
            self.wants_probe = ratio < POOR_RATIO
        elif is_step:
            region.shrink(time)
            if conditions.workers.average < _CROWD:
                region.resize(min(region.radius, max(float(length), 0.3 * region.radius)))
            self.wants_probe = True
        return max(lowest - self.merit(sample), 0.0)

    def refit(self, jacobian: Jacobian, conditions: Conditions) -> bool:
        """As often as that can be afforded. Return whether the path is new."""
        centre, region, workers = self.centre, self.region, conditions.workers.average
        gap = max(workers / 4, 4) if isinstance(jacobian, Secant) else workers / 8
        if centre is None or self.due > -gap * (self.path is not None):
            return False
        if isinstance(jacobian, Secant):
            if not (known := min(jacobian.count, jacobian.columns.size)):
                return False
            self.due = known * centre.count * min(known, centre.count) / _OPERATIONS
        elif jacobian.at is None and jacobian.reach(centre, region, workers) is None:
            return False
        else:
            self.due = 0.0
        free, box, self.path = self.domain.space.continuous, self.domain.space.box, None
        with contextlib.suppress(np.linalg.LinAlgError):
            if isinstance(jacobian, Secant):
                model = jacobian.fit(centre, region.unit)
            else:
                region.adapt(jacobian.norms(centre), self.domain.initial_steps[free])
                model = jacobian.fit(centre, region, workers)
            below, above = (
                (end - centre.place)[free] / region.unit for end in (box.lower, box.upper)
            )
            if np.isfinite(model.slopes).all():
                self.path = LevenbergPath(centre, model, (below, above))
                self._raise_penalty(self.path, centre)
        return self.path is not None

    def _raise_penalty(self, path: LevenbergPath, centre: FitSample) -> None:
        """Powell's rule. Where the value cannot pay for a violation, any is worse than none."""
        if centre.constraints.size:
            wanted = 2 * float(path.step(self.region.radius).multipliers.max())
            self.penalty = max(wanted, (self.penalty + wanted) / 2) or 1e30 * (centre.violation > 0)
            self.bases.sort(key=self.merit)

    @property
    def has_converged(self) -> bool:
        """By the model's word."""
        if self.path is None or self.centre is None or self.axes < self.size:
            return False
        step = self.path.step(max(10 * self.region.radius, 1.0))
        is_idle = (
            abs(step.gain) <= 0.1 * TOLERANCE * self.centre.value and not self.centre.violation
        )
        return is_idle or float(np.linalg.norm(step.z)) <= SHORTEST

    def to_record(self) -> Plain:
        return {
            "id": self.number,
            "source": int(self.start),
            "point": self.point,
            "categories": self.categories,
            "centre": self.centre and dict(vars(self.centre)),
            "bases": [dict(vars(base)) for base in self.bases],
            "axes_probed": self.axes,
            "radius": self.region.radius,
            "unit": self.region.unit,
            "noise": self.region.noise,
        }

    def restore(self, record: Plain) -> None:
        self.centre = record["centre"] and FitSample(**record["centre"])
        self.bases, self.axes = (
            [FitSample(**base) for base in record["bases"]],
            record["axes_probed"],
        )
        region = self.region
        region.radius, region.unit, region.noise = record["radius"], record["unit"], record["noise"]


def _direction(size: int, rng: np.random.Generator) -> Array:
    z = rng.standard_normal(size)
    direction: Array = z / np.linalg.norm(z)
    return direction
