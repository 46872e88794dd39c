"""This is the paper's asynchronous (m+1) rule, with the limited-memory update of LM-CMA.

With n parameters, W results in flight and L = 4 + floor(3 ln n):

    Archive     It holds the m = max(4, round(2 sqrt(W))) best results so far, x_1 being the best.
                Each result replaces the worst of them if it is better. A failure never enters.
    Mean        mean = sum_i w_i x_i,  where w_i is proportional to ln(m + 1/2) - ln(i).
                With only k < m results at first, it goes k/m of the way from the start to theirs.
    Sampling    x = mean +- sigma A z,  where z ~ N(0, I) and A A' = C. Both points of a mirrored
                pair are sampled at once. A z is drawn up to L pairs ahead, perhaps with an older A.
    Step size   ln sigma += (s - 0.45) / (0.55 max(1 + n/2, 1.5 W)) for each result. s is 1 if it
                beats the worst result that the archive had when x was sampled, and else 0. Until
                the archive is full, s is 1 for every result but a failure.
    Path        p = (1 - c) p + sqrt(c (2 - c)) d / sqrt(v)  about every L results, with c = 1/L.
                d is the shift of the mean over sigma. v is the moving average of |A^-1 d|^2 / n
                with a rate of 0.1, which gives A^-1 d / sqrt(v) unit variance.
    Covariance  C = (1 - c1)^k I + sum_j c1 (1 - c1)^(k - j) p_j p_j',  over k <= L stored paths,
                with c1 = 1 / (10 ln(n + 1)). To make space, the later of the two paths closest in
                time goes, or the oldest path if all are at least L updates apart.

Lengths are in units of sigma0. C is never formed, so memory and time for a sample are O(n L). The
paper gives the scheme and the stop at sigma < 1e-20. The path and the covariance follow Loshchilov
(2014), and the other constants are ours.
"""

from __future__ import annotations

import math

import numpy as np

from .archive import Archive
from .factor import Factor
from .rule import SteadyStateRule
from .sampling import INJECTED, Sample, StepLimits
from .sizes import BatchSizes, base_size
from .types import WORST, Array, Plain, Score, Stall, carried_over

SUCCESS_TARGET = 0.45  # This exceeds 1/5, since the worst of m is easier to beat than the best.
SMALLEST_SIGMA = 1e-20
_DAMPING_PER_WORKER = 1.5  # Results in flight all push sigma the same way.
_SHIFT_MEMORY = 0.1  # This is the rate of the moving average v.
_LONGEST_PATH = 1e12  # The square of a path must fit in single precision.
_COLUMNS = 2**16  # Large n is handled in slices, which needs no copy in double precision.


class ElitistRule(SteadyStateRule):
    """The elitist rule keeps the m best results for good, and adapts sigma by its successes."""

    def __init__(self, start: Array, limits: StepLimits, workers: int | None = None) -> None:
        super().__init__(Archive(start, _archive_size(workers or 1), 1.0), limits, workers)
        self._paths = PathMemory(limits.initial)
        self._last_mean = start  # The last path was stored at this mean.
        self._results_since_path = 0
        self._shift_variance = 0.0
        self._sigma0 = self.sigma

    @property
    def best_score(self) -> Score:
        return self._archive.best()

    @property
    def stall(self) -> Stall | None:
        return Stall.SMALLEST_SIGMA if self.relative_sigma * self._sigma0 < SMALLEST_SIGMA else None

    # The equations

    def _rate_and_references(self) -> tuple[float, tuple[Score, ...]]:
        # Against the archive at the time of `tell`, late results would fail and collapse sigma.
        damping = max(1 + self._dimension / 2, _DAMPING_PER_WORKER * self.in_flight)
        rate = 1 / ((1 - SUCCESS_TARGET) * damping)
        return rate, (self._archive.worst(),)

    def _apply(self, sample: Sample, score: Score) -> None:
        if sample.restart_index < self.restart_index:
            return
        if score != WORST:  # An archive of failures would lead the mean astray.
            self._archive.add(0, score, sample.job, sample.point)
        if sample.references:
            success = 1.0 if score < sample.references[0] else 0.0
            self._log_sigma += sample.rate * (success - SUCCESS_TARGET)

    def _adapt(self, new_results: int) -> None:
        size = _archive_size(self._concurrency.size)
        if size != self._archive.size:
            self._archive.resize(size, 1.0)
        self._results_since_path += new_results
        if self._results_since_path < self._base_size:
            return
        surplus = self._results_since_path - self._base_size
        self._results_since_path = min(surplus, self._base_size // 2)
        mean = self._archive.mean()
        shift, self._last_mean = (mean - self._last_mean) / self.relative_sigma, mean
        white = self._factor.invert(shift)
        variance = float(white @ white) / white.size + 1e-30
        memory = _SHIFT_MEMORY if self._shift_variance else 1.0
        self._shift_variance += memory * (variance - self._shift_variance)
        self._paths.update(self._factor, shift / math.sqrt(self._shift_variance))

    def _batch_sizes(self, dimension: int) -> BatchSizes:
        return BatchSizes.for_elitist(dimension)

    # What the paper does not have

    def inject(self, point: Array, score: Score) -> None:
        self._archive.add(0, score, INJECTED, point)
        self._last_mean = self._archive.mean()
        self._forget_samples()

    def restart(self, point: Array, score: Score, relative_sigma: float) -> None:
        self._restart_with_diagonal(point, relative_sigma, self._limits.initial)

    def _restart_with_diagonal(self, point: Array, relative_sigma: float, diagonal: Array) -> None:
        self.restart_index, self._log_sigma = self.restart_index + 1, math.log(relative_sigma)
        self._factor, self._paths = Factor(diagonal), PathMemory(diagonal)
        self._archive.restart(point)
        self._last_mean, self._shift_variance = point, 0.0
        self._forget_samples()

    def reshape(self, source: Array, start: Array, limits: StepLimits) -> None:
        super().reshape(source, start, limits)
        self._last_mean = carried_over(self._last_mean, source, start)
        self._paths.reshape(source, limits.initial / self.relative_sigma, self._factor)

    def to_record(self) -> Plain:
        own = {"paths": self._paths.to_record(), "shift_variance": self._shift_variance}
        return super().to_record() | own

    def restore(self, record: Plain) -> None:
        super().restore(record)
        self._paths = PathMemory.from_record(record["paths"])
        self._last_mean, self._shift_variance = self.mean, record["shift_variance"]


def _archive_size(workers: float) -> int:
    return max(4, round(2 * math.sqrt(workers)))


class PathMemory:
    """The memory holds the evolution path p and L earlier paths, which stand for C."""

    def __init__(self, sigma0: Array) -> None:
        self.sigma0 = sigma0
        self.path = np.zeros(sigma0.size)
        self.vectors: list[Array] = []  # The oldest path comes first.
        self.times: list[int] = []

    def update(self, factor: Factor, step: Array) -> None:
        """Add a step of unit variance to the path, store that path, and rebuild the factor."""
        capacity = base_size(step.size)
        rate = 1 / capacity
        self.path = (1 - rate) * self.path + math.sqrt(rate * (2 - rate)) * step / self.sigma0
        now = self.times[-1] + 1 if self.times else 0
        if len(self.vectors) >= capacity:
            # Paths that are close in time are alike, so the stored ones end up L updates apart.
            gaps = np.diff(self.times)
            closest = int(gaps.argmin())
            dropped = closest + 1 if gaps[closest] < capacity else 0
            del self.vectors[dropped], self.times[dropped]
        self.vectors.append(self.path.clip(-_LONGEST_PATH, _LONGEST_PATH).astype(factor.axes.dtype))
        self.times.append(now)
        self._rebuild(factor)

    def _rebuild(self, factor: Factor) -> None:
        """Set A to a root of C = a (I + P' P), from the eigenvectors of the k x k matrix P P'."""
        if not self.vectors:
            return
        count = len(self.vectors)
        c1 = 1 / (10 * math.log(self.sigma0.size + 1))
        identity = (1 - c1) ** count
        rows = np.array(self.vectors)
        rows *= np.sqrt(c1 * (1 - c1) ** np.arange(count - 1, -1, -1) / identity)[:, None]
        # The Gram matrix squares the condition number, so it needs double precision.
        parts = (rows[:, i : i + _COLUMNS].astype(float) for i in range(0, len(rows.T), _COLUMNS))
        gram = sum(part @ part.T for part in parts)
        excess, vectors = np.linalg.eigh(gram)
        kept = excess > max(np.finfo(rows.dtype).eps ** 2 * 1e4, 1e-14) * excess[-1] + 1e-12
        factor.axes = (vectors[:, kept] / np.sqrt(excess[kept])).T.astype(rows.dtype) @ rows
        factor.stretch = np.sqrt(1 + excess[kept])
        factor.diagonal = self.sigma0 * math.sqrt(identity)

    def reshape(self, source: Array, sigma0: Array, factor: Factor) -> None:
        self.sigma0 = carried_over(self.sigma0, source, sigma0)
        self.path = carried_over(self.path, source, 0.0)
        dtype = factor.axes.dtype
        self.vectors = [carried_over(p, source, 0.0).astype(dtype) for p in self.vectors]
        self._rebuild(factor)

    def to_record(self) -> Plain:
        own = {"sigma0": self.sigma0, "path": self.path}
        return own | {"vectors": self.vectors, "times": self.times}

    @classmethod
    def from_record(cls, record: Plain) -> PathMemory:
        memory = cls(record["sigma0"])
        memory.path, memory.vectors, memory.times = (
            record[name] for name in ("path", "vectors", "times")
        )
        return memory
