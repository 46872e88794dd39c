"""SPSA's two gain sequences are the rate of its steps and the width of its pairs."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array

_FIRST_RATE, _MOST_FIRST_RATE = 3.5, 0.2
_DECAY = 0.6  # The rate falls as age^-0.6. Averaging needs an exponent between 1/2 and 1.
_BLOCKS = 4  # A block lasts at least the age divided by this.
# The mean drifts if its path is this many standard deviations longer than a random walk.
_DRIFT = 2
# Each further deviation adds 0.2 to ln(rate), up to 0.5. A clear drift also scales the age by 0.8.
_GROWTH, _MOST_GROWTH, _AGE_FACTOR = 0.2, 0.5, 0.8
# The mean oscillates if the cosine of two blocks' paths is below -0.3. The rate then falls to 0.6.
_OSCILLATION, _SHRINKING = -0.3, 0.6
# A squared path below this share of a random walk's shows that a bowl holds the mean.
_SHORT_PATH = 0.3
# The ratio of d^2 in wide pairs to d^2 in narrow ones is 4 on a smooth function, and 1 in noise.
_SMOOTH, _WANTED_RATIO = 2.5, 2.8
_WIDTH_MEMORY = 60  # The width and that ratio adapt over this many pairs.
_RISE = 0.4  # The values of wide pairs may lie this many times rms(d) above those of narrow ones.
# After this many pairs, that allowance falls as in Kiefer and Wolfowitz's method.
_NARROWING = 1000
# The width is at least this many times the rate. The mean jitters that much anyway, and the slope
# of a rough function holds only between the two points of its pair.
_LEAST_WIDTH, _LEAST_ROUGH_WIDTH = 0.3, 4


def first_rate(size: int, workers: float) -> float:
    """Return a rate at which the steps in flight carry the mean little further than a unit."""
    return min(_FIRST_RATE * math.sqrt(size) / (size + 1.5 * workers + 2), _MOST_FIRST_RATE)


class PairBlock:
    """A block collects the steps and values of successive pairs, from which the gains adapt."""

    def __init__(self, size: int) -> None:
        # A path is the sum of a block's steps, in units.
        self.path = self.last_path = np.zeros(size)
        self.squares = self.last_squares = 0.0  # These are the sums of the squared steps.
        self.rows: list[tuple[float, float, bool]] = []
        # This is the ratio of d^2 in wide pairs to d^2 in narrow ones.
        self.ratio = 3.0

    @property
    def is_smooth(self) -> bool:
        """This is true if the differences are in proportion to the width."""
        return self.ratio > _SMOOTH

    def begin(self) -> None:
        self.last_path, self.last_squares = self.path, self.squares
        self.path, self.squares, self.rows = np.zeros(self.path.size), 0.0, []

    def add_step(self, step: Array) -> None:
        self.path, self.squares = self.path + step, self.squares + float(step @ step)

    def add_values(self, difference: float, value: float, is_narrow: bool) -> None:
        self.rows.append((difference, value, is_narrow))

    def _horizon(self, workers: float) -> float:
        return 2 * self.path.size + 0.75 * workers + 4

    def is_full(self, age: float, workers: float) -> bool:
        return len(self.rows) >= max(self._horizon(workers), age / _BLOCKS)

    def rate_change(self, age: float, workers: float) -> tuple[float, float]:
        """Return factors for the rate and the age.

        As in cumulative step-size adaptation, the path is compared with a random walk.
        """
        horizon = self._horizon(workers)
        size = self.path.size
        path = self.path
        last = self.last_path
        decay = (max(age - len(self.rows), horizon) / max(age, horizon)) ** _DECAY
        if not self.squares:
            return decay, 1.0
        length = float(np.square(path + last).sum()) / (self.squares + self.last_squares)
        cosine = float(path @ last) / (float(np.linalg.norm(path) * np.linalg.norm(last)) or 1.0)
        excess = math.log(length + 1e-9) / math.log1p(math.sqrt(2 / size)) - _DRIFT
        if cosine < _OSCILLATION and path @ path > 2 * self.squares:  # Late results cause this.
            return decay * _SHRINKING, 1.0
        if excess > 0 and cosine > 0:
            growth = math.exp(min(_GROWTH * excess, _MOST_GROWTH))
            return decay * growth, _AGE_FACTOR if excess > 1 else 1.0
        shortness = min(length / (_SHORT_PATH * size / (size + 2)), 1.0)
        return decay * max(math.pow(shortness, 0.3), _SHRINKING), 1.0

    def next_width(self, width: float, rate: float, age: float) -> float:
        """Return a narrower width if that costs no signal, or else as wide as curvature allows."""
        differences, values, is_narrow = (
            np.array(column) for column in zip(*self.rows, strict=True)
        )
        if is_narrow.all() or not is_narrow.any():
            return width
        wide, narrow = (
            float(np.square(differences[rows]).mean()) for rows in (~is_narrow, is_narrow)
        )
        share = min(len(self.rows) / _WIDTH_MEMORY, 1.0)
        if not wide:  # The pairs lie on a plateau.
            return width * 2**share
        self.ratio *= math.pow(min(max(wide / (narrow or 1e-300), 0.7), 6.0) / self.ratio, share)
        factor = math.pow(_WANTED_RATIO / self.ratio, 0.7)
        if factor > 1:
            # Wide pairs see a smoothed function, whose optimum lies elsewhere.
            rise = float(values[~is_narrow].mean() - values[is_narrow].mean())
            allowed = _RISE * math.sqrt(wide) * (1 + age / _NARROWING) ** (-1 / 3)
            error = 2 * float(values.std()) / math.sqrt(values.size)
            slack = min(max((allowed - rise) / (allowed + 2 * error), -1.0), 1.0)
            factor = min(factor, math.exp(0.4 * slack))
        return max(
            width * math.pow(factor, share),
            (_LEAST_WIDTH if self.is_smooth else _LEAST_ROUGH_WIDTH) * rate,
        )
