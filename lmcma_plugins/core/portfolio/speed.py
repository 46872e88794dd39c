"""The speed of the evolution strategy (ES) says how many samples a decrease would cost it."""

from __future__ import annotations

import math

_LEAST_BLOCK, _BLOCKS_PER_STEP = 16, 4
_MOST_BLOCKS = 64
# The ES needs at least this many times (n + workers) samples to come e times closer to the optimum.
_E_FOLD = 6
_SLOW = 5  # Where the ES is slow, it needs this many times as long.
_TINY = 1e-300
_ERROR = 1.3  # The standard error of the difference of two medians is this times IQR / sqrt(count).


class EsSpeed:
    def __init__(self) -> None:
        self.values: list[float] = []  # These values make up the present block of samples.
        self.medians: list[float] = []  # Each block since the ES was last moved has a median.
        self.log_sigmas: list[float] = []  # Each of those blocks ended with this ln sigma.
        self.level = math.inf  # This is the last median, or inf while most samples are infeasible.
        self.speed = 0.0  # The level falls by this much with each sample.
        self.least_e_fold = 0.0

    def observe(self, value: float, sigma: float, n: int, workers: float) -> int:
        """Take in a sample's value, or inf if it is infeasible. Return the size of a full block."""
        values = self.values
        values.append(value)
        if (size := len(values)) < _LEAST_BLOCK or size * _BLOCKS_PER_STEP < n + workers:
            return 0
        values.sort()
        self.values, self.level, self.least_e_fold = [], values[size // 2], _E_FOLD * (n + workers)
        if self.level == math.inf:
            self.forget()
            return size
        self.medians = medians = [*self.medians[1 - _MOST_BLOCKS :], self.level]
        self.log_sigmas = [*self.log_sigmas[1 - _MOST_BLOCKS :], math.log(sigma or _TINY)]
        spread = 2 * (self.level - values[size // 4])
        error = _ERROR * spread / math.sqrt(size)
        # Over each span of blocks, the decrease plus its standard error bounds the speed. A short
        # span is tight where the values converge, and a long one on a plateau.
        bounds, span = [max(error, self.speed * size)] if len(medians) == 1 else [], 1
        while 2 * span <= len(medians):
            # Growing steps hide progress: samples lie about spread sqrt(n) / 2 above their mean.
            hidden = max(0.0, -_fall(self.log_sigmas, span)) * spread * math.sqrt(n) / 2
            bounds.append(
                (max(0.0, _fall(medians, span) + hidden) + error / math.sqrt(span)) / span
            )
            span *= 2
        self.speed = min(bounds) / size
        return size

    def forget(self) -> None:
        """Forget the blocks, because a move from outside is no progress of the ES's own."""
        self.values, self.medians, self.log_sigmas = [], [], []

    def jobs_for(self, decrease: float, to_come: float, value: float) -> float:
        """Return the jobs that the ES would spend on a run's decrease down to ``value``.

        The ES converges linearly, so it needs (level - value) / speed jobs to come e times closer
        to the optimum. The run has come 1 + decrease / to_come times closer.
        """
        if not decrease:
            return 0.0
        if not (self.level < math.inf and decrease < math.inf and 0 < self.speed < math.inf):
            return math.inf  # The ES would never get there.
        if value >= self.level:  # At such values, the ES was faster than it is now.
            return decrease / (self.speed + (value - self.level) / (_SLOW * self.least_e_fold))
        if not 0 < to_come < math.inf:
            return decrease / self.speed
        e_fold = max((self.level - value) / self.speed, self.least_e_fold)
        return max(decrease / self.speed, e_fold * math.log1p(decrease / to_come))


def _fall(series: list[float], span: int) -> float:
    """Return the mean of the last span but one, less the mean of the last span."""
    return (sum(series[-2 * span : -span]) - sum(series[-span:])) / span
