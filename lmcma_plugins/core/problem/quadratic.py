"""This module minimizes a convex quadratic under linear constraints and bounds, by its dual."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .types import Array

# solve(columns, moving) returns H^-1 columns, for the Hessian H of the moving coordinates.
Solve = Callable[[Array, Array], Array]
BoundDistances = tuple[Array, Array]  # These steps lead to the lower and to the upper bounds.

_FEW_COORDINATES = 128  # Up to this n, bounds are treated as constraints, which is exact.
_FAR = 1e100  # A bound that is this far away counts as missing.
_MOST_PASSES = 16
_RIDGE = 1e-10  # The ridge lets constraints repeat or contradict each other.
_CONTRADICTION = 1e5  # Multipliers this many times the violation come from the ridge alone.


class ConstrainedStep(NamedTuple):
    direction: Array
    multipliers: Array
    sizes: Array  # Each constraint's normal a has the size sqrt(a' H^-1 a).
    is_consistent: bool  # This is false if no step satisfies all constraints.


def identity(columns: Array, moving: Array) -> Array:
    product: Array = columns * moving[:, None]
    return product


def constrained_step(
    gradient: Array,
    normals: Array,
    excess: Array,
    solve: Solve,
    distances: BoundDistances,
    elasticity: float = 0.0,
) -> ConstrainedStep:
    """Return the d that minimizes gradient' d + d' H d / 2 subject to excess + normals' d <= 0.

    With an ``elasticity``, each constraint is relaxed by that much for each unit of its multiplier.
    """
    count, (below, above) = excess.size, distances
    relaxation = np.full(count, elasticity)
    if gradient.size > _FEW_COORDINATES:
        return _holding_bounds(gradient, normals, excess, relaxation, solve, distances)
    unbounded = np.full(gradient.size, -np.inf), np.full(gradient.size, np.inf)
    step = _holding_bounds(gradient, normals, excess, relaxation, solve, unbounded)
    if ((below <= step.direction) & (step.direction <= above)).all():
        return step
    unit, has_lower, has_upper = np.eye(gradient.size), below > -_FAR, above < _FAR
    normals = np.hstack([normals, -unit[:, has_lower], unit[:, has_upper]])
    excess = np.concatenate([excess, below[has_lower], -above[has_upper]])
    relaxation = np.pad(relaxation, (0, excess.size - count))
    step = _holding_bounds(gradient, normals, excess, relaxation, solve, unbounded)
    direction = step.direction.clip(below, above)
    return ConstrainedStep(
        direction, step.multipliers[:count], step.sizes[:count], step.is_consistent
    )


def _holding_bounds(
    gradient: Array,
    normals: Array,
    excess: Array,
    relaxation: Array,
    solve: Solve,
    distances: BoundDistances,
) -> ConstrainedStep:
    """Solve repeatedly, and each time hold the coordinates that would cross their bounds."""
    columns, (below, above) = np.column_stack([gradient, normals]), distances
    is_pressed = ((below >= 0) & (gradient > 0)) | ((above <= 0) & (gradient < 0))
    held = np.zeros(gradient.size)
    moving = np.ones(gradient.size, bool) if excess.size else ~is_pressed
    for attempt in range(_MOST_PASSES):
        solved = solve(columns, moving)
        coupling = normals.T @ solved[:, 1:]
        sizes = np.sqrt(np.where(coupling.diagonal() > 0, coupling.diagonal(), np.inf))
        violation = (excess + normals.T @ (held - solved[:, 0])) / sizes
        dual_hessian = coupling / sizes / sizes[:, None] + np.diag(relaxation)
        scaled = non_negative_solution(dual_hessian, violation)
        is_consistent = scaled.max(initial=0) <= _CONTRADICTION * np.abs(violation).max(initial=0)
        if attempt and not is_consistent:
            break  # Too few coordinates are left to satisfy the constraints.
        multipliers = scaled / sizes
        wanted = held - solved[:, 0] - solved[:, 1:] @ multipliers
        step = ConstrainedStep(wanted.clip(below, above), multipliers, sizes, bool(is_consistent))
        if not (leaving := moving & (step.direction != wanted)).any():
            break
        pressed = step.direction * (gradient + normals @ multipliers) < 0
        held, moving = np.where(leaving & pressed, step.direction, held), moving & ~leaving
    return step


def non_negative_solution(matrix: Array, b: Array) -> Array:
    """Minimize x' M x / 2 - b' x over x >= 0, by Lawson and Hanson's active sets."""
    size = b.size
    if not (size and np.isfinite(matrix).all() and np.isfinite(b).all()):
        return np.zeros(size)
    matrix = matrix + _RIDGE * np.eye(size)

    def solved(active: Array, wanted: Array = b) -> Array:
        goal = np.zeros(size)
        goal[active] = np.linalg.solve(matrix[np.ix_(active, active)], wanted[active])
        return goal

    # Hundreds of constraints would take as many rounds to join one by one.
    active = b > 0
    while ((solution := solved(active)) < 0).any():
        active &= solution > 0
    for _ in range(3 * size):
        wanted = np.where(active, 0.0, b - matrix @ solution)
        if wanted.max() <= _RIDGE * solution.max() * 2:  # The ridge allows this much violation.
            break
        active[wanted.argmax()] = True
        while (blocking := np.flatnonzero((goal := solved(active)) < 0)).size:
            shares = solution[blocking] / (solution - goal)[blocking]
            solution += shares.min() * (goal - solution)
            active[blocking[shares.argmin()]] = False
            solution = np.maximum(solution, 0.0) * active
        solution = goal
    refined: Array = np.maximum(solution + solved(active, _RIDGE * solution), 0.0)
    return refined
