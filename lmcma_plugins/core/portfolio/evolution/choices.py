"""Unordered choices have no place in a Gaussian, so each has a distribution of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...problem.types import UNUSED, WORST, Array, Categories, Score, is_complete

_WINDOW = 16  # A new result is ranked among this many recent ones.
# Each of k choices is drawn uniformly with the probability min(0.25 / sqrt(k), 1 / k). With many
# choices, that is one in each sample.
_FEW_EXPLORATION = 0.25
_RATE = 0.5  # The learning rate is this / (2 + sqrt(k)), since chance effects grow as sqrt(k).
_ADOPTION = 0.5  # This part of each share goes to the categories of a best result from outside.


class ChoiceModel:
    """Each option of a choice has a share, its probability, which grows if it ranks well."""

    def __init__(self, counts: Sequence[int]) -> None:
        self.counts = np.array(counts, int)
        self.best_score = WORST
        self.restart()

    def restart(self) -> None:
        self.recent: list[Score] = []
        self.shares = self._uniform()

    def _uniform(self) -> Array:
        """Return equal shares, in a row for each choice that is padded with zeros."""
        counts = self.counts[:, None]
        shares: Array = (np.arange(self.counts.max(initial=1)) < counts) / counts
        return shares

    def reshape(self, counts: Sequence[int], source: Sequence[int]) -> None:
        """Give each choice the shares of its ``source``, or equal ones where that is -1."""
        old, self.counts = self.shares, np.array(counts, int)
        self.shares = self._uniform()
        for row, (count, index) in enumerate(zip(counts, source, strict=True)):
            if index >= 0:
                self.shares[row, :count] = old[index, :count]

    @property
    def likeliest(self) -> Categories:
        return tuple(self.shares.argmax(axis=1).tolist())

    def draw(self, rng: np.random.Generator) -> Categories:
        size = len(self.counts)
        floor = min(_FEW_EXPLORATION / math.sqrt(size), 1 / size)
        edges = ((1 - floor) * self.shares + floor * self._uniform()).cumsum(axis=1)
        passed = (edges <= rng.random((size, 1))).sum(axis=1)
        return tuple(np.minimum(passed, self.counts - 1).tolist())

    def tell(self, categories: Categories, score: Score) -> None:
        self.best_score = min(self.best_score, score)
        self.recent = recent = [*self.recent[1 - _WINDOW :], score]
        merit = sum((other > score) - (other < score) for other in recent) / len(recent)
        self._move(categories, merit * _RATE / (2 + math.sqrt(len(self.counts))))

    def take_in(self, categories: Categories, score: Score) -> None:
        """Apply a result whose categories did not come from here."""
        if score < self.best_score and is_complete(score):
            self.best_score = score
            self._move(categories, _ADOPTION)

    def _move(self, categories: Categories, rate: float) -> None:
        rows = np.flatnonzero(np.array(categories) != UNUSED)
        shares = self.shares[rows] * (1 - rate)
        shares[np.arange(rows.size), np.take(categories, rows)] += rate
        shares = np.maximum(shares, 0.0)
        self.shares[rows] = shares / shares.sum(axis=1, keepdims=True)
