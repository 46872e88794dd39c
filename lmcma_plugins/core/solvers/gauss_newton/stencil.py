"""A stencil measures the Jacobian and its error, from three more points along each coordinate.

A cubic through the four points gives the slope, and their third difference gives its error. That
error is noise if the step is too short, and a third derivative if it is too long, so other steps
are tried in turn.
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

_FIRST_STEP = 1e-5  # The first step is at least this many units.
_LEAST_STEP = 1e-13  # No search for a narrow feature goes below this share of the coordinate.
_GOOD_ERROR, _NOISY_ERROR = 1e-5, 0.03  # Errors are relative to the norm of their column.
_GROWTH, _SHORTEST = 10, 1e-4  # Each try changes the step tenfold, down to 1e-4 of the first.
_LONGEST = 3  # A step is at most this many units.
_NO_EFFECT = 1e-9  # A change below this share of the residuals' norm counts as none.
_NOISY_GROWTH = 2.5  # Under noise, only a narrow range of steps is neither too short nor too long.
_UNINFORMATIVE = 0.4  # An error above this does not show which of two steps is better.
_OFFSETS = (1, -1, 2, -2, 3, -3, 4, -4)  # Offsets are in steps. The later ones replace failures.
_POINTS = 3
# If some of the four points give the same outputs, the model rounds this parameter to about the
# first number of steps, and if all do, to about the second.
_SOME_EQUAL, _ALL_EQUAL = 2, 20
_SATURATED = 0.1  # A first step that changes the residuals by this share may span a whole feature.
_MOST_TRIES = 3  # So often, a first step is shortened a hundredfold for that reason.
_HINTS = ("resolution", "reach")  # The next stencil finds these again, so no record has them.
_OFF_AXIS = 1e-3  # A point may lie this share of its step beside its axis.


@dataclass
class StencilColumn:
    # This is the first step that was tried.
    first: float
    step: float  # It is 0 once the column is finished.
    goal: float  # The column is finished once its error is this low.
    tries: int = 0
    # An index into `_OFFSETS` maps to the actual move and the change of outputs, or to None.
    found: dict[int, tuple[float, Array] | None] = field(default_factory=dict)
    error: float = math.inf  # This is the least error so far, which `best_step` gave.
    best_step: float = 0.0
    misfit: float = 0.0  # The points missed a parabola by this much at that step.
    effect: float = 0.0  # This is the greatest change of the weighted residuals.
    resolution: float = 0.0  # The model ignores a change of about this length.
    reach: float = math.inf  # Over this distance, the slope changes by its own size.

    def wanted(self, below: float, above: float) -> list[int]:
        """Return the indices of the offsets that are still needed, those in flight included."""
        slots = [i for i, offset in enumerate(_OFFSETS) if below <= offset * self.step <= above]
        missing = _POINTS - sum(point is not None for point in self.found.values())
        return [slot for slot in slots if slot not in self.found][:missing] if self.step else []

    def choose_next_step(self, error: float, longest: float) -> None:
        """Try longer steps while they help, and shorter ones if none did."""
        self.found, self.tries = {}, self.tries + 1
        step = self.step
        is_uninformative = self.error > _UNINFORMATIVE
        is_noisy = self.goal >= _NOISY_ERROR
        helps, is_rising = error <= self.error or is_uninformative, step > self.first / 2
        growth = _NOISY_GROWTH if is_noisy else _GROWTH
        if self.error <= self.goal:
            self.step = 0.0
        elif is_rising and helps and 1.5 * step <= longest:
            is_far = is_uninformative and step * _GROWTH**4 < longest
            self.step = min(step * (growth**2 if is_far else growth), longest)
        elif is_rising and (self.best_step < 1.5 * self.first or is_uninformative):
            self.step = self.first / growth
        elif not is_rising and helps and step > 2 * _SHORTEST * self.first:
            self.step = step / growth
        else:
            self.step = 0.0


class Stencil:
    def __init__(
        self, centre: FitSample, step: float, last: Stencil | None, domain: Domain
    ) -> None:
        """Begin with the steps that suited the ``last`` stencil, or else with ``step`` units.

        ``step`` is zero unless noise asks for a longer step than usual.
        """
        free, box = domain.space.continuous, domain.space.box
        self.free, self.has_begun = free, False
        self.centre, self.unit = centre, (unit := domain.initial_steps[free])
        self.bound_distances = (box.lower - centre.place)[free], (box.upper - centre.place)[free]
        steps = np.maximum(max(step, _FIRST_STEP) * unit, 1e-11 * np.abs(centre.place[free]))
        steps = np.minimum(steps, self._longest).tolist()
        goals = [_NOISY_ERROR if step else _GOOD_ERROR] * free.size
        self.columns: list[StencilColumn] = [
            StencilColumn(step, step, goal) for step, goal in zip(steps, goals, strict=True)
        ]
        for index, old in enumerate(last.columns if last else ()):
            if 0 < old.error < USELESS:
                step = min(old.best_step, float(self._longest[index]))
                goal = max(2 * old.error, goals[index])
                self.columns[index] = StencilColumn(step, step, goal, resolution=old.resolution)
        self.slopes = np.zeros((free.size, centre.outputs.size))
        # Each row has the centre's outputs, as the points along one axis predict them.
        self.intercepts = np.tile(centre.outputs, (free.size, 1))

    @property
    def _longest(self) -> Array:
        below, above = self.bound_distances
        longest: Array = np.minimum(_LONGEST * self.unit, (above - below) / 5)
        return longest

    @property
    def is_done(self) -> bool:
        return not any(column.step for column in self.columns)

    @property
    def errors(self) -> Array:
        return np.array([column.error for column in self.columns])

    @property
    def steps(self) -> Array:
        """These are the best steps, with zero for a column whose error makes it useless."""
        return np.array([one.best_step if one.error < USELESS else 0.0 for one in self.columns])

    @property
    def resolutions(self) -> Array:
        """The model rounds each coordinate to about this length, or to 0 if no step showed that."""
        return np.minimum([column.resolution for column in self.columns], self.steps)

    @property
    def reaches(self) -> Array:
        """The residuals are roughly linear over this distance along each coordinate."""
        return np.array([one.reach if one.error < USELESS else math.inf for one in self.columns])

    @property
    def noise(self) -> float:
        """This is the norm of the noise in one result's weighted residuals."""
        misfits = [column.misfit for column in self.columns if column.misfit]
        return float(np.median(misfits)) if misfits else 0.0

    def _wanted(self, axis: int) -> list[int]:
        below, above = self.bound_distances
        return self.columns[axis].wanted(below[axis], above[axis])

    def _split(self, index: int) -> tuple[int, int | None]:
        """Return a point's axis and offset index. The latter is None if it is no longer wanted."""
        rest, axis = divmod(index, len(self.columns))
        tries, slot = divmod(rest, len(_OFFSETS))
        is_wanted = tries == self.columns[axis].tries and slot in self._wanted(axis)
        return axis, slot if is_wanted else None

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
            error = self._measure(axis)
            shortest = _LEAST_STEP * abs(self.centre.place[self.free[axis]])
            if self._is_beyond_feature(column) and column.step > _GROWTH**2 * shortest:
                step = column.step / _GROWTH**2
                self.columns[axis] = StencilColumn(step, step, column.goal, column.tries + 1)
                return
            column.choose_next_step(error, float(self._longest[axis]))
            has_no_effect = column.effect <= _NO_EFFECT * math.sqrt(self.centre.value)
            if has_no_effect and not column.step and column.error >= USELESS and column.best_step:
                column.error, self.slopes[axis, : self.centre.count] = 0.0, 0.0

    def _is_beyond_feature(self, column: StencilColumn) -> bool:
        """Return whether even the first step is far too long, as for a narrow peak at a date.

        The points then differ from the centre as much as the residuals are large, and by no slope.
        """
        is_large = column.effect > _SATURATED * math.sqrt(self.centre.value)
        is_first = column.step < 1.5 * column.first and column.tries < _MOST_TRIES
        is_exact = column.goal < _NOISY_ERROR
        return is_first and is_exact and is_large and column.error >= USELESS / 10

    def _measure(self, axis: int) -> float:
        """Keep the slope if it is the best so far. Return its error."""
        column, weigh = self.columns[axis], self.centre.weigh
        points = [point for point in column.found.values() if point is not None]
        if len(points) < _POINTS:
            return math.inf
        slot = next(slot for slot, point in column.found.items() if point is points[0])
        column.step = abs(points[0][0] / _OFFSETS[slot])  # A replica may have chosen another step.
        offsets = np.array([0.0, *(offset / column.step for offset, _ in points)])
        changes = np.array([np.zeros_like(points[0][1]), *(change for _, change in points)])
        column.effect = max(column.effect, *np.linalg.norm(weigh(changes), axis=1).tolist())
        distinct = len({change.tobytes() for change in changes})
        if distinct < len(changes) and column.error >= USELESS:
            column.resolution = column.step * (_SOME_EQUAL if distinct > 1 else _ALL_EQUAL)
        # This matrix turns the four values into the coefficients of their cubic.
        cubic = np.linalg.inv(np.vander(offsets, increasing=True))
        slope, third = cubic[1] @ changes, cubic[3] @ changes / np.linalg.norm(cubic[3])
        misfit, size = float(np.linalg.norm(weigh(third))), float(np.linalg.norm(weigh(slope)))
        error = misfit * float(np.linalg.norm(cubic[1])) / size if size else math.inf
        if misfit and not size:  # This happens at the vertex of a parabola.
            error = 1.0
        if error <= column.error:
            column.error, column.best_step, column.misfit = error, column.step, misfit
            self.slopes[axis] = slope / column.step
            bend = 2 * float(np.linalg.norm(weigh(cubic[2] @ changes)))
            column.reach = column.step * size / bend if bend > _GROWTH * misfit else math.inf
            self.intercepts[axis] = self.centre.outputs - cubic[3] @ changes / cubic[3, 0]
        return error

    def to_record(self) -> Plain:
        return {
            "centre": dict(vars(self.centre)),
            "columns": [
                {name: value for name, value in vars(column).items() if name not in _HINTS}
                for column in self.columns
            ],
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
