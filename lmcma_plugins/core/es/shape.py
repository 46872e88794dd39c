"""The ageing rule learns its factor from ranks: a diagonal D, and a few long and short axes."""

from __future__ import annotations

import math

import numpy as np

from .axes import orthonormalise, update_all_axes, update_few_axes
from .constants import AgeingConstants
from .factor import Factor
from .ranks import utilities
from .sizes import FEW_COORDINATES, HELD_NUMBERS, base_size
from .types import Array, Score, carried_over

_SHIFT_MEMORY = 0.1  # This is the rate of the average that gives the mean's shifts unit variance.
_RANKED_TOGETHER = 14  # Results are ranked in groups of about this many mirrored pairs.
_PATH_RATE, _QUICKEST_PATH = 0.35, 0.8  # The path forgets over about three horizons.
_LONGEST_PATH = 100  # |A^-1 p|^2 / n is cut to this, since a jump is no evidence of a long axis.
# Long axes fade by fade_rate in this many times L results, as the path feeds them alike at all n.
_LONG_FADING = 13
_LARGEST_RESCALING = 0.5  # One update moves ln D at most this far, so a freak block does no harm.
# The larger n is, the more the slope sets the ranks, and the less is left in the sum of a pair's
# utilities. To make up for that, weights grow as n^0.4 between these two dimensions.
_SLOPE_FROM, _SLOPE_UNTIL, _SLOPE_POWER = 45, 9000, 0.4


class ShapeLearner:
    """The learner collects results, and turns each block of them into one update of the factor."""

    def __init__(self, mean: Array, constants: AgeingConstants) -> None:
        self.constants = constants
        self.last_mean = mean
        self.scores: list[Score] = []
        self.pairs: list[int] = []  # Each score has the number of its mirrored pair here.
        self.directions: dict[int, Array] = {}
        self.path = np.zeros(mean.size)
        self.shift_variance = 0.0
        self._set_sizes(mean.size)

    def _set_sizes(self, dimension: int) -> None:
        unit = base_size(dimension)
        self.dense = dimension <= self.constants.dense_below * unit
        self.rank = dimension if self.dense else min(unit, dimension - 1)
        self.block = unit if self.dense else _block_size(dimension)

    def add(self, pair: int, direction: Array, score: Score) -> int:
        """Keep a result, and return the number of results that now wait for an update."""
        self.scores.append(score)
        self.pairs.append(pair)
        self.directions[pair] = direction
        return len(self.scores)

    def reshape(self, source: Array, mean: Array) -> None:
        self.last_mean = mean
        self.scores, self.pairs, self.directions = [], [], {}
        self.path = carried_over(self.path, source, 0.0)
        self._set_sizes(source.size)

    def update(
        self,
        factor: Factor,
        mean: Array,
        sigma: float,
        window: int,
        concurrency: float,
        noise_damping: float,
    ) -> None:
        """Update the factor from the waiting results, and from the mean's shift since last time.

        ``noise_damping`` divides the learning rates when noise has partly set the ranks.
        """
        shift, self.last_mean = (mean - self.last_mean) / sigma, mean
        constants, n, count = self.constants, shift.size, len(self.scores)
        if self.dense and len(factor.axes) < n:
            factor.axes, factor.stretch = np.eye(n), np.ones(n)
        path = self._cumulate(factor, shift, min(_QUICKEST_PATH, _PATH_RATE * count / (n + window)))
        rows, weights = self._take_block(path)
        # This is 0 if mirrored samples rank oppositely, 2 if they rank alike, and 1 by chance.
        agreement = float(weights.dot(weights)) / count
        weights *= (min(max(n, _SLOPE_FROM), _SLOPE_UNTIL) / _SLOPE_FROM) ** _SLOPE_POWER

        # The model has about n * rank free parameters, and each result tells little about each.
        degrees_of_freedom = (n + 2) * (self.rank + 2) + 1.5 * count + concurrency
        degrees_of_freedom *= noise_damping
        if self.dense:
            degrees_of_freedom /= constants.dense_speed_up
        rates = weights * (constants.rank_rate / degrees_of_freedom)
        rates[-1] = constants.path_rate * count / degrees_of_freedom
        if self.dense:
            update_all_axes(factor, rows, rates)
        else:
            fade = constants.fade_rate * count
            fading = fade / degrees_of_freedom, fade / _LONG_FADING / self.rank
            update_few_axes(factor, rows, rates, self.rank, fading)

        degrees_of_freedom = n + 2 + count / 5 + concurrency
        # With few axes D is not damped, since only D can learn the bad scales that expose noise.
        if self.dense:
            degrees_of_freedom *= noise_damping
        else:
            # Where curvature alone sets the ranks, noise in D would undo what the axes know.
            degrees_of_freedom *= max(1.0, agreement) ** 2
        rates = weights * (constants.diagonal_rate / degrees_of_freedom)
        rates[-1] = constants.diagonal_path_rate * count / degrees_of_freedom
        rows *= rows
        self._rescale(factor, rates.astype(rows.dtype, copy=False).dot(rows))

    def _cumulate(self, factor: Factor, shift: Array, rate: float) -> Array:
        """Add the shift to the evolution path, and return that path whitened."""
        white_shift, white_path = factor.invert(np.array([shift, self.path]))
        size = float(white_shift.dot(white_shift)) / shift.size + 1e-30
        memory = _SHIFT_MEMORY if self.shift_variance else 1.0
        self.shift_variance += memory * (size - self.shift_variance)
        gain = math.sqrt(rate * (2 - rate) / self.shift_variance)
        self.path = (1 - rate) * self.path + gain * shift
        path: Array = (1 - rate) * white_path + gain * white_shift
        path /= max(1.0, math.sqrt(float(path.dot(path)) / (_LONGEST_PATH * shift.size)))
        return path

    def _take_block(self, path: Array) -> tuple[Array, Array]:
        """Return the rows of the update and their weights, and empty the block.

        Each mirrored pair gives its direction, weighted by the sum of its two utilities. That sum
        cancels the slope and leaves the curvature. The last row is the path, with a weight of 0.
        """
        pairs = sorted(self.directions)
        row_of_result = np.array(pairs).searchsorted(self.pairs)
        # Over a whole block, progress would decide the ranks, and not the directions.
        groups = row_of_result * max(1, len(pairs) // _RANKED_TOGETHER) // len(pairs)
        weights = np.bincount(row_of_result, utilities(self.scores, groups), len(pairs) + 1)
        rows = np.concatenate([*map(self.directions.pop, pairs), path]).reshape(-1, path.size)
        self.scores, self.pairs = [], []
        return rows, weights

    def _rescale(self, factor: Factor, gradient: Array) -> None:
        if self.dense:
            # All n axes stay fixed while D changes, so strongly correlated coordinates go slowly.
            coupling = factor.marginal_variances() * factor.marginal_variances(-1.0)
            gradient = (gradient - gradient.sum() / gradient.size) / coupling**1.5
        gradient -= gradient.sum() / gradient.size
        change = np.exp(gradient.clip(-_LARGEST_RESCALING, _LARGEST_RESCALING))
        factor.diagonal = factor.diagonal * change
        if not self.dense:
            # The new D must not turn the axes. Long ones transform as vectors, and short ones as
            # the normals of planes.
            factor.axes *= np.where(factor.stretch[:, None] > 1, 1 / change, change)
            orthonormalise(factor)


def _block_size(n: int) -> int:
    """Return the number of results in one update of a few axes.

    The learning rates fall as 1/n, so at large n a long block loses nothing.
    """
    unit = base_size(n)
    shortest = (4 if n < FEW_COORDINATES else 8) * unit
    return max(min(max(n // 2, shortest), 20 * unit, HELD_NUMBERS // n), unit)
