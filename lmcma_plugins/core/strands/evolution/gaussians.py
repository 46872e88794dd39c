"""Standard normal directions."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from ...sizes import FEW_COORDINATES, working_dtype
from ...types import Array
from .ranks import normal_scores

_TABLE_BITS = 12
_LATTICE = 935  # of all multipliers, it leaves columns and their squares least correlated


@cache
def _table(dtype: np.dtype[Any]) -> Array:
    """Four columns, each with every quantile once, in orders that are nearly independent."""
    size = 1 << _TABLE_BITS
    strides = _LATTICE ** np.arange(4, dtype=np.int64) % size
    indices = (np.arange(size)[:, None] * strides + strides // 2) % size
    table: Array = normal_scores(size).astype(dtype)[indices]
    return table


def generator_of_pair(seed: int, ticket: int) -> np.random.Generator:
    """The same for both twins, in every process."""
    return np.random.default_rng([seed, ticket // 2])


def normal_rows(rng: np.random.Generator, rows: int, dimension: int) -> Array:
    if dimension < FEW_COORDINATES:
        return rng.standard_normal((rows, dimension))
    # With many coordinates the grain of a table is invisible, and a look-up is much cheaper.
    count = rows * dimension
    words = np.asarray(rng.bit_generator.random_raw((count + 15) // 16)).view(np.uint16)
    numbers = _table(working_dtype(dimension)).take(words >> (16 - _TABLE_BITS), 0)
    return numbers.ravel()[:count].reshape(rows, dimension)
