"""A certificate shows on the spot that a point is a smooth local optimum, whoever has found it.

It evaluates four points along each axis, at two scales, and fits a polynomial to each such line.
At a kink the values grow linearly, which no polynomial of that form explains. Elsewhere the slopes
and curvatures predict how much a Newton step could still gain.

In a narrow valley, the axes' curvatures understate that gain by up to the condition number. So it
must either be tiny, or be predicted from the whole Hessian, whose softest directions are then
measured as further lines. Lengths are in each coordinate's *size*.

If the point just misses, the predicted step is tried. A *renewal* is a certificate for a better
point close by, which keeps the earlier one's curvatures and measures only the slopes.
"""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from ..problem.evaluation import Outputs
from ..problem.quadratic import ConstrainedStep, constrained_step
from ..problem.solver import Domain
from ..problem.types import Array
from .probe_line import ONE_SIDED, POINTS, TWO_SIDED, ProbeLine

_EPSILON = float(np.finfo(float).eps)
_WIDTH, _RESIZING, _MOST_TRIES = 1e-3, 64, 3  # A line whose width does not suit it gets another.
_NEARBY = 0.1  # The lines' higher terms hold within this share of their width.
_VISIBLE, _FLAT = 1e6, 1e3  # These changes along a line are in multiples of the rounding error.
# A kink gives t^4 a coefficient of -0.9 times that of t^2. A smooth function gives it next to none.
_KINK, _SKEW = 0.1, 1e-3
_BENT = 0.01  # A line is too wide if its cubic term exceeds this share of its square.
# The gain may be this share of the least curvature, with the whole Hessian and without it.
_TOLERANCE, _STRICT_TOLERANCE = 1e-13, 1e-20
_LAST_DIGITS = 1e-12  # The gain may also be this share of the value.
_DEPTH = 100  # The optimum's level lies this many tolerances below the point's value.
_ON_CONSTRAINT, _ON_BOUND = 1e-7, 1e-10  # Solvers stay this far inside, to outlast rounding.
_SOFT, _SOFTEST = 1e-3, 1e-8  # Differences resolve the scaled Hessian's eigenvalues to this.
_MISFIT = 0.25  # The softest curvature must be within this share of its prediction.
# Or else its slope must be below this many tolerances, as with a redundant parameter.
_NO_SLOPE = 1e3
_TRUE_STEP = 0.1  # A step bears the model out if its gain is within this share of the prediction.
_CENTRE, _STEP = -1, -2


class Finding(Enum):
    OPTIMUM = auto()
    NEEDS_HESSIAN = auto()  # It is an optimum, unless the valley is very narrow.
    NOT_YET = auto()  # A step would gain more than the tolerance.
    UNSUITED = auto()  # There is a kink, noise, a failure, or a narrow valley that bends.


class Certificate:
    """The caller evaluates `place_of` each key in `wanted`, until there is a `finding`."""

    def __init__(
        self,
        domain: Domain,
        centre: Array,
        suspects: list[Array],
        with_hessian: bool,
        earlier: Certificate | None = None,
    ) -> None:
        """``suspects`` are directions in the box along which the value may still fall.

        If an ``earlier`` certificate lies close by, one new point for each axis is enough.
        """
        if earlier is not None and not earlier.covers(centre):
            earlier = None
        self.is_renewal = earlier is not None
        self.output_count: int = 0 if earlier is None else earlier.output_count
        box, self.free = domain.space.box, domain.space.continuous
        self.centre, way = centre.copy(), (centre - domain.origin)[self.free]
        sizes = np.maximum(domain.initial_steps[self.free], np.abs(way) / 4)
        self.sizes: Array = sizes if earlier is None else earlier.sizes
        self.way, self.coordinates = way / self.sizes, centre[self.free] / self.sizes
        with np.errstate(over="ignore"):
            self.below, self.above = (
                (end - centre)[self.free] / self.sizes for end in (box.lower, box.upper)
            )
        for end, gaps in ((box.lower, -self.below), (box.upper, self.above)):
            on_bound = self.free[gaps < _LAST_DIGITS]
            self.centre[on_bound] = end[on_bound]
        self.finding: Finding | None = None
        self.tolerance = self.decrease = 0.0
        self.step = np.zeros(way.size)  # The curvatures predict that decrease for this step.
        self.lowest = math.inf  # The caller keeps this at the best value of the search.
        self.wanted, self.found = {_CENTRE}, dict[int, Array]()
        # The Hessian's points move two coordinates each. Their keys come before those of the lines.
        n = self.free.size
        self.corner_count, self.corner_steps = n * (n - 1) // 2, np.zeros(0)
        self.is_mirrored = False
        self.first_mixed = np.zeros(0)  # The first set of corners gave these mixed derivatives.
        self.lines: list[ProbeLine] = []
        # This is the Hessian's softest direction, and the curvature that it predicts there.
        self.softest: tuple[ProbeLine, float] | None = None
        for axis in range(n):
            if earlier is None:
                self._add_line(axis)
            else:
                self.lines.append(earlier.lines[axis].renewed())
                self.wanted.update(self._keys(axis))
        is_inside = np.minimum(-self.below, self.above) > _WIDTH
        if n > 1:
            signs = np.where(np.random.default_rng(n).random(n) < 0.5, 1.0, -1.0)
            self._add_line(np.where(is_inside, signs, self._inwards))
        self.first_suspect = len(self.lines)
        for direction in suspects:
            self._add_line(np.where(is_inside, direction / self.sizes, 0.0))
        self.first_soft = len(self.lines)
        if with_hessian:
            self.measure_hessian()

    @property
    def has_flat_axis(self) -> bool:
        """This is true if the value hardly changes along an axis, as where it levels off."""
        return any(line.is_flat or line.width > _WIDTH for line in self._axes)

    @property
    def level(self) -> float:
        """A result down to this value belongs to the same optimum."""
        return float(self.found[_CENTRE][0]) - _DEPTH * self.tolerance

    def covers(self, place: Array) -> bool:
        way = np.abs(place - self.centre)[self.free] / self.sizes
        return bool((way <= _NEARBY * self._widths).all())

    @property
    def may_step(self) -> bool:
        """This is true if the predicted step is untried, and close by."""
        is_spent = _STEP in self.found or (self.is_renewal and not self.corner_steps.size)
        return not is_spent and self.covers(self.place_of(_STEP))

    @property
    def is_step_true(self) -> bool:
        """This is true if the step has gained as predicted, and so has about hit the optimum."""
        if _STEP not in self.found or self.corner_steps.size:
            return False
        gain = self.found[_CENTRE][0] - self.found[_STEP][0]
        return bool(abs(gain - self.decrease) < _TRUE_STEP * self.decrease)

    @property
    def _widths(self) -> Array:
        return np.array([line.width for line in self._axes])

    @property
    def _axes(self) -> list[ProbeLine]:
        return self.lines[: self.free.size]

    @property
    def _inwards(self) -> Array:
        return np.where(self.above >= -self.below, 1.0, -1.0)

    # Points

    def _add_line(self, direction: int | Array) -> None:
        if isinstance(direction, int) or 0 < np.abs(direction).max() < math.inf:
            unit = direction if isinstance(direction, int) else direction / np.abs(direction).max()
            self.lines.append(ProbeLine(unit))
            self._place_line(len(self.lines) - 1, _WIDTH)

    def _vector(self, line: ProbeLine) -> Array:
        if isinstance(line.direction, int):
            return np.eye(1, self.free.size, line.direction).ravel()
        return line.direction

    def _place_line(self, index: int, width: float) -> None:
        line, vector = self.lines[index], self._vector(self.lines[index])
        moving = np.flatnonzero(vector)
        with np.errstate(over="ignore"):
            ends = np.array([self.below[moving], self.above[moving]]) / vector[moving]
        behind, ahead = -float(ends.min(axis=0).max()), float(ends.max(axis=0).min())
        line.width, line.tries = min(width, max(behind, ahead)), line.tries + 1
        line.offsets, line.terms, line.old_terms = TWO_SIDED, None, None
        if min(behind, ahead) < line.width:
            line.offsets = ONE_SIDED if ahead > behind else -ONE_SIDED
        self.wanted.update(self._keys(index))

    def _keys(self, index: int) -> range:
        first = self.corner_count + POINTS * index
        return range(first, first + self.lines[index].wanted_offsets.size)

    def try_step(self) -> None:
        self.wanted, self.finding = {_STEP}, None

    def measure_hessian(self) -> None:
        self.corner_steps, self.finding = self._inwards * self._widths / 8, None
        self.wanted.update(range(self.corner_count))
        self.found.pop(_STEP, None)

    def _mirror_corners(self) -> None:
        """Measure the opposite corners too, since the mean of both is free of third derivatives."""
        has_room = np.array([line.is_two_sided for line in self._axes])
        self.corner_steps = np.where(has_room, -self.corner_steps, self.corner_steps)
        self.wanted.update(range(self.corner_count))
        self.is_mirrored, self.softest = True, None
        del self.lines[self.first_soft :]

    def place_of(self, key: int) -> Array:
        place, step = self.centre.copy(), np.zeros(self.free.size)
        if key == _STEP:
            step = self.step
        elif key >= self.corner_count:
            index, slot = divmod(key - self.corner_count, POINTS)
            line = self.lines[index]
            step = line.wanted_offsets[slot] * line.width * self._vector(line)
        elif key != _CENTRE:
            row = (1 + math.isqrt(1 + 8 * key)) // 2  # The keys go by rows of the lower triangle.
            pair = [row, key - row * (row - 1) // 2]
            step[pair] = self.corner_steps[pair]
        place[self.free] += step * self.sizes
        return place

    def record(self, key: int, outputs: Outputs | None) -> None:
        """Take in the objective and constraints of a wanted point, or None if it has none."""
        if outputs is None or self.output_count not in (0, outputs.count):
            self.finding = Finding.UNSUITED
            return
        self.found[key], self.output_count = outputs.packed, outputs.count
        self.wanted.discard(key)
        if not self.wanted:
            with np.errstate(all="ignore"):
                self.finding = self._judge()

    # Judging

    def _judge(self) -> Finding | None:
        """Return the finding, or None if more points are wanted first."""
        new = [index for index, line in enumerate(self.lines) if line.terms is None]
        for index in new:
            outputs = np.array([self.found[key] for key in self._keys(index)])
            self.lines[index].fit(outputs - self.found[_CENTRE])
        slopes = np.array([line.slopes for line in self._axes])
        rounding = (
            4 * _EPSILON * (np.abs(self.found[_CENTRE]) + np.abs(self.coordinates) @ np.abs(slopes))
        )
        if not (np.isfinite(slopes).all() and all(self._suits(index, rounding) for index in new)):
            return Finding.UNSUITED
        if self.corner_steps.size and (8 * np.abs(self.corner_steps) > self._widths).any():
            self.measure_hessian()  # The corners lie beyond a line that has been narrowed.
        if self.wanted:
            return None
        if self.free.size > 1 and not self._is_differentiable(slopes, rounding):
            return Finding.UNSUITED
        return self._judge_optimality(slopes, rounding)

    def _suits(self, index: int, rounding: Array) -> bool:
        """Return whether a line is smooth, or may prove so at the other width that it is given."""
        line = self.lines[index]
        assert line.terms is not None
        linear, square, cubic, quartic = line.terms
        is_sharp = (
            np.abs(quartic) > _KINK * np.abs(square) + _SKEW * np.abs(linear) + _FLAT * rounding
        )
        is_kinked = bool((is_sharp & (square * quartic < 0)).any())
        change = np.abs(line.terms).max(axis=0)
        line.is_flat = bool((change <= _FLAT * rounding).all())
        if line.tries == _MOST_TRIES:
            return not is_kinked
        # Terms beyond the fourth would bias the slope of a line that is far from a parabola.
        is_bent = (np.abs(cubic) > _BENT * np.abs(square)) & (
            np.abs(square) > _RESIZING**2 * _VISIBLE * rounding
        )
        if (is_kinked or is_bent.any()) and line.width <= _WIDTH:
            self._place_line(index, line.width / _RESIZING)
        elif (change <= _VISIBLE * rounding).all():
            if line.width < _WIDTH / _RESIZING * 1.5 and line.tries > 1:
                return False  # It looks sharp from afar, and shows nothing from nearby.
            self._place_line(index, min(line.width * _RESIZING, 1.0))
        else:
            return not is_kinked
        return True

    def _is_differentiable(self, slopes: Array, rounding: Array) -> bool:
        """Return whether the axes explain the slope of the diagonal, as they do not in a corner."""
        line = self.lines[self.free.size]
        vector, narrowest = self._vector(line), min(one.width for one in self.lines)
        bends = np.abs(line.curvatures) * line.width + sum(
            np.abs(one.curvatures) * one.width for one in self._axes
        )
        slack = _SKEW * (np.abs(vector) @ np.abs(slopes) + bends) + _FLAT * rounding / narrowest
        return bool((np.abs(line.slopes - vector @ slopes) <= slack).all())

    def _judge_optimality(self, slopes: Array, rounding: Array) -> Finding | None:
        curvatures = np.array([line.curvatures for line in self._axes])
        is_flat = np.array([line.is_flat for line in self._axes])
        if is_flat.all():
            return Finding.UNSUITED
        slopes[is_flat] = curvatures[is_flat] = 0.0
        # The first step gives the multipliers, and the second has the Lagrangian's curvature.
        metric = np.full(
            is_flat.size, max(np.abs(slopes[:, 0]).max(), np.abs(curvatures[:, 0]).max())
        )
        weights = np.append(1.0, self._newton_step(slopes, metric).multipliers)
        metric = np.maximum(np.abs(curvatures @ weights), np.abs(slopes) @ weights)
        metric = np.where(metric > 0, metric, metric.max())
        step, multipliers, _, _ = self._newton_step(slopes, metric)
        weights = np.append(1.0, multipliers)
        self.step, self.decrease = step, float(-slopes[:, 0] @ step - metric @ step**2 / 2)

        # A start that is far too large says nothing of the digits that matter at the optimum.
        shares = np.minimum(np.maximum(np.abs(self.coordinates), 1 / self.sizes), 1.0)
        scale = min(float((metric * shares**2).min()), float(metric @ self.way**2))
        error = float(rounding @ weights)
        # Rounding blurs each slope, and no step can be shorter than a coordinate's last digit.
        blurs = (16 * error / self._widths) ** 2 / metric
        blurs += metric * (8 * _EPSILON * self.coordinates) ** 2
        blur = float(blurs[~is_flat].sum())
        self.tolerance = _TOLERANCE * scale + _LAST_DIGITS * error / (4 * _EPSILON) + blur
        suspects = self.lines[self.first_suspect :]
        if not (
            self.decrease <= self.tolerance
            and all(self._is_level(one, weights) for one in suspects)
        ):
            return Finding.NOT_YET
        is_pressed = self._is_on_bound & (step == 0) & (np.abs(slopes @ weights) > _SKEW * metric)
        tangents = np.flatnonzero(~(is_pressed | is_flat))
        if self.softest is not None:
            # A valley that bends away from the straight line may fall much further along its floor.
            line, predicted = self.softest
            is_straight = abs(float(line.curvatures @ weights) - predicted) <= _MISFIT * predicted
            if is_straight or line.is_flat:
                return Finding.OPTIMUM
            if not self.is_mirrored:
                self._mirror_corners()
                return None
            is_level = abs(line.slopes @ weights) <= _NO_SLOPE * self.tolerance
            return Finding.OPTIMUM if is_level else Finding.UNSUITED
        if not tangents.size:
            return Finding.OPTIMUM
        if self.corner_steps.size or self.free.size == 1:
            return self._judge_hessian(slopes, curvatures, weights, metric, tangents)
        if not multipliers.any() and (curvatures[tangents, 0] < 0).any():
            return Finding.NOT_YET
        is_tiny = self.decrease <= _STRICT_TOLERANCE * scale + blur
        return Finding.OPTIMUM if is_tiny else Finding.NEEDS_HESSIAN

    @property
    def _is_on_bound(self) -> Array:
        return np.asarray(np.minimum(-self.below, self.above) < _ON_BOUND)

    def _newton_step(self, slopes: Array, metric: Array) -> ConstrainedStep:
        """Return the step of the diagonal model, within the bounds and linearised constraints."""
        normals, values = slopes[:, 1:], self.found[_CENTRE][1:]
        excess = np.where(-values < _ON_CONSTRAINT * np.linalg.norm(normals, axis=0), 0.0, values)
        below, above = (
            np.where(np.abs(end) < _ON_BOUND, 0.0, end) for end in (self.below, self.above)
        )

        def solve(columns: Array, moving: Array) -> Array:
            return np.asarray(columns * (moving / metric)[:, None])

        step = constrained_step(slopes[:, 0], normals, excess, solve, (below, above))
        is_held = self._is_on_bound & (np.abs(step.direction) < _ON_BOUND)
        return step._replace(direction=np.where(is_held, 0.0, step.direction))

    def _is_level(self, line: ProbeLine, weights: Array) -> bool:
        """Return whether the Lagrangian can fall by no more than the tolerance along a line."""
        slope, curvature = float(line.slopes @ weights), float(line.curvatures @ weights)
        if line.is_flat:
            return True
        if curvature <= 0:
            return (abs(slope) - curvature * line.width / 2) * line.width <= self.tolerance
        return slope * slope / (2 * curvature) <= self.tolerance

    def _judge_hessian(
        self, slopes: Array, curvatures: Array, weights: Array, metric: Array, tangents: Array
    ) -> Finding | None:
        gradient, hessian = slopes @ weights, np.diag(curvatures @ weights)
        if self.corner_count:
            rows, columns = np.tril_indices(self.free.size, -1)
            steps = self.corner_steps
            pairs = zip(self._axes, steps.tolist(), strict=True)
            alone = np.array([line.change_at(step) for line, step in pairs]) @ weights
            values = (
                np.array([self.found[key] for key in range(self.corner_count)])
                - self.found[_CENTRE]
            ) @ weights
            mixed = (values - alone[rows] - alone[columns]) / (steps[rows] * steps[columns])
            if self.is_mirrored:
                mixed = (self.first_mixed + mixed) / 2
            else:
                self.first_mixed = mixed
            hessian[rows, columns] = hessian[columns, rows] = mixed
        # The basis spans the directions that keep the active constraints, scaled to unit curvature.
        basis = np.eye(metric.size)[:, tangents] / np.sqrt(metric[tangents])
        normals = slopes[:, 1:][:, weights[1:] > 0].T @ basis
        if normals.size:
            basis = basis @ np.linalg.svd(normals)[2][np.linalg.matrix_rank(normals) :].T
        if not np.isfinite(reduced := basis.T @ hessian @ basis).all():
            return Finding.UNSUITED
        eigenvalues, axes = np.linalg.eigh(reduced)
        along = gradient @ basis @ axes
        newton = along / np.maximum(np.abs(eigenvalues), _SOFTEST)
        is_soft = eigenvalues < _SOFT
        self.decrease = float(along[~is_soft] @ newton[~is_soft] / 2)
        self.step = (-basis @ axes[:, ~is_soft] @ newton[~is_soft]).clip(self.below, self.above)
        # The search may have made the predicted gain in the meantime.
        gained = max(float(self.found[_CENTRE][0]) - self.lowest, 0.0)
        if 0.99 * self.decrease - gained > self.tolerance:
            return Finding.NOT_YET
        if not is_soft.any():
            return Finding.OPTIMUM
        self._add_line(basis @ axes[:, 0])
        softest = self._vector(self.lines[-1])
        self.softest = self.lines[-1], float(softest @ hessian @ softest)
        if is_soft.sum() > 1:
            self._add_line(basis @ axes[:, is_soft] @ newton[is_soft])
        return None
