"""These weights depend on rank alone. The best rank comes first."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import chain
from statistics import NormalDist

import numpy as np

from .types import FAILED, Array, Score, read_only


@lru_cache(maxsize=256)
def parent_weights(count: int) -> Array:
    """Return weights that are proportional to ln(count + 1/2) - ln(rank) and sum to 1."""
    weights = math.log(count + 0.5) - np.log(np.arange(1, count + 1))
    return read_only(weights / weights.sum())


@lru_cache(maxsize=256)
def normal_scores(count: int) -> Array:
    """Return Blom's approximation to the expected order statistics of a standard normal."""
    quantile = NormalDist().inv_cdf
    shares = (np.arange(count, 0, -1) - 0.375) / (count + 0.25)
    return read_only(np.array([quantile(share) for share in shares.tolist()]))


def utilities(scores: list[Score], groups: Array) -> Array:
    """Return the normal score of each result's rank in its group. Each group's sum is zero.

    Tied results get the mean of their normal scores, so a plateau teaches nothing.
    """
    # NumPy sorts complex numbers lexicographically, which is the order of (tier, value).
    keys = np.fromiter(chain.from_iterable(scores), float, 2 * len(scores)).view(complex)
    keys.real += groups * (FAILED + 1)
    ranked = np.sort(keys)
    better, not_worse = ranked.searchsorted(keys), ranked.searchsorted(keys, "right")
    totals = _summed_scores(tuple(np.bincount(groups).tolist()))
    weights: Array = (totals[not_worse] - totals[better]) / (not_worse - better)
    return weights


@lru_cache(maxsize=16)
def _summed_scores(counts: tuple[int, ...]) -> Array:
    return read_only(np.concatenate([[0.0], *map(normal_scores, counts)]).cumsum())
