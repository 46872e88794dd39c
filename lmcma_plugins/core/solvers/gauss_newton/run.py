"""A Gauss-Newton run takes steps from its centre, and probes to keep its Jacobian accurate."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...problem.solver import Conditions, Domain
from ...problem.types import Array, Categories, Plain
from .leaps import Leaps
from .optimality import TOLERANCE
from .path import LevenbergPath
from .point import FitSample, FitSource, MoveKind
from .region import POOR_RATIO, SHORTEST, FitRegion
from .regression import Regression
from .secant import MOST_NUMBERS, Secant

Jacobian = Regression | Secant

# A step of fewer units that decreases as predicted shows that the function is smooth.
_RELIABLE = 1e-2
_BASES = 16
_PARALLEL = 1.5  # From this many workers on, several steps are in flight together.
# Such a step gets a random offset between these shares of its length.
_LEAST_OFFSET, _MOST_OFFSET = 1e-3, 0.3
# With a secant Jacobian, these shares of the jobs are steps, and probes along singular vectors.
STEP_SHARE, _REFRESH_SHARE = 0.1, 0.2
# Its probes are 1e-3 radii long, or 0.3 under noise, and at least 1e-8 units.
_PROBE, _NOISY_PROBE, _LEAST_PROBE = 1e-3, 0.3, 1e-8
_LEAP_SLOT = 1  # This slot marks a step as a leap.
# From this many coordinates on, steps alone are too few to keep the Jacobian accurate. A new round
# of probes, so many units long, follows once steps have been slow for a share of its cost.
# That share grows with each round, since no Jacobian speeds up a curved valley.
_MANY, _ROUND_PROBE, _ROUND_SHARE = 12, 1e-6, 0.1
_ROUND_RADIUS = 0.1  # After such a round, the radius is at least this.
_SLOW = 0.01  # Steps are slow once they can remove less than this share of the value.
_OPERATIONS = 2e7  # Each result pays for this many operations of a decomposition.


class FitMove(NamedTuple):
    """A move leads from the centre, along the continuous coordinates of the box."""

    kind: MoveKind
    displacement: Array
    slot: int = 0
    decrease: float = 0.0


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
        self.bases: list[FitSample] = []  # Each of these lowest results may be a replica's centre.
        self.region = FitRegion(self.domain.initial_steps[self.domain.space.continuous])
        self.path: LevenbergPath | None = None
        self.due = 0.0  # The last decomposition is paid for after this many more results.
        self.axes = self.probes = 0  # These count the probes of each kind that were handed out.
        self.failed_steps = 0  # This counts the steps since the last decrease.
        self.penalty = 0.0  # The merit is value + penalty * violation.
        self.is_reliable = self.wants_probe = False
        self.first_job = 0  # Earlier jobs were proposed before the run started afresh.
        self.leaps = Leaps(domain.space)
        self.slow_steps = 0  # This counts them since the last round of probes.

    @property
    def size(self) -> int:
        return int(self.region.unit.size)

    @property
    def place(self) -> Array:
        space, centre = self.domain.space, self.centre
        return space.place_of(space.decode(self.point)) if centre is None else centre.place

    @property
    def wants_round(self) -> bool:
        """This is true while probes along all axes are to renew a regression's Jacobian."""
        is_due = self.size >= _MANY and self.slow_steps > _ROUND_SHARE * self.axes + 2
        return is_due or bool(self.axes % self.size)

    def is_in_round(self, jacobian: Jacobian | None) -> bool:
        """Return whether a later round of probes is under way, during which no model is fitted."""
        is_later = isinstance(jacobian, Regression) and self.axes > self.size
        return is_later and self.axes % self.size > 0

    # Proposing

    def next(
        self, jacobian: Jacobian | None, rng: np.random.Generator, conditions: Conditions
    ) -> FitMove | None:
        region = self.region
        if isinstance(jacobian, Secant) or not Regression.suits(self.size, 1):
            return None if self.centre is None else self._for_secant(rng, conditions)
        if self.axes < self.size:
            return self._along_axis(region.radius)
        if self.wants_round:
            return self._along_axis(_ROUND_PROBE)
        if jacobian is None or self.centre is None or self.path is None:
            length = region.radius * rng.lognormal()
            return FitMove(MoveKind.PROBE, length * _direction(self.size, rng) * region.unit)
        if (leap := self.leaps.next(self.centre, self.path, region)) is not None:
            return FitMove(MoveKind.STEP, leap[0], _LEAP_SLOT, leap[1])
        if self.wants_probe:
            average = conditions.workers.average
            direction = jacobian.least_covered_direction(self.centre, region, average)
            if direction is not None:
                return FitMove(MoveKind.PROBE, region.radius * direction * region.unit)
        # Steps in flight must differ, and their offsets give data along every direction.
        workers = conditions.workers.count
        spread = 1 - 1 / workers if workers >= _PARALLEL else 0.0
        step = self.path.step(region.radius * rng.lognormal(0, spread))
        share = _LEAST_OFFSET * (_MOST_OFFSET / _LEAST_OFFSET) ** rng.random()
        offset = spread * share * (float(np.linalg.norm(step.z)) or region.radius)
        displacement = (step.z + offset * _direction(self.size, rng)) * region.unit
        inert = jacobian.inert
        to_origin = self.domain.origin - self.centre.place
        displacement[inert] = to_origin[self.domain.space.continuous[inert]]
        return FitMove(MoveKind.STEP, displacement, decrease=step.decrease)

    def _for_secant(self, rng: np.random.Generator, conditions: Conditions) -> FitMove:
        region = self.region
        path = self.path
        chance = rng.random()
        displacement = np.zeros(self.size)
        is_noisy = not conditions.is_exact or region.least_radius > _PROBE * region.radius
        length = max(region.radius * (_NOISY_PROBE if is_noisy else _PROBE), _LEAST_PROBE)
        if path is None or chance > STEP_SHARE + _REFRESH_SHARE:
            return self._along_axis(length)
        if chance < STEP_SHARE:
            step = path.step(length := region.radius * rng.lognormal(0, 0.5))
            displacement[path.columns] = step.z
            if self.start == FitSource.ORIGIN and not step.multipliers.any():
                back = (self.domain.origin - self.place)[self.domain.space.continuous] / region.unit
                displacement[path.columns] += path.null_space_part(back[path.columns], length)
            return FitMove(MoveKind.STEP, displacement * region.unit, decrease=step.decrease)
        # The few directions that the steps use are worth more than a round of all coordinates.
        if 2 * (used := path.rank(region.radius)) > path.columns.size:
            return self._along_axis(length)
        displacement[path.columns] = length * path.axes[:, self.probes % used]
        return FitMove(MoveKind.PROBE, displacement * region.unit, self.probes)

    def _along_axis(self, length: float) -> FitMove:
        """Probe each axis in turn, by golden-ratio strides, since neighbours often act alike."""
        size, box, displacement = self.size, self.domain.space.box, np.zeros(self.size)
        stride = next(k for k in range(round(0.618 * size), size + 1) if math.gcd(k, size) == 1)
        index = self.domain.space.continuous[axis := self.axes * stride % size]
        displacement[axis], place = length * self.region.unit[axis], self.place[index]
        if displacement[axis] > box.upper[index] - place < place - box.lower[index]:
            displacement[axis] *= -1
        return FitMove(MoveKind.AXIS, displacement, self.axes)

    def expect(self, kind: MoveKind, slot: int) -> None:
        if kind == MoveKind.AXIS:
            self.axes, self.slow_steps = max(self.axes, slot + 1), 0
        elif kind == MoveKind.STEP and slot == _LEAP_SLOT:
            self.leaps.is_due = False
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

    def record_move(
        self,
        move: FitMove,
        base: FitSample | None,
        sample: FitSample | None,
        jacobian: Jacobian,
        conditions: Conditions,
    ) -> float:
        """Take in the result of a move from that base. Return its decrease of the merit."""
        centre, region, is_step = self.centre, self.region, move.kind == MoveKind.STEP
        if centre is None:
            return 0.0
        time = 1 / conditions.workers.average / (STEP_SHARE if isinstance(jacobian, Secant) else 1)
        if is_step and move.slot == _LEAP_SLOT:
            if sample is None or not self.leaps.has_landed(base or centre, sample):
                return 0.0
            decrease = self.merit(self.bases[0]) - self.merit(sample)
            if decrease > 0:
                self.start_afresh(sample, jacobian, conditions)
            return max(decrease, 0.0)
        if sample is None:
            if is_step:
                self.failed_steps += 1
            region.shrink(0.0 if conditions.failures_are_chance else time)
            return 0.0
        displacement = (sample.place - (base or centre).place)[self.domain.space.continuous]
        if isinstance(jacobian, Regression):
            displacement[jacobian.inert] = 0.0
            if move.kind == MoveKind.AXIS and move.slot >= self.size:
                region.resize(max(region.radius, _ROUND_RADIUS))
        elif not is_step:
            if base is not None:
                jacobian.correct(displacement, sample.outputs - base.outputs, region.unit)
            return 0.0
        lowest, value_noise = self.merit(self.bases[0]), region.value_noise(centre)
        decrease = self.merit(centre) - self.merit(sample)
        length = np.linalg.norm(displacement / region.unit)
        if self.merit(sample) < lowest * (1 - TOLERANCE) - value_noise:
            self.failed_steps = 0
        elif is_step:
            self.failed_steps += 1
        self.slow_steps += is_step and self._is_slow(decrease, centre, conditions)
        # Under noise the centre's value is biased low, so a step that is nearly as low is as good.
        if decrease > 0 or (is_step and self.merit(sample) < lowest + 2 * value_noise):
            self.move_to(sample)
        else:
            self.remember(sample)
        if is_step and decrease > 0:
            actual = (base or centre).value - sample.value
            ratio = actual / move.decrease if move.decrease > 0 else 1.0
            region.follow(float(length), ratio)
            self.is_reliable = bool(length < _RELIABLE) and (self.is_reliable or 0.5 < ratio < 2)
            self.wants_probe = ratio < POOR_RATIO
        elif is_step:
            region.shrink(time)
            if conditions.workers.average < _PARALLEL:
                region.resize(min(region.radius, max(float(length), 0.3 * region.radius)))
            self.wants_probe = True
        return max(lowest - self.merit(sample), 0.0)

    def _is_slow(self, decrease: float, centre: FitSample, conditions: Conditions) -> bool:
        """Return whether a step has gained little, and the model promises little more.

        With several workers, the offsets of the steps renew the Jacobian by themselves.
        """
        if self.path is None or self.region.noise or not conditions.is_exact:
            return False
        promise = float(self.path.along @ self.path.along)
        is_serial = conditions.workers.average < _PARALLEL
        return is_serial and max(decrease, promise) < _SLOW * centre.value

    def start_afresh(self, centre: FitSample, jacobian: Jacobian, conditions: Conditions) -> None:
        """Probe along each axis again, since the results so far are too far away to be of use."""
        self.move_to(centre)
        jacobian.clear()
        self.region = FitRegion(self.region.longest_unit, self.region.noise)
        self.axes = self.failed_steps = 0
        self.leaps, self.first_job = Leaps(self.domain.space), conditions.workers.next_job

    def refit(self, jacobian: Jacobian, conditions: Conditions) -> bool:
        """Fit the model again if that can be afforded. Return whether the path is new."""
        centre, region, workers = self.centre, self.region, conditions.workers.average
        gap = max(workers / 4, 4) if isinstance(jacobian, Secant) else workers / 8
        if centre is None or self.due > (0.0 if self.path is None else -gap):
            return False
        if self.is_in_round(jacobian):
            return False  # One fit at the end of a round of probes is enough.
        if isinstance(jacobian, Secant):
            if not (known := min(jacobian.count, jacobian.columns.size)):
                return False
            self.due = known * centre.count * min(known, centre.count) / _OPERATIONS
        elif jacobian.last_fit is None and jacobian.reach(centre, region, workers) is None:
            return False
        else:
            self.due = 0.0
        free, box, self.path = self.domain.space.continuous, self.domain.space.box, None
        with contextlib.suppress(np.linalg.LinAlgError):
            if isinstance(jacobian, Secant):
                model = jacobian.fit(centre, region.unit)
            else:
                region.adapt(jacobian.norms(centre))
                model = jacobian.fit(centre, region, workers)
            below, above = (
                (end - centre.place)[free] / region.unit for end in (box.lower, box.upper)
            )
            if np.isfinite(model.slopes).all():
                self.path = LevenbergPath(centre, model, (below, above))
                self._raise_penalty(self.path, centre)
        return self.path is not None

    def _raise_penalty(self, path: LevenbergPath, centre: FitSample) -> None:
        """Apply Powell's rule. With no multiplier, any violation counts as worse than none."""
        if centre.constraints.size:
            wanted = 2 * float(path.step(self.region.radius).multipliers.max())
            fallback = 1e30 if centre.violation > 0 else 0.0
            self.penalty = max(wanted, (self.penalty + wanted) / 2) or fallback
            self.bases.sort(key=self.merit)

    @property
    def has_converged(self) -> bool:
        """This is true if the Gauss-Newton model predicts a negligible decrease or step."""
        if self.path is None or self.centre is None or self.axes < self.size:
            return False
        step = self.path.step(max(10 * self.region.radius, 1.0))
        is_negligible = (
            abs(step.decrease) <= 0.1 * TOLERANCE * self.centre.value and not self.centre.violation
        )
        return is_negligible or float(np.linalg.norm(step.z)) <= SHORTEST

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
        self.bases = [FitSample(**base) for base in record["bases"]]
        self.axes = record["axes_probed"]
        region = self.region
        region.radius, region.unit, region.noise = record["radius"], record["unit"], record["noise"]


def _direction(size: int, rng: np.random.Generator) -> Array:
    z = rng.standard_normal(size)
    direction: Array = z / np.linalg.norm(z)
    return direction
