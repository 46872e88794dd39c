"""The Jacobian at one point, with its error, from three more points along each coordinate.

A parabola through the four gives the slope, and what it misses gives the error. That is noise if
the step is too short, and a third derivative if it is too long, so other steps are tried in turn.
"""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, field

import numpy as np

from ...problem.jacobian import USELESS
from ...problem.solver import Domain
from ...problem.types import Array, Plain
from .point import FitSample

_FIRST_STEP = 1e-5  # in units
_GOOD_ERROR, _NOISY_ERROR = 1e-5, 0.03  # of a column's norm
_GROWTH, _SHORTEST = 10, 1e-4  # of the step: for each try, and at least
_LONGEST = 3  # units
_NO_EFFECT = 1e-9  # of the residuals
_NOISY_GROWTH = 2.5  # there, few steps are neither too short nor too long
_BLIND = 0.4  # an error that tells no step from another
_OFFSETS = (1, -1, 2, -2, 3, -3, 4, -4)  # in steps; the later ones stand in for failures
_POINTS = 3
_OFF_AXIS = 1e-3  # of the step


@dataclass
class StencilColumn:
    first: float
    step: float  # 0 once it is finished
    goal: float  # for the error
    tries: int = 0
    found: dict[int, tuple[float, Array] | None] = field(default_factory=dict)  # by offset
    error: float = math.inf  # the least so far
    best_step: float = 0.0
    misfit: float = 0.0  # of the parabola at that step
    effect: float = 0.0  # the greatest change of the weighted residuals

    def wanted(self, below: float, above: float) -> list[int]:
        """The offsets that it still needs, those in flight included."""
        slots = [i for i, offset in enumerate(_OFFSETS) if below <= offset * self.step <= above]
        missing = _POINTS - sum(point is not None for point in self.found.values())
        return [slot for slot in slots if slot not in self.found][:missing] if self.step else []

    def go_on(self, error: float, longest: float) -> None:
        """Longer steps while they help, and shorter ones if none did."""
        self.found, self.tries = {}, self.tries + 1
        step, is_blind, is_noisy = self.step, self.error > _BLIND, self.goal >= _NOISY_ERROR
        helps, is_rising = error <= self.error or is_blind, step > self.first / 2
        growth = _NOISY_GROWTH if is_noisy else _GROWTH
        if self.error <= self.goal:
            self.step = 0.0
        elif is_rising and helps and 1.5 * step <= longest:
            is_far = is_blind and step * _GROWTH**4 < longest
            self.step = min(step * growth ** (1 + is_far), longest)
        elif is_rising and (self.best_step < 1.5 * self.first or is_blind):
            self.step = self.first / growth
        elif not is_rising and helps and step > 2 * _SHORTEST * self.first:
            self.step = step / growth
        else:
            self.step = 0.0


class Stencil:
    def __init__(
        self, centre: FitSample, step: float, last: Stencil | None, domain: Domain
    ) -> None:
        """A ``step`` in units is one that noise asks for. The ``last`` one knows which suit."""
        free, box = domain.space.continuous, domain.space.box
        self.free, self.has_begun = free, False
        self.centre, self.unit = centre, (unit := domain.initial_steps[free])
        self.room = (box.lower - centre.place)[free], (box.upper - centre.place)[free]
        steps = np.maximum(max(step, _FIRST_STEP) * unit, 1e-11 * np.abs(centre.place[free]))
        steps, goals = (
            np.minimum(steps, self._longest).tolist(),
            [_NOISY_ERROR if step else _GOOD_ERROR] * free.size,
        )
        for index, old in enumerate(last.columns if last else ()):
            if 0 < old.error < USELESS:
                steps[index] = min(old.best_step, float(self._longest[index]))
                goals[index] = max(2 * old.error, goals[index])
        self.columns: list[StencilColumn] = [
            StencilColumn(step, step, goal) for step, goal in zip(steps, goals, strict=True)
        ]
        self.slopes = np.zeros((free.size, centre.outputs.size))
        self.intercepts = np.tile(centre.outputs, (free.size, 1))  # as each column's points say

    @property
    def _longest(self) -> Array:
        longest: Array = np.minimum(_LONGEST * self.unit, (self.room[1] - self.room[0]) / 5)
        return longest

    @property
    def is_done(self) -> bool:
        return not any(column.step for column in self.columns)

    @property
    def errors(self) -> Array:
        return np.array([column.error for column in self.columns])

    @property
    def steps(self) -> Array:
        """Zero for a column that shows nothing."""
        return np.array([column.best_step * (column.error < USELESS) for column in self.columns])

    @property
    def noise(self) -> float:
        """The norm of what one result's weighted residuals are off by."""
        misfits = [column.misfit for column in self.columns if column.misfit]
        return float(np.median(misfits)) if misfits else 0.0

    def _wanted(self, axis: int) -> list[int]:
        return self.columns[axis].wanted(self.room[0][axis], self.room[1][axis])

    def _split(self, index: int) -> tuple[int, int | None]:
        """The axis and the offset; the latter is None if the point is no longer wanted."""
        rest, axis = divmod(index, len(self.columns))
        tries, slot = divmod(rest, len(_OFFSETS))
        return axis, slot if tries == self.columns[axis].tries and slot in self._wanted(
            axis
        ) else None

    def next(self, busy: Set[int]) -> tuple[int, Array] | None:
        """Return the index and the move of a point that is wanted and not ``busy``, if any is."""
        size = len(self.columns)
        for axis, column in enumerate(self.columns):
            for slot in self._wanted(axis) if column.step else ():
                if (index := (column.tries * len(_OFFSETS) + slot) * size + axis) not in busy:
                    return index, (np.arange(size) == axis) * (_OFFSETS[slot] * column.step)
        return None

    def expect(self, index: int) -> None:
        self.has_begun = self.has_begun or self._split(index)[1] is not None

    def record(self, index: int, sample: FitSample | None) -> None:
        axis, slot = self._split(index)
        if slot is None:
            return
        column = self.columns[axis]
        column.found[slot] = None
        if sample is not None:
            move = (sample.place - self.centre.place)[self.free]
            aside = np.abs(np.delete(move / self.unit, axis)).max(initial=0.0)
            is_new = move[axis] not in [
                0.0,
                *(point[0] for point in column.found.values() if point),
            ]
            # Linear constraints may have moved it off its axis.
            if is_new and aside <= _OFF_AXIS * abs(move[axis]) / self.unit[axis]:
                column.found[slot] = float(move[axis]), sample.outputs - self.centre.outputs
        if not self._wanted(axis):
            column.go_on(self._measure(axis), float(self._longest[axis]))
            is_idle = column.effect <= _NO_EFFECT * math.sqrt(self.centre.value)
            if is_idle and not column.step and column.error >= USELESS and column.best_step:
                column.error, self.slopes[axis, : self.centre.count] = 0.0, 0.0

    def _measure(self, axis: int) -> float:
        """Keep the slope if it is the best so far. Return its error."""
        column, weigh = self.columns[axis], self.centre.weigh
        points = [point for point in column.found.values() if point is not None]
        if len(points) < _POINTS:
            return math.inf
        slot = next(slot for slot, point in column.found.items() if point is points[0])
        column.step = abs(points[0][0] / _OFFSETS[slot])  # a replica may have chosen another
        offsets = np.array([0.0, *(offset / column.step for offset, _ in points)])
        changes = np.array([np.zeros_like(points[0][1]), *(change for _, change in points)])
        column.effect = max(column.effect, *np.linalg.norm(weigh(changes), axis=1).tolist())
        cubic = np.linalg.inv(np.vander(offsets, increasing=True))  # its coefficients by the values
        slope, third = cubic[1] @ changes, cubic[3] @ changes / np.linalg.norm(cubic[3])
        misfit, size = float(np.linalg.norm(weigh(third))), float(np.linalg.norm(weigh(slope)))
        error = misfit * float(np.linalg.norm(cubic[1])) / size if size else math.inf
        if misfit and not size:  # as at the vertex of a parabola
            error = 1.0
        if error <= column.error:
            column.error, column.best_step, column.misfit = error, column.step, misfit
            self.slopes[axis] = slope / column.step
            self.intercepts[axis] = self.centre.outputs - cubic[3] @ changes / cubic[3, 0]
        return error

    def to_record(self) -> Plain:
        return {
            "centre": dict(vars(self.centre)),
            "columns": [dict(vars(column)) for column in self.columns],
            "slopes": self.slopes,
            "intercepts": self.intercepts,
        }

    @classmethod
    def from_record(cls, record: Plain, domain: Domain) -> Stencil:
        stencil = cls(FitSample(**record["centre"]), 0.0, None, domain)
        stencil.columns = [StencilColumn(**column) for column in record["columns"]]
        stencil.slopes, stencil.intercepts = record["slopes"], record["intercepts"]
        stencil.has_begun = True
        return stencil
