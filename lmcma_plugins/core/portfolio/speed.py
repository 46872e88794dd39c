"""How fast the (m+1) rule is on its own samples, and so what a gain would cost it."""

from __future__ import annotations

import math

_LEAST_BLOCK, _BLOCKS_A_STEP = 16, 4
_MOST_BLOCKS = 64
_E_FOLD = 6  # (n + workers) samples: the rule never comes e times closer with fewer
_SLOW = 5  # times that many, where it is slow
_TINY = 1e-300
_ERROR = 1.3  # the standard error of two medians' difference, in quartile ranges over sqrt(count)


class EsSpeed:
    def __init__(self) -> None:
        self.values: list[float] = []  # of the block under way
        self.medians: list[float] = []  # of the blocks since the rule was last moved
        self.log_sigmas: list[float] = []  # at their ends
        self.level = math.inf  # the last median; inf while most samples are infeasible
        self.speed = 0.0  # the fall of that level for each sample
        self.least_e_fold = 0.0

    def observe(self, value: float, sigma: float, n: int, workers: float) -> int:
        """Take in a sample's value, or inf if it is infeasible. Return the size of a full block."""
        values = self.values
        values.append(value)
        if (size := len(values)) < _LEAST_BLOCK or size * _BLOCKS_A_STEP < n + workers:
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
        # Over each span, the fall and its standard error bound the speed. A short span is tight
        # where the values converge, and a long one on a plateau.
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
        """The rule has been moved, which is no progress of its own."""
        self.values, self.medians, self.log_sigmas = [], [], []

    def jobs_for(self, gain: float, to_come: float, value: float) -> float:
        """What the rule would spend on a run's gain, which has led to ``value``.

        The rule converges linearly, so it needs (level - value) / speed jobs to come e times
        closer to the optimum. The run has come 1 + gain / to_come times closer.
        """
        if not gain:
            return 0.0
        if not (self.level < math.inf and gain < math.inf and 0 < self.speed < math.inf):
            return math.inf  # it would never get there
        if value >= self.level:  # up there, the rule was faster than it is now
            return gain / (self.speed + (value - self.level) / (_SLOW * self.least_e_fold))
        if not 0 < to_come < math.inf:
            return gain / self.speed
        e_fold = max((self.level - value) / self.speed, self.least_e_fold)
        return max(gain / self.speed, e_fold * math.log1p(gain / to_come))


def _fall(series: list[float], span: int) -> float:
    """From the mean of the last span but one to the mean of the last."""
    return (sum(series[-2 * span : -span]) - sum(series[-span:])) / span
