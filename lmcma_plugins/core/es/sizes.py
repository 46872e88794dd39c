"""The dimension n sets the sizes of batches, the precision of arrays and the limits on memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

FEW_COORDINATES = 64  # Below this, batching would cost more evaluations than it saves time.
MANY_COORDINATES = 256  # From here on, memory traffic costs more than Python does.
HELD_NUMBERS = 2**23  # No window or block of results keeps more numbers than this (64 MB).
_DRAWN_NUMBERS = 2**20  # At most this many random numbers are drawn ahead.


def base_size(dimension: int) -> int:
    """Return L = 4 + floor(3 ln n), the default population size of CMA-ES."""
    return 4 + int(3 * math.log(dimension))


def working_dtype(dimension: int) -> np.dtype[Any]:
    """Return the precision of directions and axes."""
    return np.dtype(np.float32 if dimension >= MANY_COORDINATES else np.float64)


@dataclass(frozen=True)
class BatchSizes:
    """A rule batches more of its work at large n, where a few results hardly move the search."""

    burst: int  # This many mirrored pairs are placed around one mean.
    block: int  # The directions of this many pairs are drawn together.
    update_interval: int  # The updates that depend on the order of results wait for this many.

    @classmethod
    def for_elitist(cls, n: int) -> BatchSizes:
        unit = base_size(n)
        if n < FEW_COORDINATES:
            return cls(1, unit // 2, unit // 2)
        block = unit // 2 if n < MANY_COORDINATES else unit
        return cls(min(2 + n // MANY_COORDINATES, unit // 4), _affordable(block, n), unit)

    @classmethod
    def for_ageing(cls, n: int) -> BatchSizes:
        """Return longer batches, which the ageing rule bears since its mean has 2 L parents."""
        if n < FEW_COORDINATES:
            return cls.for_elitist(n)
        unit = base_size(n)
        burst, bursts, blocks = (unit // 4, 7, 2) if n < MANY_COORDINATES else (unit // 3, 3, 4)
        interval = min(burst * bursts * blocks, max(unit, HELD_NUMBERS // n))
        return cls(burst, _affordable(burst * bursts, n), interval)


def _affordable(block: int, n: int) -> int:
    # Fewer than seven rows would not repay the pass over the axes.
    return min(block, max(7, _DRAWN_NUMBERS // n))
