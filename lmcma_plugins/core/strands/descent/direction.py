"""From slopes to a direction: a quasi-Newton step that respects the linearised constraints."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...results.scores import penalty
from ...stored import stored
from ...types import Array

Solve = Callable[[Array, Array], Array]  # the inverse Hessian of some coordinates, times slopes

_MOST_PASSES = 8  # the next step holds whatever these have not
_STIFFNESS = 2.0  # of the penalty, over the curvature that the model has across a constraint
_SLACK = 1e-11  # steps aim this far inside, in first step sizes, so that rounding stays feasible
_MOST_SLACK = 1e-8  # a broken constraint is overshot by its violation, up to this
_CONTRADICTION = 1e5  # prices this far above their demand come from the ridge alone
_RIDGE = 1e-10  # lets constraints repeat or contradict each other


@stored("heading", "direction slopes prices stiffness margins")
@dataclass
class Heading:
    """A direction, and the augmented Lagrangian that judges points along it."""

    direction: Array
    slopes: Array  # of that merit
    prices: Array
    stiffness: Array
    margins: Array

    def merit(self, values: Array) -> float:
        if not self.prices.size:
            return float(values[0])
        return float(values[0]) + penalty(values[1:] + self.margins, self.prices, self.stiffness)


def find_heading(
    values: Array, slopes: Array, solve: Solve, room: tuple[Array, Array], clearance: Array
) -> Heading:
    """``clearance`` is how far along each coordinate a point must stay from the constraints.

    Coordinates that would leave their ``room`` are held, and the others are solved for again.
    """
    normals, (below, above) = slopes[:, 1:], room
    margins = (np.abs(normals) * np.maximum(clearance, _SLACK)[:, None]).max(axis=0)
    margins += np.clip(values[1:], 0.0, _MOST_SLACK * np.abs(normals).max(axis=0))
    excess, held = values[1:] + margins, np.zeros(len(slopes))
    moving = ~(((below >= 0) & (slopes[:, 0] > 0)) | ((above <= 0) & (slopes[:, 0] < 0))) | bool(
        excess.size
    )
    for attempt in range(_MOST_PASSES):
        solved = solve(slopes, moving)
        coupling = normals.T @ solved[:, 1:]
        new_sizes = np.sqrt(np.where(coupling.diagonal() > 0, coupling.diagonal(), np.inf))
        demand = (excess + normals.T @ (held - solved[:, 0])) / new_sizes
        scaled = non_negative_solution(coupling / new_sizes / new_sizes[:, None], demand)
        if attempt and scaled.max(initial=0) > _CONTRADICTION * np.abs(demand).max(initial=0):
            break  # too few coordinates are left to keep the constraints
        sizes, prices = new_sizes, scaled / new_sizes
        wanted = held - solved[:, 0] - solved[:, 1:] @ prices
        direction = wanted.clip(below, above)
        if not (leaving := moving & (direction != wanted)).any():
            break
        downhill = direction * (slopes[:, 0] + normals @ prices) < 0
        held, moving = np.where(leaving & downhill, direction, held), moving & ~leaving
    # On a flat model the first would let a step leave the constraints far behind.
    reach = np.abs(excess) + np.linalg.norm(normals, axis=0) * np.linalg.norm(direction)
    stiffness = np.fmax(_STIFFNESS * np.fmax(1 / sizes**2, prices / reach), 1e-300)
    merit_slopes = slopes[:, 0] + normals @ np.maximum(prices + stiffness * excess, 0.0)
    return Heading(direction, merit_slopes, prices, stiffness, margins)


def non_negative_solution(matrix: Array, demand: Array) -> Array:
    """Minimise x' M x / 2 - demand' x over x >= 0, by Lawson and Hanson's active sets."""
    size = demand.size
    solution, active = np.zeros(size), np.zeros(size, bool)
    if not (np.isfinite(matrix).all() and np.isfinite(demand).all()):
        return solution
    matrix = matrix + _RIDGE * np.eye(size)
    for _ in range(3 * size):
        wanted = np.where(active, 0.0, demand - matrix @ solution)
        if wanted.max() <= 1e-14 * np.abs(solution).max():
            break
        active[wanted.argmax()] = True
        while active.any():
            goal = np.zeros(size)
            goal[active] = np.linalg.solve(matrix[np.ix_(active, active)], demand[active])
            blocking = np.flatnonzero(goal < 0)
            if not blocking.size:
                solution = goal
                break
            shares = solution[blocking] / (solution - goal)[blocking]
            solution += shares.min() * (goal - solution)
            active[blocking[shares.argmin()]] = False
            solution = np.maximum(solution, 0.0) * active
    return solution
