"""Types that the whole core shares."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

FEW_COORDINATES = 64  # below this, batching would cost more evaluations than it saves time

# (tier, value), lower first. Scores are only ever compared, so only ranks matter.
Score: TypeAlias = tuple[float, float]
FEASIBLE, INFEASIBLE, UNFINISHED, FAILED = 0.0, 1.0, 2.0, 3.0
WORST: Score = (FAILED, math.inf)


def score_of(value: float, violation: float = 0.0) -> Score:
    """Rank feasible results by value, then the others by violation, then NaN and +inf."""
    if not (value < math.inf and violation < math.inf):
        return WORST
    return (INFEASIBLE, violation) if violation > 0 else (FEASIBLE, value)


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def squared_lengths(rows: Array) -> list[float]:
    # Unlike a sum of squares this needs no copy, and it starts faster than einsum.
    lengths: list[float] = (rows[:, None, :] @ rows[:, :, None]).ravel().tolist()
    return lengths


def working_dtype(dimension: int) -> np.dtype[Any]:
    """Single precision for directions once memory traffic, not Python, is the cost."""
    return np.dtype(np.float32 if dimension >= 256 else np.float64)


@dataclass(slots=True, eq=False)
class Draw:
    """A sampled point with all that any replica needs to apply its result."""

    ticket: int  # tickets 2k and 2k + 1 are mirrored twins
    epoch: int  # restarts before it was drawn
    results_seen: int
    point: Array  # in the unbounded search space
    direction: Array  # the standard normal vector behind it, up to sign
    alignment: float  # if it ranks well, this argues for longer steps
    rate: float  # the step size's learning rate
    references: tuple[Score, ...]  # what its result is judged against
