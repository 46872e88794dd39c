"""The steps of Levenberg and Marquardt, of any length, within bounds and linear constraints."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem.quadratic import BoundDistances, constrained_step
from ...problem.types import Array
from .point import FitSample

_SHIFTS = np.geomspace(1e-22, 1e12, 137)[:, None]  # over the largest squared singular value
_LEAST_SHIFT = 1e-11  # among constraints, whose dual needs the inverse
_CORRECTIONS = 4  # of a step, for the curvature along it
_USED = 0.1  # of the shift: a squared singular value that a step hardly damps away
_RELAXATIONS = 4
_MARGIN = 1e-10  # in units, so that a step ends on the feasible side


class ResidualModel(NamedTuple):
    """A step z along `columns`, in units, adds z @ slopes + (directions @ z)**2 @ bends."""

    at_centre: Array  # the outputs; under noise, as all results together say
    columns: Array
    slopes: Array
    directions: Array
    bends: Array


class DampedStep(NamedTuple):
    z: Array
    gain: float  # in the value
    multipliers: Array


class LevenbergPath:
    """It lives in the singular vectors of the weighted Jacobian. ``room`` is in units."""

    def __init__(self, centre: FitSample, model: ResidualModel, room: BoundDistances) -> None:
        self.columns, self.directions = model.columns, model.directions
        self.room = below, above = room[0][self.columns], room[1][self.columns]
        self.excess, self.normals = (
            model.at_centre[centre.count :],
            model.slopes[:, centre.count :].copy(),
        )
        slopes, residuals = centre.weigh(model.slopes), centre.weigh(model.at_centre)
        gradient = slopes @ residuals
        is_pressed = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
        self.moving = ~is_pressed | bool(self.excess.size)
        slopes[~self.moving] = 0.0
        self.axes, self.sizes, left = np.linalg.svd(slopes, full_matrices=False)
        self.axes[~slopes.any(axis=1)] = 0.0  # not even rounding moves what has no effect
        self.along, self.bends = left @ residuals, centre.weigh(model.bends) @ left.T
        self.normal_bends = model.bends[:, centre.count :]
        self.lengths = np.linalg.norm(self._damped(self.along, _SHIFTS * self._scale), axis=1)

    @property
    def _scale(self) -> float:
        return float(self.sizes[0] ** 2) or 1.0

    def _damped(self, along: Array, shift: Array | float) -> Array:
        step: Array = -self.sizes * along / (self.sizes**2 + shift)
        return step

    def _shift(self, length: float) -> float:
        log = np.interp(-math.log(length), -np.log(self.lengths + 1e-300), np.log(_SHIFTS[:, 0]))
        return math.exp(log) * self._scale

    def rank(self, length: float) -> int:
        """The number of singular vectors that a step of that length goes along."""
        return max(int(np.count_nonzero(self.sizes**2 > _USED * self._shift(length))), 1)

    def unseen_part(self, z: Array, length: float) -> Array:
        """What changes no residual, up to that length. It undoes steps along too few columns."""
        part: Array = (z - self.axes @ (z @ self.axes)) * self.moving
        return part * min(float(length / (np.linalg.norm(part) or 1.0)), 1.0)

    def step(self, length: float) -> DampedStep:
        """The best one of about that length, or a shorter one if that reaches the optimum."""
        shift = self._shift(length)
        z, multipliers = self._solve(self.along, self.excess, shift, length)
        # What a constraint takes from the step's length may be spent along it.
        for _ in range(_RELAXATIONS if multipliers.any() else 0):
            if (share := float(np.linalg.norm(z)) / length) > 0.5:
                break
            shift *= max(share, 1e-3)
            z, multipliers = self._solve(self.along, self.excess, shift, length)
        change = float(np.linalg.norm(z))
        for _ in range(_CORRECTIONS if self.bends.size else 0):
            squares = (self.directions @ z) ** 2
            bent = self.along + squares @ self.bends, self.excess + squares @ self.normal_bends
            new = self._solve(*bent, shift, length)[0]
            if not (last := float(np.linalg.norm(new - z))) < change:
                break
            z, change = new, last
        moved = self.sizes * (z @ self.axes) + (self.directions @ z) ** 2 @ self.bends
        return DampedStep(z, float(-moved @ (2 * self.along + moved)), multipliers)

    def _solve(self, along: Array, excess: Array, shift: float, length: float) -> tuple[Array, ...]:
        z, (below, above) = self.axes @ self._damped(along, shift), self.room
        if ((below <= z) & (z <= above)).all() and (excess + z @ self.normals <= 0).all():
            return z, np.zeros(excess.size)
        shift = max(shift, _LEAST_SHIFT * self._scale)

        def solve(columns: Array, moving: Array) -> Array:
            mask = (moving & self.moving)[:, None]
            within = self.axes.T @ (columns * mask)
            inverse = self.axes @ (within / (self.sizes**2 + shift)[:, None])
            if self.sizes.size < z.size:
                inverse += (columns * mask - self.axes @ within) / shift
            return np.asarray(inverse * mask / 2)

        gradient = 2 * self.axes @ (self.sizes * along)
        inside = excess + _MARGIN * np.linalg.norm(self.normals, axis=0)
        step = constrained_step(gradient, self.normals, inside, solve, self.room)
        share = 2 * length / max(float(np.linalg.norm(step.direction)), 2 * length)
        return share * step.direction, step.multipliers * step.is_consistent
