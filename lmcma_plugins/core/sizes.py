"""Every size that follows from the dimension: batches, blocks, precision and memory."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .stored import stored

FEW_COORDINATES = 64  # below this, batching would cost more evaluations than it saves time
MANY_COORDINATES = 256  # from here on memory traffic, and not Python, is the cost
MODEL_COORDINATES = 40  # up to here a whole quadratic is fitted, and above it is measured
HELD_NUMBERS = 2**23  # 64 MB: the most that a window or a block of results keeps
_DRAWN_NUMBERS = 2**20  # the most that are drawn ahead


def base_size(dimension: int) -> int:
    """L = 4 + floor(3 ln n), the unit of every size in the search."""
    return 4 + int(3 * math.log(dimension))


def working_dtype(dimension: int) -> np.dtype[Any]:
    """The precision of directions and axes."""
    return np.dtype(np.float32 if dimension >= MANY_COORDINATES else np.float64)


@stored("batches", "burst block settle_interval")
@dataclass(frozen=True)
class Batches:
    """The larger n, the less a few results move the search, and the more batching saves."""

    burst: int  # mirrored pairs that are placed around one mean
    block: int  # pairs whose directions are drawn together
    settle_interval: int  # results between the updates that depend on their order

    @classmethod
    def for_elitist(cls, n: int) -> Batches:
        unit = base_size(n)
        if n < FEW_COORDINATES:
            return cls(1, unit // 2, unit // 2)
        block = unit // 2 if n < MANY_COORDINATES else unit
        return cls(min(2 + n // MANY_COORDINATES, unit // 4), _affordable(block, n), unit)

    @classmethod
    def for_ageing(cls, n: int) -> Batches:
        """Its mean is made of 2 L results, so it bears longer batches than an elitist one."""
        if n < FEW_COORDINATES:
            return cls.for_elitist(n)
        unit = base_size(n)
        burst, bursts, blocks = (unit // 4, 7, 2) if n < MANY_COORDINATES else (unit // 3, 3, 4)
        interval = min(burst * bursts * blocks, max(unit, HELD_NUMBERS // n))
        return cls(burst, _affordable(burst * bursts, n), interval)


def _affordable(block: int, n: int) -> int:
    # Fewer than seven rows would not repay the pass over the axes.
    return min(block, max(7, _DRAWN_NUMBERS // n))


def shape_block(n: int) -> int:
    """Results for one update of a few axes. Learning slows as 1/n, so long blocks lose nothing."""
    unit = base_size(n)
    shortest = (4 if n < FEW_COORDINATES else 8) * unit
    return max(min(max(n // 2, shortest), 20 * unit, HELD_NUMBERS // n), unit)
