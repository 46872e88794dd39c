"""The evolution strategies exchange these types with their caller."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Plain: TypeAlias = dict[str, Any]  # A stored record holds only numbers, text, lists and arrays.

# A score is (tier, value), and a lower one is better. The strategies only compare scores.
Score: TypeAlias = tuple[float, float]
# The tier of an evaluation that was stopped early lies between FEASIBLE and INFEASIBLE.
FEASIBLE, INFEASIBLE, FAILED = 0.0, 1.0, 3.0
WORST: Score = (FAILED, math.inf)


class Stall(Enum):
    """A stall is the reason why a rule expects no more progress without a restart."""

    NEGLIGIBLE_STEPS = auto()
    EQUAL_VALUES = auto()
    NO_PROGRESS = auto()
    SMALLEST_SIGMA = auto()
    CONFIRMED = auto()  # The caller has confirmed the optimum by other means.


def is_complete(score: Score) -> bool:
    """Return whether the evaluation ran to its end, feasible or not."""
    return score[0] in (FEASIBLE, INFEASIBLE)


def read_only(array: Array) -> Array:
    array.setflags(write=False)
    return array


def carried_over(array: Array, source: Array, fill: Array | float) -> Array:
    """Take each new coordinate from its ``source`` index, or from ``fill`` where that is -1."""
    if not array.shape[-1]:
        return np.full((*array.shape[:-1], source.size), fill, array.dtype)
    return np.where(source >= 0, array[..., source], fill).astype(array.dtype)
