"""The whole core shares these types. It ranks by the same scores as the evolution strategies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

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
]

Categories: TypeAlias = tuple[int, ...]  # Each categorical parameter has the index of an option.
UNUSED = -1  # This is the index of a categorical parameter that an evaluation did not use.


def carried_categories(categories: Categories, source: Sequence[int]) -> Categories:
    """Take each new category from its ``source`` index. It is unused where that is -1."""
    return tuple(UNUSED if index < 0 else categories[index] for index in source)
