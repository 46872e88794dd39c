"""Standard normal directions."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from .ranks import normal_scores
from .types import Array, working_dtype

_TABLE_BITS = 12


@cache
def _quantile_table(dtype: np.dtype[Any]) -> Array:
    return normal_scores(1 << _TABLE_BITS).astype(dtype)


def normal_rows(rng: np.random.Generator, rows: int, dimension: int) -> Array:
    if dimension < 64:
        return rng.standard_normal((rows, dimension))
    # With many coordinates the grain of a table is invisible, and a look-up is much cheaper.
    count = rows * dimension
    words = np.asarray(rng.bit_generator.random_raw((count + 3) // 4)).view(np.uint16)
    indices = words[:count] >> (16 - _TABLE_BITS)
    return (
        _quantile_table(working_dtype(dimension))
        .take(indices, mode="clip")
        .reshape(rows, dimension)
    )
