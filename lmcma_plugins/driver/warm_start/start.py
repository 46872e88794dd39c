"""Known results and names complete the start of a run: its size, and its first point."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

from ...core import checked_problem
from .known import KnownResults, ranks_of


class Bounds(NamedTuple):
    """These have the form of SciPy's, since two plain pairs would be ambiguous."""

    lb: list[Any]
    ub: list[Any]


def with_size(bounds: Any, size: int) -> Any:
    """Repeat one pair of bounds for ``size`` parameters. Return any other bounds as they are."""
    try:
        sides = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
        lower, upper = (np.asarray(side).item() for side in sides)
    except (TypeError, ValueError):
        return bounds
    return Bounds([lower] * size, [upper] * size)


def start_among(known: KnownResults, x0: Any, bounds: Any, is_fit: bool) -> Any:
    """Return the best known point, moved into the bounds, if it is to replace x0.

    A point outside the bounds cannot be told to the search, and so helps only as its start. A fit
    also starts at a point inside, since Gauss-Newton has no use for a worse one.
    """
    with warnings.catch_warnings():  # The optimizer warns of the same arguments.
        warnings.simplefilter("ignore")
        space, _ = checked_problem(x0, None, bounds)
    if known.x.shape[1] != space.dimension:
        return x0
    is_usable = np.isfinite(known.x).all(axis=1) & (known.constraints <= 0).all(axis=1)
    ranks = np.where(is_usable, ranks_of(known.values, np.zeros(len(known.x))), np.inf)
    if not (ranks < np.inf).any():
        return x0
    best = known.x[ranks.argmin()]
    moved = best.clip(space.lower, space.upper)
    return moved if is_fit or not np.allclose(moved, best, rtol=1e-12, atol=0) else x0
