"""The search along one direction. It is thorough, since a gradient costs n times as much."""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array
from .batch import Batch, Frame, quietly
from .direction import SearchDirection
from .interpolation import before_wall, parabola, power_of_rise, vertex
from .probe import Probe, Stage

_FAN = 2.5  # between the lengths that are tried before any result is in
_FAN_POWERS = (0, -1, 1, -2, 2, -0.5, 0.5, -3, 3)
_FURTHEST, _NEAREST = 100.0, 1e-2  # how far a parabola is trusted, from the lengths tried
_STRIDE = 4.0  # where there is no parabola to go by
_MOST_ROUNDS = 12  # a line that needs more is no parabola, and the rest would gain little
_VISIBLE = 100  # times the noise: the least that the first probe is expected to gain
_LONGEST_STEP = 1e6  # in first step sizes, so that an unbounded slope overflows nothing
_LAST_DIGITS = 1e-12  # of the value
_OVERSHOOT = 2.0
_LOPSIDED, _WALL = 2.0, 2.5  # the ratio of a bracket's lengths, and the power of a steep rise
_JITTER = 1e-9  # so that replicas that ask at once get different points
_SAME_LENGTH = 1e-3  # relative; a closer one would be a copy


@dataclass
class LinePoint:
    """The lowest point of a line so far."""

    change: float  # of the merit
    length: float
    place: Array
    outputs: Outputs


class LineSearch(Batch):
    tolerance: ClassVar[float] = 0.01  # over `span`: the share of its gain that a line may leave

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, direction: SearchDirection
    ) -> None:
        super().__init__(stage, frame, anchor)
        self.direction = direction
        self.level = direction.merit(stage.at_anchor)
        self.tried: list[tuple[float, float]] = [(0.0, 0.0)]  # length and merit, by length
        self.best: LinePoint | None = None
        self.time_used = 0.0  # as a share of what it may take
        self.span = float(frame.free.size)  # the job lengths that a gradient takes

    @property
    def slope(self) -> float:
        return float(self.direction.slopes @ self.direction.vector)

    @property
    def gain(self) -> float:
        return -self.best.change if self.best else 0.0

    @property
    def longest(self) -> float:
        """Beyond it, every coordinate that moves has met its bound."""
        direction, (below, above) = self.direction.vector, self.frame.room(self.anchor)
        lengths = (np.where(direction < 0, below, above) / direction)[direction != 0]
        if self.direction.multipliers.any():  # further on, the constraints' slopes promise nothing
            return min(_OVERSHOOT, float(lengths.max(initial=0)))
        return float(min(lengths.max(initial=0), _LONGEST_STEP / np.abs(direction).max()))

    @property
    def _first_length(self) -> float:
        """The full step, or one that is long enough for its gain to show."""
        # A step back inside the constraints has its own length, however little it gains.
        if self.stage.at_anchor.violation:
            return 1.0
        return max(1.0, _VISIBLE * self.stage.noise / -self.slope)

    @property
    def _is_level(self) -> bool:
        """Whether no gain would show within a first step size: the slope is then only noise."""
        first = self._first_length
        return first > 1 and first * float(np.abs(self.direction.vector).max()) > 1

    @property
    @quietly
    def finished(self) -> bool:
        if not (-math.inf < self.slope < 0 < self.longest) or self._is_level:
            return True
        if len(self.tried) == 1:
            return False
        if self.best is not None:
            is_late = self.time_used > 1
        else:  # a central gradient is then the better use of the time, unless it has had one
            is_late = self.time_used > 2 and self.stage.iteration > 0 and not self.stage.setbacks
        return is_late or len(self.tried) > 2 * _MOST_ROUNDS or self._next_length() is None

    @quietly
    def next_probe(self, number: int, workers: float) -> Probe | None:
        """A fan of lengths at first, and then the vertex. No length is tried twice."""
        if (goal := self._next_length()) is not None:
            lengths = [goal]
        else:
            first = min(self._first_length, self.longest)
            lengths = [first * _FAN**power for power in _FAN_POWERS[: int(2 + workers / 2)]]
        taken = [length for length, _ in self.tried] + [job[1] for job in self.awaited.values()]
        for length in np.minimum(lengths, self.longest).tolist():
            if all(abs(length - other) >= _SAME_LENGTH * length for other in taken):
                length *= 1 - _JITTER * scatter(number)
                place = self.frame.moved(self.anchor, length * self.direction.vector)
                return Probe(self.frame.point_of(place), self.stage, length)
        return None

    def pass_time(self, workers: float) -> None:
        """A result has come while a probe was out. A line may take as long as its gradient."""
        size = self.frame.free.size
        if not self.direction.multipliers.size:  # among constraints the tolerance is loose already
            self.span = min(size, size / workers + 2)
        self.time_used += 1 / min(size + 2 * workers, _MOST_ROUNDS * workers)

    @quietly
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        change = math.inf
        if outputs is not None and outputs.count == self.stage.at_anchor.count:
            change = self.direction.merit(outputs) - self.level
            if change < (self.best.change if self.best else 0.0):
                self.best = LinePoint(
                    change, probe.offset, self.frame.place_of(probe.point), outputs
                )
        insort(self.tried, (probe.offset, change if change < math.inf else math.inf))

    def record_stopped(self, probe: Probe) -> None:
        """It was no better than earlier results, so it counts as a step too far."""
        self.record(probe, None)

    def _next_length(self) -> float | None:
        """Never one that has been tried, or the line would wait for a probe that nobody makes."""
        if (goal := self._goal()) is None or not (goal := min(goal, self.longest)) > 0:
            return None
        is_tried = any(abs(goal - other) < _SAME_LENGTH * goal for other, _ in self.tried)
        return None if is_tried else goal

    def _goal(self) -> float | None:
        """Where the results so far point, or None if there is too little to gain."""
        if len(self.tried) == 1:
            return None
        if self.best is None:
            length, change = self.tried[1]
            shorter = length / _STRIDE
            if change < math.inf:
                shorter = max(vertex(self.slope, length, change)[0], _NEAREST * length)
            # At the noise itself, `_NEAREST` of a `_VISIBLE` step would tie, and replicas disagree.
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
        if is_lopsided and power_of_rise(self.slope, (length, change), after[0]) > _WALL:
            goal, lowest = before_wall(self.slope, (length, change), after[0])
        elif after or len(before) > 1:
            goal, lowest = parabola(before[-1], (length, change), after[0] if after else before[-2])
        else:
            goal, lowest = vertex(self.slope, length, change)
        if goal == math.inf:
            return _STRIDE * length
        if change - lowest < max(-change * self.tolerance / self.span, self.stage.noise):
            return None
        return min(goal, _FURTHEST * length)

    @property
    def step(self) -> float:
        """The largest coordinate of the best step."""
        size = float(np.abs(self.direction.vector).max())
        return size * self.best.length if self.best else 0.0

    @property
    def is_exhausted(self) -> bool:
        """Whether all that the step promised was in the last digits of the value."""
        is_feasible = not self.stage.at_anchor.violation
        return is_feasible and 0 < -self.slope < _LAST_DIGITS * abs(self.level)

    @property
    def is_blocked(self) -> bool:
        """Whether the step ended at points that give no value, and no constraint says why."""
        beyond = [
            change
            for length, change in self.tried
            if self.best and length > 1.001 * self.best.length
        ]
        # One failure may be chance.
        return beyond[:2] == [math.inf] * 2 and not self.direction.multipliers.any()

    @property
    def misfit(self) -> float:
        """0 if the line fell as a parabola does to its vertex, and 1 if it ran into a kink."""
        if self.best is None or not (promised := self.slope * self.best.length) < 0:
            return 1.0
        return min(abs(2 * self.best.change / promised - 1), 1.0)
