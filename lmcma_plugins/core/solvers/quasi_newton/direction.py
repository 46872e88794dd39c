"""From slopes to a direction: a step of sequential quadratic programming."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.evaluation import Outputs, penalty
from ...problem.quadratic import BoundDistances, Solve, constrained_step, identity
from ...problem.types import Array

_PENALTY = 6.0  # the penalty parameter, over the curvature that the model has across a constraint
_SLACK = 1e-11  # steps aim this far inside, in first step sizes, so that rounding stays feasible
_MOST_SLACK = 1e-8  # a broken constraint is overshot by its violation, up to this
_OVERSHOOT = 0.05  # of its violation, by which a restoration aims inside a constraint
_OPPOSITE = 1 - 1e-9  # the cosine of two normals that are the sides of one band
_THIN = 1e-4  # in first step sizes: such a band is an equality with its tolerance
_ELASTICITY = 0.01  # of constraints that contradict each other
_LONGEST_RESTORATION = 1e4  # in first step sizes


@dataclass
class SearchDirection:
    """A direction, and the augmented Lagrangian that judges points along it."""

    vector: Array
    slopes: Array  # of that merit
    multipliers: Array
    penalties: Array  # the penalty parameter of each constraint
    margins: Array  # by which a step aims inside each
    normals: Array  # their gradients, one a column

    def merit(self, outputs: Outputs) -> float:
        if not self.multipliers.size:
            return outputs.value
        excess = outputs.constraints + self.margins
        return outputs.value + penalty(excess, self.multipliers, self.penalties)

    def distance_outside(self, constraints: Array) -> float:
        """In first step sizes, by the slopes at the anchor."""
        return float((constraints / _lengths(self.normals)).max(initial=0))

    def restoration(self, constraints: Array, room: BoundDistances) -> Array:
        """The shortest step from these values back inside, by the slopes at the anchor."""
        wanted = np.maximum(self.margins, _OVERSHOOT * constraints)
        excess = constraints + _centred(wanted, constraints, self.normals)
        return constrained_step(0 * self.slopes, self.normals, excess, identity, room).direction


def search_direction(
    outputs: Outputs, slopes: Outputs, solve: Solve, room: BoundDistances, clearance: Array
) -> SearchDirection:
    """``clearance`` is how far along each coordinate a point must stay from the constraints."""
    slope, normals = slopes.objective, slopes.constraints
    margins = (np.abs(normals) * np.maximum(clearance, _SLACK)[:, None]).max(axis=0)
    margins += np.clip(outputs.constraints, 0.0, _MOST_SLACK * np.abs(normals).max(axis=0))
    margins = _centred(margins, outputs.constraints, normals, always=bool(clearance.any()))
    margins -= _out_of_reach(outputs.constraints + margins, normals, room)
    excess = outputs.constraints + margins
    direction, multipliers, sizes, _ = constrained_step(slope, normals, excess, solve, room)
    # On a flat model the first would let a step leave the constraints far behind.
    reach = np.abs(excess) + np.linalg.norm(normals, axis=0) * np.linalg.norm(direction)
    penalties = np.fmax(_PENALTY * np.fmax(1 / sizes**2, multipliers / reach), 1e-300)
    merit_slopes = slope + normals @ np.maximum(multipliers + penalties * excess, 0.0)
    return SearchDirection(direction, merit_slopes, multipliers, penalties, margins, normals)


def _lengths(normals: Array) -> Array:
    """To divide by: a constraint without a slope then counts for nothing."""
    lengths = np.linalg.norm(normals, axis=0)
    return np.where(lengths > 0, lengths, np.inf)


def _centred(margins: Array, constraints: Array, normals: Array, always: bool = False) -> Array:
    """Where two constraints leave a thin band, a step from afar aims at its middle.

    One from inside may go to its edge, or else a lucky point there would outrank the optimum.
    """
    if constraints.size < 2:
        return margins
    lengths = _lengths(normals)
    units, depths = normals / lengths, -constraints / lengths
    widths = np.where(units.T @ units < -_OPPOSITE, depths + depths[:, None], np.inf).min(axis=0)
    is_thin = widths < np.maximum(_THIN, 2 * margins / lengths)
    deepest = np.minimum(np.inf if always else margins + constraints.clip(0), widths * lengths / 2)
    return np.where(is_thin, deepest, margins)


def _out_of_reach(excess: Array, normals: Array, room: BoundDistances) -> Array:
    """Where the linearised constraints contradict each other, what a compromise leaves of each."""
    if excess.max(initial=0) <= 0:
        return np.zeros(excess.size)
    level = np.zeros(len(normals))
    step = constrained_step(level, normals, excess, identity, room)
    if not step.is_consistent or np.abs(step.direction).max() > _LONGEST_RESTORATION:
        step = constrained_step(level, normals, excess, identity, room, _ELASTICITY)
        share = min(1.0, _LONGEST_RESTORATION / np.abs(step.direction).max(initial=1e-300))
        left: Array = np.maximum(excess + share * normals.T @ step.direction, 0.0)
        return left
    return np.zeros(excess.size)
