"""Weights that depend on rank alone, best first."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from .types import Array, Score, read_only


def base_size(dimension: int) -> int:
    """L = 4 + floor(3 ln n), the unit of every size in the search."""
    return 4 + int(3 * math.log(dimension))


@lru_cache(maxsize=256)
def parent_weights(count: int) -> Array:
    """ln(count + 1/2) - ln(rank), summing to one."""
    weights = math.log(count + 0.5) - np.log(np.arange(1, count + 1))
    return read_only(weights / weights.sum())


@lru_cache(maxsize=256)
def normal_scores(count: int) -> Array:
    """Blom's approximation to the expected order statistics of a standard normal."""
    quantile = NormalDist().inv_cdf
    shares = (np.arange(count, 0, -1) - 0.375) / (count + 0.25)
    return read_only(np.array([quantile(share) for share in shares.tolist()]))


def merits(ranked: list[Score]) -> Array:
    """Zero-mean weights for sorted scores. Ties share theirs, so a plateau teaches nothing."""
    weights = normal_scores(len(ranked))
    if len(set(ranked)) == len(ranked):
        return weights
    group = np.cumsum([0] + [a != b for a, b in pairwise(ranked)])
    shared: Array = (np.bincount(group, weights) / np.bincount(group))[group]
    return shared
