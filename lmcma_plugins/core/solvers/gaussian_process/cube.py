"""The process sees numbers scaled to [0, 1], and a one-hot column for each option."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...problem.space import Space
from ...problem.types import UNUSED, Array, Categories
from .ranges import Condition, conditions_of, dependent_numbers, followers, ranges_of
from .targets import Observation

_SHORTEST, _LONGEST = 0.003, 0.3  # The step to a neighbour lies between these shares of a range.
# Two options lie a third of a range apart, so that every result informs about the numbers.
_OPTION = 0.22
_UNUSED_SHARE = 0.5


class UnitCube:
    """A *row* has each number's share of its range, and then the categories.

    A number whose range depends on other parameters has its share of the trial's own range. If
    others must fit into the room that it leaves, its share is stretched, so that uniform rows are
    uniform among the possible trials.
    """

    def __init__(self, space: Space, observations: Sequence[Observation] = ()) -> None:
        self.space, self.size = space, space.dimension
        self.lower, self.width = space.box.lower, space.box.upper - space.box.lower
        self.counts = np.array(space.choices, int)
        self.groups = np.repeat(np.arange(space.parameters), [1] * self.size + [*space.choices])
        self.is_dependent = np.full(self.size, False)
        self.above = self.below = np.zeros(self.size)
        self.conditions: list[Condition] = []
        if any(seen.ranges is not None for seen in observations):
            self._learn_ranges(observations)

    def _learn_ranges(self, observations: Sequence[Observation]) -> None:
        lower, upper = ranges_of(observations, self.size)
        self.is_dependent = dependent_numbers(lower, upper)
        x = np.reshape([seen.x for seen in observations], lower.shape)
        self.above, self.below = followers(x, lower, upper, self.is_dependent)
        # Room on a linear scale says nothing about the shares of a logarithmic one.
        self.above[self.space.logarithmic] = self.below[self.space.logarithmic] = 0
        integers = [int(column) for column in self.space.rounded if not self.is_dependent[column]]
        parents = [*range(self.size, self.space.parameters), *integers]
        self.conditions = conditions_of(self._own_rows(observations), self.size, parents)

    def _own_rows(self, observations: Sequence[Observation]) -> Array:
        """Return the rows of results, with NaN for the numbers that they did not use."""
        rows = self.rows_of([o.x for o in observations], [o.categories for o in observations])
        lower, upper = ranges_of(observations, self.size)
        has_ranges = np.array([seen.ranges is not None for seen in observations], bool)
        if self.is_dependent.any():
            places = np.stack([lower, np.reshape([o.x for o in observations], lower.shape), upper])
            with np.errstate(all="ignore"):
                places[..., self.space.logarithmic] = np.log(places[..., self.space.logarithmic])
                shares = self._stretched((places[1] - places[0]) / (places[2] - places[0]))
            np.copyto(rows[:, : self.size], shares, where=self.is_dependent & has_ranges[:, None])
        rows[:, : self.size][np.isnan(lower) & has_ranges[:, None]] = np.nan
        return rows

    def rows_of_results(self, observations: Sequence[Observation]) -> Array:
        return np.nan_to_num(self._own_rows(observations), nan=_UNUSED_SHARE)

    def rows_of(self, xs: Sequence[Array], categories: Sequence[Categories]) -> Array:
        numbers = self._shares(np.reshape(xs, (len(xs), self.size)))
        return np.hstack([numbers, np.reshape(categories, (len(xs), self.counts.size))])

    def _shares(self, xs: Array) -> Array:
        widths = np.where(self.width, self.width, 1)
        return self._stretched((self.space.place_of(xs) - self.lower) / widths)

    def _stretched(self, shares: Array) -> Array:
        """Apply the distribution function of the least of several uniform numbers, or the most."""
        if self.above.any() or self.below.any():
            shares = (1 - (1 - shares.clip(0, 1)) ** (1 + self.above)) ** (1 + self.below)
        return shares

    def _places(self, shares: Array) -> Array:
        if self.above.any() or self.below.any():
            shares = 1 - (1 - shares ** (1 / (1 + self.below))) ** (1 / (1 + self.above))
        places: Array = self.lower + shares * self.width
        return places

    def _rounded(self, rows: Array) -> Array:
        places = self._places(rows[:, : self.size].clip(0, 1))
        rows[:, : self.size] = self._shares(self.space.at_place(places))
        return rows

    def point_and_categories(self, row: Array, margin: float) -> tuple[Array, Categories]:
        point = self.space.box.encode(self._places(row[: self.size].clip(margin, 1 - margin)))
        return point, tuple(row[self.size :].astype(int).tolist())

    def used_parts(self, rows: Array) -> Array:
        """Return rows that all agree in the parameters that their trials would not use."""
        rows = rows.copy()
        for column, parent, values in self.conditions:
            rows[np.isin(rows[:, parent], values), column] = np.nan
        for column, parent, _ in self.conditions:  # A branch may lie within another.
            rows[np.isnan(rows[:, parent]), column] = np.nan
        blank = np.where(np.arange(rows.shape[1]) < self.size, _UNUSED_SHARE, UNUSED)
        return np.where(np.isnan(rows), blank, rows)

    def features(self, rows: Array) -> Array:
        rows = self.used_parts(rows)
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
