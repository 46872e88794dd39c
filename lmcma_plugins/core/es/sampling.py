"""This module defines a sample, its standard normal direction and the limits of its step."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from .ranks import normal_scores
from .sizes import FEW_COORDINATES, working_dtype
from .types import Array, Score, read_only

# With sigma / sigma0 within these limits, steps stay within the range of a float.
LOG_GROWTH_LIMIT, LOG_SHRINK_LIMIT = math.log(1e20), math.log(1e-100)
INJECTED = -1  # A result that the rule did not sample has this job number.
_NEIGHBOUR_SHARE = 0.2  # This share of samples tries a neighbouring value of some integer.
_TABLE_BITS = 12
_LATTICE = 935  # This multiplier leaves the table's columns and their squares least correlated.


@dataclass(eq=False, slots=True)
class Sample:
    """A sample carries all that any replica of the rule needs to apply its result."""

    point: Array
    job: int  # Jobs 2k and 2k + 1 are a mirrored pair.
    restart_index: int
    results_seen: int  # The rule had this many results when it handed the sample out.
    direction: Array  # The point is mean + sigma A z or mean - sigma A z, and this is z.
    alignment: float  # If this is positive, a good rank argues for longer steps.
    rate: float  # This is the learning rate of ln sigma.
    references: tuple[Score, ...]  # The result is ranked against these scores.


@dataclass(frozen=True)
class StepLimits:
    """Each coordinate has an initial step size, and may have a least and a greatest one."""

    initial: Array
    least: Array | None = None
    greatest: Array | None = None

    @classmethod
    def of(cls, sigma0: Array, greatest: Array | None, integer_steps: Array | None) -> StepLimits:
        """Derive the limits. ``integer_steps`` has the gap between a coordinate's values, or 0."""
        least = None
        if integer_steps is not None and integer_steps.any():
            tail = _NEIGHBOUR_SHARE / 2 / np.count_nonzero(integer_steps)
            least = integer_steps * 0.5 / NormalDist().inv_cdf(1 - tail)
            sigma0 = np.maximum(sigma0, least)
        return cls(sigma0 if greatest is None else np.minimum(sigma0, greatest), least, greatest)


@lru_cache(maxsize=8)  # Both jobs of the pair need it, and a host may again for their results.
def direction_of_pair(seed: int, pair: int, dimension: int) -> Array:
    """Return the direction of a mirrored pair, which is the same in every process."""
    return read_only(normal_rows(np.random.default_rng([seed, pair]), 1, dimension)[0])


def normal_rows(rng: np.random.Generator, rows: int, dimension: int) -> Array:
    """Return standard normal vectors, one in each row."""
    if dimension < FEW_COORDINATES:
        return rng.standard_normal((rows, dimension))
    # With many coordinates, 4,096 quantiles are as good as a normal, and a look-up is cheaper.
    count = rows * dimension
    words = np.asarray(rng.bit_generator.random_raw((count + 15) // 16)).view(np.uint16)
    numbers = _quantiles(working_dtype(dimension)).take(words >> (16 - _TABLE_BITS), 0)
    return numbers.ravel()[:count].reshape(rows, dimension)


@cache
def _quantiles(dtype: np.dtype[Any]) -> Array:
    """Return four columns, each with every quantile once, in nearly independent orders."""
    size = 1 << _TABLE_BITS
    strides = _LATTICE ** np.arange(4, dtype=np.int64) % size
    indices = (np.arange(size)[:, None] * strides + strides // 2) % size
    table: Array = normal_scores(size).astype(dtype)[indices]
    return table
