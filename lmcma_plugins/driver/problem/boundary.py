"""A worker moves a forbidden point onto the boundary, which costs only calls of the constraints."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...core import Array

_MOST_CALLS = 30


def onto_boundary(excess: Callable[[Array], float], x: Array, end: Array) -> Array:
    """Return the point from ``x`` to ``end`` where ``excess`` falls to 0, or x if there is none.

    This is the Illinois form of regula falsi. It returns its allowed end, so rounding is safe.
    """
    if np.array_equal(x, end) or not 0 < (above := excess(x)) < math.inf:
        return x
    if not -math.inf < (below := excess(end)) <= 0:
        return x
    outside, inside, was_inside = x, end, None
    for _ in range(_MOST_CALLS):
        between = inside + below / (below - above) * (outside - inside)
        if np.array_equal(between, inside) or not math.isfinite(value := excess(between)):
            break
        if value <= 0:
            inside, below, above = between, value, above / 2 if was_inside else above
        else:
            outside, above, below = between, value, below / 2 if was_inside is False else below
        was_inside = value <= 0
    return inside
