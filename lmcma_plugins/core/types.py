"""Types that the whole core shares."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Picks: TypeAlias = tuple[int, ...]  # the index of an option for each choice
UNUSED = -1  # the pick of a choice that an evaluation did not make

# (tier, value), lower first. The (m+1) rules only ever compare scores, so only ranks matter.
Score: TypeAlias = tuple[float, float]
# Evaluations that were stopped early lie between the first two.
FEASIBLE, INFEASIBLE, FAILED = 0.0, 1.0, 3.0
WORST: Score = (FAILED, math.inf)


def is_complete(score: Score) -> bool:
    """Whether the evaluation ran to its end, feasible or not."""
    return score[0] in (FEASIBLE, INFEASIBLE)


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def carried_picks(picks: Picks, source: Sequence[int]) -> Picks:
    """Take each new choice's pick from its ``source`` index. It has none where that is -1."""
    return tuple(UNUSED if index < 0 else picks[index] for index in source)


def carried_over(array: Array, source: Array, fill: Array | float) -> Array:
    """Take each new coordinate from its ``source`` index, or from ``fill`` where that is -1."""
    if not array.shape[-1]:
        return np.full((*array.shape[:-1], source.size), fill, array.dtype)
    return np.where(source >= 0, array[..., source], fill).astype(array.dtype)
