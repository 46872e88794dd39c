"""A worker moves a forbidden point onto the boundary, which costs only calls of the constraints."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...core import Array

_MOST_CALLS = 30


def onto_boundary(excess: Callable[[Array], float], x: Array, end: Array) -> Array:
    """Return the point from ``x`` to ``end`` where ``excess`` falls to 0, or x if there is none.

    ``excess`` is positive where a point is forbidden. Any result but x is on the allowed side,
    whatever the rounding. The method is the Illinois form of regula falsi.
    """
    if np.array_equal(x, end) or not 0 < (above := excess(x)) < math.inf:
        return x
    if not -math.inf < (below := excess(end)) <= 0:
        return x
    # The boundary lies between these two points, whose excesses are `above` and `below`.
    outside, inside, last_moved = x, end, ""
    for _ in range(_MOST_CALLS):
        between = inside + below / (below - above) * (outside - inside)
        between = between.clip(np.minimum(x, end), np.maximum(x, end))  # Rounding may pass a bound.
        if np.array_equal(between, inside) or not math.isfinite(value := excess(between)):
            break
        # An end that stays twice in a row counts half, or the other would creep up on the root.
        if value <= 0:
            above = above / 2 if last_moved == "inside" else above
            inside, below, last_moved = between, value, "inside"
        else:
            below = below / 2 if last_moved == "outside" else below
            outside, above, last_moved = between, value, "outside"
    return inside
