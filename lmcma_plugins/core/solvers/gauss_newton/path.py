"""The Levenberg-Marquardt path has steps of any length, within bounds and linear constraints."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem.quadratic import BoundDistances, constrained_step
from ...problem.types import Array
from .point import FitSample

# These are the shifts s in (J'J + s I) z = -J'r, relative to the largest squared singular value.
_SHIFTS = np.geomspace(1e-22, 1e12, 137)[:, None]
_LOG_SHIFTS = np.log(_SHIFTS[:, 0])
# With constraints the shift is at least this, since the dual needs the inverse.
_LEAST_SHIFT = 1e-11
_CORRECTIONS = 4  # A step is corrected this many times for the curvature along it.
_USED = 0.1  # A step uses the singular vectors whose squared value exceeds this share of the shift.
_RELAXATIONS = 4
_AT_BOUND = 1e-12  # Rounding leaves a point this many units from the bound that it is on.
_MARGIN = 1e-10  # A step aims this many units inside, so that it ends on the feasible side.


class ResidualModel(NamedTuple):
    """This models the outputs around the centre.

    A step z along `columns`, in units, adds z @ slopes + (directions @ z)**2 @ curvatures.
    """

    at_centre: Array  # Under noise, these outputs are estimated from all results together.
    columns: Array
    slopes: Array
    directions: Array
    curvatures: Array


class DampedStep(NamedTuple):
    z: Array
    decrease: float  # The model predicts this decrease of the value.
    multipliers: Array


class LevenbergPath:
    """The path is computed from the SVD of the weighted Jacobian. All lengths are in units."""

    def __init__(self, centre: FitSample, model: ResidualModel, distances: BoundDistances) -> None:
        self.columns, self.directions = model.columns, model.directions
        below, above = distances[0][self.columns], distances[1][self.columns]
        self.bound_distances = below, above
        self.excess = model.at_centre[centre.count :]
        self.normals = model.slopes[:, centre.count :].copy()
        slopes, residuals = centre.weigh(model.slopes), centre.weigh(model.at_centre)
        gradient = slopes @ residuals
        is_at_active_bound = np.where(gradient > 0, -below, above) <= _AT_BOUND
        is_at_active_bound &= gradient != 0
        self.moving = ~is_at_active_bound | bool(self.excess.size)
        slopes[~self.moving] = 0.0
        self.gradient, self.norms = gradient * self.moving, np.linalg.norm(slopes, axis=1)
        self.axes, self.sizes, left = np.linalg.svd(slopes, full_matrices=False)
        # Not even rounding may move a coordinate that has no effect.
        self.axes[~slopes.any(axis=1)] = 0.0
        self.along, self.curvatures = left @ residuals, centre.weigh(model.curvatures) @ left.T
        self.constraint_curvatures = model.curvatures[:, centre.count :]
        self._squares, self._scale = self.sizes**2, float(self.sizes[0] ** 2) or 1.0
        lengths = np.linalg.norm(self._damped(self.along, _SHIFTS * self._scale), axis=1)
        self._shortness = -np.log(lengths + 1e-300)  # This grows with the shift.

    def _damped(self, along: Array, shift: Array | float) -> Array:
        step: Array = -self.sizes * along / (self._squares + shift)
        return step

    def _shift(self, length: float) -> float:
        log = np.interp(-math.log(length), self._shortness, _LOG_SHIFTS)
        return math.exp(log) * self._scale

    def rank(self, length: float) -> int:
        """Return the number of singular vectors that a step of that length goes along."""
        return max(int(np.count_nonzero(self._squares > _USED * self._shift(length))), 1)

    def null_space_part(self, z: Array, length: float) -> Array:
        """Return the part of z that changes no residual, shortened to at most that length.

        The caller uses it to undo steps that were taken while too few columns were known.
        """
        part: Array = (z - self.axes @ (z @ self.axes)) * self.moving
        return part * min(float(length / (np.linalg.norm(part) or 1.0)), 1.0)

    def along_best_axis(self) -> DampedStep:
        """Return the undamped step along the one coordinate that lowers the value most."""
        norms = np.where(self.norms > 0, self.norms, np.inf)
        moves = (-self.gradient / norms**2).clip(*self.bound_distances)
        decreases = -moves * (2 * self.gradient + moves * self.norms**2)
        z = np.where(np.arange(moves.size) == decreases.argmax(), moves, 0.0)
        return DampedStep(z, float(decreases.max()), np.zeros(self.excess.size))

    def step(self, length: float) -> DampedStep:
        """Return the best step of about that length, or a shorter one that reaches the optimum."""
        shift = self._shift(length)
        z, multipliers = self._solve(self.along, self.excess, shift, length)
        # If a constraint or a bound has shortened the step, a lower shift lets it go along that.
        below, above = self.bound_distances
        is_blocked = self.moving & (np.minimum(z - below, above - z) <= _MARGIN)
        is_shortened = np.count_nonzero(multipliers) or np.count_nonzero(is_blocked)
        for _ in range(_RELAXATIONS if is_shortened else 0):
            if (share := float(np.linalg.norm(z)) / length) > 0.5:
                break
            shift *= max(share, 1e-3)
            z, multipliers = self._solve(self.along, self.excess, shift, length)
        change = float(np.linalg.norm(z))
        for _ in range(_CORRECTIONS if self.curvatures.size else 0):
            squares = (self.directions @ z) ** 2
            corrected = (
                self.along + squares @ self.curvatures,
                self.excess + squares @ self.constraint_curvatures,
            )
            new = self._solve(*corrected, shift, length)[0]
            if not (last := float(np.linalg.norm(new - z))) < change:
                break
            z, change = new, last
        moved = self.sizes * (z @ self.axes) + (self.directions @ z) ** 2 @ self.curvatures
        return DampedStep(z, float(-moved @ (2 * self.along + moved)), multipliers)

    def _solve(self, along: Array, excess: Array, shift: float, length: float) -> tuple[Array, ...]:
        z, (below, above) = self.axes @ self._damped(along, shift), self.bound_distances
        is_in_box = np.count_nonzero((below <= z) & (z <= above)) == z.size  # `all` is slower.
        if is_in_box and (not excess.size or (excess + z @ self.normals <= 0).all()):
            return z, np.zeros(excess.size)
        shift = max(shift, _LEAST_SHIFT * self._scale)

        def solve(columns: Array, moving: Array) -> Array:
            mask = (moving & self.moving)[:, None]
            within = self.axes.T @ (columns * mask)
            inverse = self.axes @ (within / (self._squares + shift)[:, None])
            if self.sizes.size < z.size:
                inverse += (columns * mask - self.axes @ within) / shift
            return np.asarray(inverse * mask / 2)

        gradient = 2 * self.axes @ (self.sizes * along)
        inside = excess + _MARGIN * np.linalg.norm(self.normals, axis=0)
        step = constrained_step(gradient, self.normals, inside, solve, self.bound_distances)
        share = 2 * length / max(float(np.linalg.norm(step.direction)), 2 * length)
        return share * step.direction, step.multipliers * step.is_consistent
