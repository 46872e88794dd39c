"""The least of a convex quadratic under linear constraints and bounds, through its dual."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .types import Array

Solve = Callable[[Array, Array], Array]  # the inverse Hessian of some coordinates, times columns
BoundDistances = tuple[Array, Array]  # the steps to the lower and to the upper bounds

_FEW_COORDINATES = 128  # up to here a bound is a constraint like any other, which is exact
_FAR = 1e100  # a bound that is none
_MOST_PASSES = 16
_RIDGE = 1e-10  # lets constraints repeat or contradict each other
_CONTRADICTION = 1e5  # multipliers this far above their demand come from the ridge alone


class ConstrainedStep(NamedTuple):
    direction: Array
    multipliers: Array  # the constraints' multipliers
    sizes: Array  # of their normals, in the metric of the inverse Hessian
    is_consistent: bool  # or else no step keeps them all


def identity(columns: Array, moving: Array) -> Array:
    product: Array = columns * moving[:, None]
    return product


def constrained_step(
    slope: Array,
    normals: Array,
    excess: Array,
    solve: Solve,
    room: BoundDistances,
    elasticity: float = 0.0,
) -> ConstrainedStep:
    """The step that keeps ``excess + normals.T @ step`` at zero or below.

    With an ``elasticity``, the constraints give way by that much for each unit of their multiplier.
    """
    count, (below, above) = excess.size, room
    give = np.full(count, elasticity)
    if slope.size > _FEW_COORDINATES:
        return _holding_bounds(slope, normals, excess, give, solve, room)
    endless = np.full(slope.size, -np.inf), np.full(slope.size, np.inf)
    step = _holding_bounds(slope, normals, excess, give, solve, endless)
    if ((below <= step.direction) & (step.direction <= above)).all():
        return step
    unit, has_lower, has_upper = np.eye(slope.size), below > -_FAR, above < _FAR
    normals = np.hstack([normals, -unit[:, has_lower], unit[:, has_upper]])
    excess = np.concatenate([excess, below[has_lower], -above[has_upper]])
    give = np.pad(give, (0, excess.size - count))
    step = _holding_bounds(slope, normals, excess, give, solve, endless)
    direction = step.direction.clip(below, above)
    return ConstrainedStep(
        direction, step.multipliers[:count], step.sizes[:count], step.is_consistent
    )


def _holding_bounds(
    slope: Array, normals: Array, excess: Array, give: Array, solve: Solve, room: BoundDistances
) -> ConstrainedStep:
    """Coordinates that would leave their room are held, and the others are solved for again."""
    columns, (below, above) = np.column_stack([slope, normals]), room
    is_pressed = ((below >= 0) & (slope > 0)) | ((above <= 0) & (slope < 0))
    held, moving = np.zeros(slope.size), ~is_pressed | bool(excess.size)
    for attempt in range(_MOST_PASSES):
        solved = solve(columns, moving)
        coupling = normals.T @ solved[:, 1:]
        sizes = np.sqrt(np.where(coupling.diagonal() > 0, coupling.diagonal(), np.inf))
        demand = (excess + normals.T @ (held - solved[:, 0])) / sizes
        scaled = non_negative_solution(coupling / sizes / sizes[:, None] + np.diag(give), demand)
        is_consistent = scaled.max(initial=0) <= _CONTRADICTION * np.abs(demand).max(initial=0)
        if attempt and not is_consistent:
            break  # too few coordinates are left to keep the constraints
        multipliers = scaled / sizes
        wanted = held - solved[:, 0] - solved[:, 1:] @ multipliers
        step = ConstrainedStep(wanted.clip(below, above), multipliers, sizes, bool(is_consistent))
        if not (leaving := moving & (step.direction != wanted)).any():
            break
        pressed = step.direction * (slope + normals @ multipliers) < 0
        held, moving = np.where(leaving & pressed, step.direction, held), moving & ~leaving
    return step


def non_negative_solution(matrix: Array, demand: Array) -> Array:
    """Minimise x' M x / 2 - demand' x over x >= 0, by Lawson and Hanson's active sets."""
    size = demand.size
    if not (size and np.isfinite(matrix).all() and np.isfinite(demand).all()):
        return np.zeros(size)
    matrix = matrix + _RIDGE * np.eye(size)

    def solved(active: Array, wanted: Array = demand) -> Array:
        goal = np.zeros(size)
        goal[active] = np.linalg.solve(matrix[np.ix_(active, active)], wanted[active])
        return goal

    # Hundreds of constraints would take as many rounds to join one by one.
    active = demand > 0
    while ((solution := solved(active)) < 0).any():
        active &= solution > 0
    for _ in range(3 * size):
        wanted = np.where(active, 0.0, demand - matrix @ solution)
        if wanted.max() <= _RIDGE * solution.max() * 2:  # the ridge lets each be broken so far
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
