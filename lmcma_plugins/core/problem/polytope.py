"""Linear constraints. They are known exactly, so no evaluation is spent on finding them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .quadratic import constrained_step, identity
from .space import Space
from .types import Array

_INSIDE = 1e-12  # of a row's terms: a projection aims so far inside, to outlast rounding
_STRICT_SHARE = 1e-7
_MOST_ROUNDS = 10  # in which the rows that a projection has broken join it
_NEAR_BOUND, _STIFF = 1e-2, 1e-4  # of a step: such a coordinate gives way only so much


@dataclass(frozen=True, eq=False)
class Polytope:
    """``normals @ x <= limits``. The constraints of every result begin with these rows."""

    normals: Array
    limits: Array
    tolerances: Array  # within the limits, where a row is one side of an equality
    is_strict: bool  # the objective must not be called outside, even for a difference

    def contains(self, x: Array) -> bool:
        """If it is strict, its equalities have next to no tolerance: differences lie on them."""
        margins = self.is_strict * (1 - _STRICT_SHARE) * self.tolerances
        return bool((self.normals @ x <= self.limits - margins).all())

    def nearest(self, x: Array, space: Space, steps: Array, clearance: float = 0.0) -> Array:
        """The nearest point inside, with ``clearance`` steps to spare along every coordinate."""
        spare = _INSIDE * np.abs(x) + (_INSIDE + clearance) * steps
        margins = np.where(self.tolerances > 0, self.tolerances, np.abs(self.normals) @ spare)
        rows, inside = self.tolerances > 0, x
        for _ in range(_MOST_ROUNDS):
            broken = self.normals @ inside > self.limits - margins
            if not broken.any() or (inside is not x and rows[broken].all()):
                break
            rows = rows | broken
            inside = self._projected(x, rows, margins[rows], space, steps)
        return inside

    def on_equalities(self, x: Array, space: Space, steps: Array) -> Array:
        """For a difference. The map is smooth, since it spares the coordinates at their bounds."""
        rows = self.tolerances > 0
        is_near = np.minimum(x - space.lower, space.upper - x) < _NEAR_BOUND * steps
        steps = np.where(is_near, _STIFF * steps, steps)
        return self._projected(x, rows, self.tolerances[rows], space, steps) if rows.any() else x

    def _projected(
        self, x: Array, rows: Array, margins: Array, space: Space, steps: Array
    ) -> Array:
        free, normals = space.continuous, self.normals[rows]
        unit, moved = steps[free], x.copy()
        if not free.size:
            return x
        with np.errstate(all="ignore"):
            room = (space.lower - x)[free] / unit, (space.upper - x)[free] / unit
            excess = normals @ x - self.limits[rows] + margins
            step = constrained_step(0 * unit, (normals[:, free] * unit).T, excess, identity, room)
            moved[free] += step.direction * unit
        return moved.clip(space.lower, space.upper) if np.isfinite(moved).all() else x
