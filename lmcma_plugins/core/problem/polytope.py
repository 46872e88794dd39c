"""Linear constraints are known exactly, so no evaluation is spent on finding them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .quadratic import constrained_step, identity
from .space import Space
from .types import Array

_INSIDE = 1e-12  # A projection aims this share of a row's terms inside, to outlast rounding.
_STRICT_SHARE = 1e-7  # A strict polytope keeps only this share of its equalities' tolerance.
_MOST_ROUNDS = 10  # Each round projects again, with the rows that the last one has violated.
# A coordinate within the first share of a step from its bound has its step scaled by the second.
_NEAR_BOUND, _STIFF = 1e-2, 1e-4


@dataclass(frozen=True, eq=False)
class Polytope:
    """The polytope is ``normals @ x <= limits``. Every result lists these constraints first."""

    normals: Array
    limits: Array
    tolerances: Array  # The limit of a row that is one side of an equality includes this tolerance.
    is_strict: bool  # If so, the objective must not be called outside, even for a difference.

    def contains(self, x: Array) -> bool:
        """Return whether x is inside.

        Strict equalities have almost no tolerance, because finite differences lie on them.
        """
        margins = (1 - _STRICT_SHARE) * self.tolerances if self.is_strict else 0.0
        return bool((self.normals @ x <= self.limits - margins).all())

    def nearest(self, x: Array, space: Space, steps: Array, clearance: float = 0.0) -> Array:
        """Return the nearest x inside, with ``clearance`` steps to spare along every coordinate."""
        spare = _INSIDE * np.abs(x) + (_INSIDE + clearance) * steps
        margins = np.where(self.tolerances > 0, self.tolerances, np.abs(self.normals) @ spare)
        rows, inside = self.tolerances > 0, x
        for _ in range(_MOST_ROUNDS):
            violated = self.normals @ inside > self.limits - margins
            if not violated.any() or (inside is not x and rows[violated].all()):
                break
            rows = rows | violated
            inside = self._projected(x, rows, margins[rows], space, steps)
        return inside

    def on_equalities(self, x: Array, space: Space, steps: Array) -> Array:
        """Project the x of a finite difference onto the equalities.

        The projection is smooth, since it hardly moves the coordinates that are at their bounds.
        """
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
            distances = (space.lower - x)[free] / unit, (space.upper - x)[free] / unit
            excess = normals @ x - self.limits[rows] + margins
            scaled_normals = (normals[:, free] * unit).T
            step = constrained_step(0 * unit, scaled_normals, excess, identity, distances)
            moved[free] += step.direction * unit
        return moved.clip(space.lower, space.upper) if np.isfinite(moved).all() else x
