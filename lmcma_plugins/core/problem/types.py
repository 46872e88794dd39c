"""The whole core shares these types. It ranks by the same scores as the evolution strategies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from ..es.sizes import HELD_NUMBERS, base_size
from ..es.types import (
    FEASIBLE,
    INFEASIBLE,
    WORST,
    Array,
    Plain,
    Score,
    carried_over,
    is_complete,
    read_only,
)

__all__ = [
    "FEASIBLE",
    "HELD_NUMBERS",
    "INFEASIBLE",
    "UNUSED",
    "WORST",
    "Array",
    "Categories",
    "Plain",
    "Score",
    "base_size",
    "carried_categories",
    "carried_over",
    "is_complete",
    "read_only",
    "typical_size",
]

Categories: TypeAlias = tuple[int, ...]  # Each categorical parameter has the index of an option.
UNUSED = -1  # This is the index of a categorical parameter that an evaluation did not use.


def carried_categories(categories: Categories, source: Sequence[int]) -> Categories:
    """Take each new category from its ``source`` index. It is unused where that is -1."""
    return tuple(UNUSED if index < 0 else categories[index] for index in source)


def typical_size(sizes: Array) -> float:
    """Return the median of the positive entries, or else NaN. `np.median` is far slower."""
    if not (ranked := np.sort(sizes[sizes > 0])).size:
        return np.nan
    middle, is_odd = divmod(ranked.size, 2)
    median: float = ranked[middle] if is_odd else (ranked[middle - 1] + ranked[middle]) / 2
    return median
