"""The search direction is a step of sequential quadratic programming."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.evaluation import Outputs, penalty
from ...problem.quadratic import BoundDistances, Solve, constrained_step, identity
from ...problem.types import Array

# A penalty parameter is this many times the model's curvature across its constraint.
_PENALTY = 6.0
_SLACK = 1e-11  # Steps aim this many units inside, so that they are feasible after rounding.
_MOST_SLACK = 1e-8  # A broken constraint is overshot by its violation, up to this many units.
_OVERSHOOT = 0.05  # A restoration aims inside a constraint by this share of its violation.
_OPPOSITE = 1 - 1e-9  # Two normals with a cosine below minus this are the sides of one band.
_THIN = 1e-4  # A band of fewer units than this is an equality with its tolerance.
_ELASTICITY = 0.01  # Contradictory constraints give way by this much for each unit of multiplier.
_LONGEST_RESTORATION = 1e4  # A step to feasibility spans at most this many units.


@dataclass
class SearchDirection:
    """This holds a direction, and the augmented Lagrangian that is the merit function along it."""

    vector: Array
    slopes: Array  # This is the gradient of the merit function.
    multipliers: Array
    penalties: Array  # Each constraint has its own penalty parameter.
    margins: Array  # A step aims this far inside each constraint.
    normals: Array  # Each column is the gradient of a constraint.

    def merit(self, outputs: Outputs) -> float:
        if not self.multipliers.size:
            return outputs.value
        excess = outputs.constraints + self.margins
        return outputs.value + penalty(excess, self.multipliers, self.penalties)

    def distance_outside(self, constraints: Array) -> float:
        """Return the distance to the most broken constraint in units, by the anchor's slopes."""
        return float((constraints / _lengths(self.normals)).max(initial=0))

    def restoration(self, constraints: Array, distances: BoundDistances) -> Array:
        """Return the shortest step from these values to feasibility, by the anchor's slopes."""
        wanted = np.maximum(self.margins, _OVERSHOOT * constraints)
        excess = constraints + _centred(wanted, constraints, self.normals)
        step = constrained_step(0 * self.slopes, self.normals, excess, identity, distances)
        return step.direction


def search_direction(
    outputs: Outputs, slopes: Outputs, solve: Solve, distances: BoundDistances, clearance: Array
) -> SearchDirection:
    """Return the SQP step, which stays ``clearance`` from the constraints along each coordinate."""
    slope, normals = slopes.objective, slopes.constraints
    margins = (np.abs(normals) * np.maximum(clearance, _SLACK)[:, None]).max(axis=0)
    margins += np.clip(outputs.constraints, 0.0, _MOST_SLACK * np.abs(normals).max(axis=0))
    margins = _centred(margins, outputs.constraints, normals, always=bool(clearance.any()))
    margins -= _unavoidable_violation(outputs.constraints + margins, normals, distances)
    excess = outputs.constraints + margins
    direction, multipliers, sizes, _ = constrained_step(slope, normals, excess, solve, distances)
    # On a flat model, a penalty from the curvature alone would let a step go far outside.
    reach = np.abs(excess) + np.linalg.norm(normals, axis=0) * np.linalg.norm(direction)
    penalties = np.fmax(_PENALTY * np.fmax(1 / sizes**2, multipliers / reach), 1e-300)
    merit_slopes = slope + normals @ np.maximum(multipliers + penalties * excess, 0.0)
    return SearchDirection(direction, merit_slopes, multipliers, penalties, margins, normals)


def _lengths(normals: Array) -> Array:
    """Return the norms as divisors: inf for a constraint without a slope, which then drops out."""
    lengths = np.linalg.norm(normals, axis=0)
    return np.where(lengths > 0, lengths, np.inf)


def _centred(margins: Array, constraints: Array, normals: Array, always: bool = False) -> Array:
    """Return margins that aim a step from afar at the middle of a thin band between constraints.

    A step from inside may go to the band's edge, or a chance point there would beat the optimum.
    """
    if constraints.size < 2:
        return margins
    lengths = _lengths(normals)
    units, depths = normals / lengths, -constraints / lengths
    widths = np.where(units.T @ units < -_OPPOSITE, depths + depths[:, None], np.inf).min(axis=0)
    is_thin = widths < np.maximum(_THIN, 2 * margins / lengths)
    deepest = np.minimum(np.inf if always else margins + constraints.clip(0), widths * lengths / 2)
    return np.where(is_thin, deepest, margins)


def _unavoidable_violation(excess: Array, normals: Array, distances: BoundDistances) -> Array:
    """Return the violations that a compromise leaves, if the linearised constraints conflict."""
    if excess.max(initial=0) <= 0:
        return np.zeros(excess.size)
    level = np.zeros(len(normals))
    step = constrained_step(level, normals, excess, identity, distances)
    if not step.is_consistent or np.abs(step.direction).max() > _LONGEST_RESTORATION:
        step = constrained_step(level, normals, excess, identity, distances, _ELASTICITY)
        share = min(1.0, _LONGEST_RESTORATION / np.abs(step.direction).max(initial=1e-300))
        left: Array = np.maximum(excess + share * normals.T @ step.direction, 0.0)
        return left
    return np.zeros(excess.size)
