"""The line search is thorough, since a gradient costs n times as much as one of its probes."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array, Plain
from .batch import Batch, Frame, ignoring_overflow
from .direction import SearchDirection
from .probe import Probe, Stage

_FAN = 2.5  # The lengths that are tried before any result is in differ by powers of this.
_FAN_POWERS = (0, -1, 1, -2, 2, -0.5, 0.5, -3, 3)
_FURTHEST, _NEAREST = 100.0, 1e-2  # A parabola is trusted within these multiples of a tried length.
_FALLBACK_FACTOR = 4.0  # The length changes by this factor where no parabola fits.
_MOST_ROUNDS = 12  # A line that needs more is no parabola, and further rounds would add little.
_VISIBLE = 100  # The first probe's predicted decrease is at least this many times the noise.
# Steps stay within this many units, so that an unbounded descent cannot overflow.
_LONGEST_STEP = 1e6
_LAST_DIGITS = 1e-12  # A decrease below this share of the value is negligible.
_OVERSHOOT = 2.0
# A power law replaces the parabola if the bracket's lengths differ by over 2 times, and p > 2.5.
_LOPSIDED, _STEEP_POWER = 2.0, 2.5
_JITTER = 1e-9  # Replicas that ask at once get different points by this relative change.
_SAME_LENGTH = 1e-3  # Lengths within this share of each other count as the same.
# Probes at these multiples of the minimum race each other, one more for each so many workers.
_RACERS, _WORKERS_PER_RACER = (1.0, 1.0011, 0.9989), 32
# A line that bends by less than this share of its fall has not shown its exponent.
_STRAIGHT = 1e-3

LineSample = tuple[float, float]  # This is a length, and the change of value there.


@dataclass
class LinePoint:
    """This is the lowest point of a line so far."""

    change: float  # This is its merit, less that of the anchor.
    length: float
    place: Array
    outputs: Outputs


class LineSearch(Batch):
    # A line may leave the share `tolerance / gradient_time` of its decrease unrealised.
    tolerance: ClassVar[float] = 0.01

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, direction: SearchDirection
    ) -> None:
        super().__init__(stage, frame, anchor)
        self.direction = direction
        self.level = direction.merit(stage.at_anchor)
        self.tried: list[LineSample] = [(0.0, 0.0)]  # These samples are sorted by length.
        # Each length that gave outputs maps to its point and to them.
        self.results: dict[float, tuple[Array, Outputs]] = {}
        self.best: LinePoint | None = None
        self.is_measured = True  # No slope at the anchor is an estimate.
        self._sated = (0, 0, 0)  # With these results, jobs and workers, no further probe helped.
        self.time_used = 0.0  # This is a share of the time that the line may take.
        self.gradient_time = float(frame.free.size)  # A gradient takes this many job lengths.

    def redirect(self, **changes: Array) -> None:
        """Change fields of the direction, to agree with another replica."""
        self.direction = replace(self.direction, **changes)
        self._forget("slope", "longest", "_is_downhill", "_next_length")

    def _forget(self, *names: str) -> None:
        for name in names:
            vars(self).pop(name, None)

    def place_of(self, length: float) -> Array:
        """Return the place of the probe at this length, whichever replica has made it."""
        known = self.results.get(length)
        return self.place_at(length) if known is None else self.frame.place_of(known[0])

    def place_at(self, length: float) -> Array:
        return self.frame.moved(self.anchor, length * self.direction.vector)

    @cached_property
    @ignoring_overflow
    def slope(self) -> float:
        return float(self.direction.slopes @ self.direction.vector)

    @property
    def decrease(self) -> float:
        return -self.best.change if self.best else 0.0

    @cached_property
    @ignoring_overflow
    def longest(self) -> float:
        """This is the longest useful length. Beyond it, every moving coordinate is at a bound."""
        direction, (below, above) = self.direction.vector, self.frame.bound_distances(self.anchor)
        lengths = (np.where(direction < 0, below, above) / direction)[direction != 0]
        if self.direction.multipliers.any():  # The linearised constraints do not hold much further.
            return min(_OVERSHOOT, float(lengths.max(initial=0)))
        return float(min(lengths.max(initial=0), _LONGEST_STEP / np.abs(direction).max()))

    @property
    def _first_length(self) -> float:
        """This is the full step, or a longer one if its decrease would be lost in the noise."""
        # A step back into the feasible region has its own length, however small its decrease.
        if self.stage.at_anchor.violation:
            return 1.0
        return max(1.0, _VISIBLE * self.stage.noise / -self.slope)

    @property
    def _is_level(self) -> bool:
        """This is true if no decrease would show within one unit, so that the slope is noise."""
        first = self._first_length
        return first > 1 and first * float(np.abs(self.direction.vector).max()) > 1

    @cached_property
    def _is_downhill(self) -> bool:
        return -math.inf < self.slope < 0 < self.longest and not self._is_level

    @property
    def minimum(self) -> float:
        """This is the best length, as far as the results show it."""
        if len(self.tried) == 1:
            return min(self._first_length, self.longest)
        if self.best is not None and (self.finished or self._next_length is None):
            return self.best.length
        return self._next_length or 0.0

    @property
    def is_restored(self) -> bool:
        """This is true if the best point leaves the line, to become feasible."""
        return False

    @property
    def finished(self) -> bool:
        if not self._is_downhill:
            return True
        if len(self.tried) == 1:
            return False
        if self.best is not None:
            is_late = self.time_used > 1
        else:  # A central gradient is then the better use of the time, unless one has just failed.
            is_late = (
                self.time_used > 2 and self.stage.iteration > 0 and not self.stage.failed_lines
            )
        return is_late or len(self.tried) > 2 * _MOST_ROUNDS or self._next_length is None

    def next_probe(self, number: int, workers: float) -> Probe | None:
        """Probe a fan of lengths at first, and then the interpolated minimum, but none twice."""
        fan = _FAN_POWERS[: int(2 + workers / 2)]
        if (state := (len(self.tried), len(self.in_flight), len(fan))) == self._sated:
            return None
        if (goal := self._next_length) is not None and self.best is None:
            # No length has gained yet, so a shorter probe in flight will tell as much.
            lengths = [] if any(p.offset < goal for p in self.in_flight.values()) else [goal]
        elif goal is not None:
            lengths = [goal * share for share in _RACERS[: int(1 + workers / _WORKERS_PER_RACER)]]
        else:
            lengths = [self.minimum * _FAN**power for power in fan]
        taken = [length for length, _ in self.tried] + [p.offset for p in self.in_flight.values()]
        for length in (min(wanted, self.longest) for wanted in lengths):
            if all(abs(length - other) >= _SAME_LENGTH * length for other in taken):
                length *= 1 - _JITTER * scatter(number)
                with np.errstate(all="ignore"):
                    return Probe(self.frame.point_of(self.place_at(length)), self.stage, length)
        self._sated = state
        return None

    def pass_time(self, workers: float) -> None:
        """Count a result that came during the line, which may take as long as its gradient."""
        size = self.frame.free.size
        if not self.direction.multipliers.size:  # With constraints, the tolerance is loose already.
            self.gradient_time = min(size, size / workers + 2)
        self.time_used += 1 / min(size + 2 * workers, _MOST_ROUNDS * workers)

    @ignoring_overflow
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        change = math.inf
        if outputs is not None and outputs.count == self.stage.at_anchor.count:
            change = self.direction.merit(outputs) - self.level
            self.results[probe.offset] = probe.point, outputs
            if change < (self.best.change if self.best else 0.0):
                self.best = LinePoint(
                    change, probe.offset, self.frame.place_of(probe.point), outputs
                )
        insort(self.tried, (probe.offset, change if change < math.inf else math.inf))
        self._forget("_next_length")

    def record_stopped(self, probe: Probe) -> None:
        """Count the probe as a step too far, since it was no better than earlier results."""
        self.record(probe, None)

    @cached_property
    @ignoring_overflow
    def _next_length(self) -> float | None:
        """This is an untried length or None. The line would wait forever for a tried one."""
        if (goal := self._goal()) is None or not (goal := min(goal, self.longest)) > 0:
            return None
        is_tried = any(abs(goal - other) < _SAME_LENGTH * goal for other, _ in self.tried)
        return None if is_tried else goal

    def _goal(self) -> float | None:
        """Return the length that the results suggest, or None if too little decrease is left."""
        if len(self.tried) == 1:
            return None
        if self.best is None:
            length, change = self.tried[1]
            shorter = length / _FALLBACK_FACTOR
            if change < math.inf:
                shorter = max(vertex(self.slope, length, change)[0], _NEAREST * length)
            # The factor 2 avoids a tie, on which replicas could disagree: `_NEAREST` times a
            # `_VISIBLE` step predicts exactly the noise.
            return shorter if -self.slope * shorter > 2 * self.stage.noise else None
        change, length = self.best.change, self.best.length
        # Lengths that nearly agree say nothing about curvature.
        before = [point for point in self.tried if point[0] < 0.999 * length]
        after = [point for point in self.tried if point[0] > 1.001 * length]
        if not after and length > 0.99 * self.longest:
            return None
        if after and after[0][1] == math.inf:
            return (length + after[0][0]) / 2 if after[0][0] > 1.5 * length else None
        is_lopsided = bool(after) and after[0][0] > _LOPSIDED * length
        if is_lopsided and power_of_rise(self.slope, (length, change), after[0]) > _STEEP_POWER:
            goal, lowest = power_law_minimum(self.slope, (length, change), after[0])
        elif after or len(before) > 1:
            goal, lowest = parabola_minimum(
                before[-1], (length, change), after[0] if after else before[-2]
            )
        else:
            goal, lowest = vertex(self.slope, length, change)
        if goal == math.inf:
            return _FALLBACK_FACTOR * length
        if change - lowest < max(-change * self.tolerance / self.gradient_time, self.stage.noise):
            return None
        return min(goal, _FURTHEST * length)

    @property
    def step(self) -> float:
        """This is the largest coordinate of the best step."""
        size = float(np.abs(self.direction.vector).max())
        return size * self.best.length if self.best else 0.0

    @property
    def is_exhausted(self) -> bool:
        """This is true if the whole predicted decrease lies in the last digits of the value."""
        is_feasible = not self.stage.at_anchor.violation
        return is_feasible and 0 < -self.slope < _LAST_DIGITS * abs(self.level)

    @property
    def has_failed(self) -> bool:
        return any(change == math.inf for _, change in self.tried)

    @property
    def is_blocked(self) -> bool:
        """This is true if the step ended at points that fail, and no constraint explains that."""
        beyond = [
            change
            for length, change in self.tried
            if self.best and length > 1.001 * self.best.length
        ]
        # One failure may be chance.
        return beyond[:2] == [math.inf] * 2 and not self.direction.multipliers.any()

    @property
    def misfit(self) -> float:
        """This is 0 if the line fell as a parabola does to its vertex, and 1 if it met a kink."""
        if self.best is None or not (predicted := self.slope * self.best.length) < 0:
            return 1.0
        return min(abs(2 * self.best.change / predicted - 1), 1.0)

    def to_record(self) -> Plain:
        return {
            "lengths": list(self.results),
            "points": [point for point, _ in self.results.values()],
            "outputs": [outputs.packed for _, outputs in self.results.values()],
        }

    def restore(self, record: Plain) -> None:
        rows = zip(record["lengths"], record["points"], record["outputs"], strict=True)
        for length, point, packed in rows:
            self.record(Probe(point, self.stage, length), Outputs(packed))


def vertex(slope: float, length: float, change: float) -> LineSample:
    """Return the minimum of the parabola with this slope at zero, or inf if it has none."""
    excess = change - slope * length
    if not excess > 0:
        return math.inf, -math.inf
    goal = length * (-slope * length / excess) / 2
    return goal, slope * goal / 2


def power_of_rise(slope: float, near: LineSample, far: LineSample) -> float:
    """Return p such that the values rise above the tangent as length^p. A parabola has p = 2."""
    low, high = (change - slope * length for length, change in (near, far))
    low = max(low, _STRAIGHT * -slope * near[0])
    if not min(low, high) > 0:
        return 0.0
    return (math.log(high) - math.log(low)) / math.log(far[0] / near[0])


def power_law_minimum(slope: float, near: LineSample, far: LineSample) -> LineSample:
    """Return the minimum of slope * t + c * t^p, for a steep rise.

    Parabolas would approach that minimum only slowly, from the near side.
    """
    power, (length, change) = power_of_rise(slope, near, far), far
    share = -slope * length / (power * (change - slope * length))
    goal = length * math.pow(share, 1 / (power - 1))
    return goal, slope * goal * (1 - 1 / power)


def parabola_minimum(*points: LineSample) -> LineSample:
    """Return the minimum of the parabola through three points, or inf if it has none."""
    (a, at_a), (b, at_b), (c, at_c) = points
    if a == c:
        return math.inf, -math.inf
    left, right = (at_a - at_b) / (a - b), (at_c - at_b) / (c - b)
    curvature = (right - left) / (c - a)
    if not 0 < curvature < math.inf:
        return math.inf, -math.inf
    slope = left + curvature * (b - a)
    return b - slope / curvature / 2, at_b - slope * (slope / curvature) / 4
