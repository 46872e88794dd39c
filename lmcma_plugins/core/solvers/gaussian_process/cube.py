"""The process sees numbers scaled to [0, 1], and a one-hot column for each option."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...problem.space import Space
from ...problem.types import Array, Categories

_SHORTEST, _LONGEST = 0.003, 0.3  # The step to a neighbour lies between these shares of a range.
# Two options lie a third of a range apart, so that every result informs about the numbers.
_OPTION = 0.22


class UnitCube:
    """A *row* has each number's share of its range, and then the categories."""

    def __init__(self, space: Space) -> None:
        self.space, self.size = space, space.dimension
        self.lower, self.width = space.box.lower, space.box.upper - space.box.lower
        self.counts = np.array(space.choices, int)
        self.groups = np.repeat(np.arange(space.parameters), [1] * self.size + [*space.choices])

    def rows_of(self, xs: Sequence[Array], categories: Sequence[Categories]) -> Array:
        numbers = self._shares(np.reshape(xs, (len(xs), self.size)))
        return np.hstack([numbers, np.reshape(categories, (len(xs), self.counts.size))])

    def _shares(self, xs: Array) -> Array:
        shares: Array = (self.space.place_of(xs) - self.lower) / np.where(self.width, self.width, 1)
        return shares

    def _rounded(self, rows: Array) -> Array:
        places = self.lower + rows[:, : self.size].clip(0, 1) * self.width
        rows[:, : self.size] = self._shares(self.space.at_place(places))
        return rows

    def point_and_categories(self, row: Array, margin: float) -> tuple[Array, Categories]:
        shares = row[: self.size].clip(margin, 1 - margin)
        point = self.space.box.encode(self.lower + shares * self.width)
        return point, tuple(row[self.size :].astype(int).tolist())

    def features(self, rows: Array) -> Array:
        options = (
            (rows[:, [self.size + index]] == np.arange(count)) * _OPTION
            for index, count in enumerate(self.counts)
        )
        return np.hstack([rows[:, : self.size], *options])

    def anywhere(self, count: int, rng: np.random.Generator) -> Array:
        rows = rng.random((count, self.space.parameters))
        rows[:, self.size :] = np.floor(rows[:, self.size :] * self.counts)
        return self._rounded(rows)

    def around(self, centres: Array, count: int, rng: np.random.Generator) -> Array:
        """Return neighbours at all distances, which differ in few numbers, most, or an option."""
        rows = centres[rng.integers(len(centres), size=count)]
        numbers, categories = rows[:, : self.size], rows[:, self.size :]
        lengths = _SHORTEST * (_LONGEST / _SHORTEST) ** rng.random((count, 1))
        moving = rng.random(numbers.shape) < rng.uniform(1 / self.space.parameters, 1, (count, 1))
        numbers += moving * lengths * rng.standard_normal(numbers.shape)
        # A value that is drawn afresh also moves the integers that no short step would.
        is_new = rng.random(rows.shape) * 2 * self.space.parameters < 1
        is_new[:, self.size :] |= categories < 0
        return self._rounded(np.where(is_new, self.anywhere(count, rng), rows))
