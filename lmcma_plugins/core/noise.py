"""Standard normal directions."""

from __future__ import annotations

from functools import cache

import numpy as np

from .ranks import normal_scores
from .types import Array, working_dtype

_TABLE_BITS = 12


@cache
def _quantile_table() -> Array:
    return normal_scores(1 << _TABLE_BITS).astype(np.float32)


def normal_rows(rng: np.random.Generator, rows: int, dimension: int) -> Array:
    if working_dtype(dimension) == np.float64:
        return rng.standard_normal((rows, dimension))
    # With many coordinates the grain of a table is invisible, and a look-up is much cheaper.
    count = rows * dimension
    words = np.asarray(rng.bit_generator.random_raw((count + 3) // 4)).view(np.uint16)
    indices = words[:count] >> (16 - _TABLE_BITS)
    return _quantile_table().take(indices, mode="clip").reshape(rows, dimension)
