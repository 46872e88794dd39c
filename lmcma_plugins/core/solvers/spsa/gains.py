"""How long the steps are, and how far apart the twins. Both change after each block of pairs."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array

_FIRST_RATE, _MOST_FIRST_RATE = 3.5, 0.2
_DECAY = 0.6  # the rate falls as a power of the age; averaging needs one between 1/2 and 1
_BLOCKS = 4  # in the age
_DRIFT = 2  # standard deviations of the path's length
_GROWTH, _MOST_GROWTH, _REJUVENATION = 0.2, 0.5, 0.8  # of ln rate for each more; and of the age
_SWING, _SHRINKING = -0.3, 0.6  # the cosine between two blocks' ways; and of the rate
_SHORT_PATH = 0.3  # of a random walk's square: the mean is held in a bowl
_SMOOTH, _WANTED_RATIO = 2.5, 2.8  # of wide to narrow squared differences: 4, or 1 in noise
_WIDTH_MEMORY = 60  # pairs
_RISE = 0.4  # of the differences' size: by which wide pairs lie above narrow ones
_NARROWING = 1000  # pairs, from which that rise falls as in Kiefer and Wolfowitz's method
# Of the rate: the mean jitters that much anyway, and a rough slope holds only between its twins.
_LEAST_WIDTH, _LEAST_ROUGH_WIDTH = 0.3, 4


def first_rate(size: int, workers: float) -> float:
    """The steps that are in flight must not carry the mean much further than a unit."""
    return min(_FIRST_RATE * math.sqrt(size) / (size + 1.5 * workers + 2), _MOST_FIRST_RATE)


class PairBlock:
    def __init__(self, size: int) -> None:
        self.way = self.last_way = np.zeros(size)  # of the mean, in units
        self.squares = self.last_squares = 0.0  # of its steps
        self.rows: list[tuple[float, float, bool]] = []
        self.ratio = 3.0

    @property
    def is_smooth(self) -> bool:
        """Whether differences are in proportion to the width."""
        return self.ratio > _SMOOTH

    def begin(self) -> None:
        self.last_way, self.last_squares = self.way, self.squares
        self.way, self.squares, self.rows = np.zeros(self.way.size), 0.0, []

    def add_step(self, step: Array) -> None:
        self.way, self.squares = self.way + step, self.squares + float(step @ step)

    def add_values(self, difference: float, value: float, is_narrow: bool) -> None:
        self.rows.append((difference, value, is_narrow))

    def _horizon(self, workers: float) -> float:
        return 2 * self.way.size + 0.75 * workers + 4

    def is_full(self, age: float, workers: float) -> bool:
        return len(self.rows) >= max(self._horizon(workers), age / _BLOCKS)

    def rate_change(self, age: float, workers: float) -> tuple[float, float]:
        """Factors of rate and age. As in CSA, the path is held against a random walk."""
        horizon, size, way, last = self._horizon(workers), self.way.size, self.way, self.last_way
        decay = (max(age - len(self.rows), horizon) / max(age, horizon)) ** _DECAY
        if not self.squares:
            return decay, 1.0
        length = float(np.square(way + last).sum()) / (self.squares + self.last_squares)
        cosine = float(way @ last) / (float(np.linalg.norm(way) * np.linalg.norm(last)) or 1.0)
        excess = math.log(length + 1e-9) / math.log1p(math.sqrt(2 / size)) - _DRIFT
        if cosine < _SWING and way @ way > 2 * self.squares:  # late results make it swing
            return decay * _SHRINKING, 1.0
        if excess > 0 and cosine > 0:
            growth = math.exp(min(_GROWTH * excess, _MOST_GROWTH))
            return decay * growth, _REJUVENATION if excess > 1 else 1.0
        shortness = min(length / (_SHORT_PATH * size / (size + 2)), 1.0)
        return decay * max(math.pow(shortness, 0.3), _SHRINKING), 1.0

    def next_width(self, width: float, rate: float, age: float) -> float:
        """Narrow while that costs no signal, and else as wide as the curvature allows."""
        differences, values, is_narrow = (
            np.array(column) for column in zip(*self.rows, strict=True)
        )
        if is_narrow.all() or not is_narrow.any():
            return width
        wide, narrow = (
            float(np.square(differences[rows]).mean()) for rows in (~is_narrow, is_narrow)
        )
        share = min(len(self.rows) / _WIDTH_MEMORY, 1.0)
        if not wide:  # a plateau
            return width * 2**share
        self.ratio *= math.pow(min(max(wide / (narrow or 1e-300), 0.7), 6.0) / self.ratio, share)
        factor = math.pow(_WANTED_RATIO / self.ratio, 0.7)
        if factor > 1:
            # Wide twins see a smoothed function, whose optimum lies elsewhere.
            rise = float(values[~is_narrow].mean() - values[is_narrow].mean())
            allowed = _RISE * math.sqrt(wide) * (1 + age / _NARROWING) ** (-1 / 3)
            error = 2 * float(values.std()) / math.sqrt(values.size)
            lack = min(max((allowed - rise) / (allowed + 2 * error), -1.0), 1.0)
            factor = min(factor, math.exp(0.4 * lack))
        return max(
            width * math.pow(factor, share),
            (_LEAST_WIDTH if self.is_smooth else _LEAST_ROUGH_WIDTH) * rate,
        )
