"""After a change of the bounds, a run starts from the nearest good point of its known results."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ...core import checked_problem
from .known import KnownResults, ranks_of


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
