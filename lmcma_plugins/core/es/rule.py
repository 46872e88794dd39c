"""Both asynchronous (m+1) rules number their jobs, sample in mirrored pairs and keep an archive."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .archive import Archive
from .factor import Factor
from .sampling import (
    LOG_GROWTH_LIMIT,
    LOG_SHRINK_LIMIT,
    Sample,
    StepLimits,
    direction_of_pair,
    normal_rows,
)
from .sizes import BatchSizes, base_size
from .types import Array, Plain, Score, Stall, carried_over

# A pair has its direction z, its step A z, and the odd and the even part of its alignment.
_Pair = tuple[Array, Array, float, float]

_MOST_RETRIES = 16  # At most this many samples wait for another try.
_FASTEST_GROWTH = 4  # This keeps one very late result from passing for many workers.


class Concurrency:
    """This estimates W, the number of results in flight, from how late results arrive.

    By Little's law, W is the mean number of results that arrive while one sample is out. Samples
    that never return do not count.
    """

    def __init__(self, hint: float | None) -> None:
        self.size = float(hint or 1)
        self.total_delay = 0
        self.count = 0

    def observe(self, delay: int) -> None:
        """Note that ``delay`` other results arrived while a sample was out."""
        self.count += 1
        if delay > 0:
            self.total_delay += delay

    def update(self) -> None:
        observed = min(1 + self.total_delay / self.count, _FASTEST_GROWTH * self.size + self.count)
        inertia = math.sqrt(self.size * observed) / 2
        self.size += (observed - self.size) * self.count / (self.count + inertia)
        self.total_delay = self.count = 0


class SteadyStateRule(ABC):
    """A steady-state rule samples x = mean +- sigma A z, and applies each result as it arrives.

    `tell` changes the archive and the step size at once, by amounts that do not depend on the
    order of results. Updates that do depend on it wait until a later `ask`.
    """

    def __init__(self, archive: Archive, limits: StepLimits, workers: int | None) -> None:
        self._archive = archive
        self._limits = limits
        self._concurrency = Concurrency(workers)
        self._factor = Factor(limits.initial)
        self._log_sigma = 0.0  # This is ln(sigma / sigma0).
        self._next_job = 0
        self._next_job_at_tell = 0
        self._results = 0
        self._results_since_update = 0
        self.restart_index = 0
        self._is_mirrored = True
        self._pairs: list[_Pair] = []  # Pairs are drawn ahead, a block at a time.
        self._ready: list[Sample] = []  # The next one to hand out is the last.
        self._retries: list[Sample] = []
        self._set_dimension(limits.initial.size)

    # The distribution

    @property
    def mean(self) -> Array:
        return self._archive.mean()

    @property
    def factor(self) -> Factor:
        """The factor A shapes the samples, whose covariance is relative_sigma^2 A A'."""
        return self._factor

    @property
    def initial_steps(self) -> Array:
        return self._limits.initial

    @property
    def relative_sigma(self) -> float:
        """This is sigma / sigma0."""
        return math.exp(min(self._log_sigma, LOG_GROWTH_LIMIT))

    @property
    def sigma(self) -> float:
        return self.relative_sigma * math.exp(np.log(self._limits.initial).mean())

    @property
    def in_flight(self) -> float:
        """This estimates W. A sudden run of asks counts at once, before any result is late."""
        return max(self._concurrency.size, self._next_job - self._next_job_at_tell)

    @property
    @abstractmethod
    def best_score(self) -> Score:
        """This is the best score since the last restart."""

    @property
    @abstractmethod
    def stall(self) -> Stall | None:
        """This is None unless the rule has stalled and will not restart by itself."""

    # Asking and telling

    def ask(self, rng: np.random.Generator) -> Sample:
        """Return the next sample. It never waits for a result."""
        if self._retries:
            return replace(self._retries.pop(), results_seen=self._results)
        return self._sample(self._next_job, rng)

    def ask_numbered(self, job: int, seed: int) -> Sample:
        """Return the sample of a job that a host has numbered. Replicas should share the seed."""
        return self._sample(job, seed)

    def skip(self, job: int) -> None:
        """Note that a host has used this job number, perhaps for something else than a sample."""
        if job >= self._next_job:
            self._next_job_at_tell += job + 1 - self._next_job
            self._next_job = job + 1

    def tell(self, sample: Sample, score: Score, took_a_worker: bool = True) -> None:
        """Apply a sample's result, in any order and after any delay."""
        if took_a_worker:
            if sample.job >= self._next_job:  # Another replica has drawn it.
                self._next_job_at_tell = sample.job
                self._advance(sample.job + 1)
            self._concurrency.observe(self._results - sample.results_seen)
            self._results += 1
        self._results_since_update += 1
        self._next_job_at_tell = self._next_job
        self._apply(sample, score)

    def tell_lost(self, sample: Sample, retry: bool) -> None:
        """Note that a sample came back without a score. A retry keeps its mirrored pair whole."""
        self._next_job_at_tell = self._next_job
        if retry:
            self._retries = [*self._retries[-_MOST_RETRIES:], sample]

    @abstractmethod
    def inject(self, point: Array, score: Score) -> None:
        """Apply a result that the rule did not sample."""

    # Moving the search

    @abstractmethod
    def restart(self, point: Array, score: Score, relative_sigma: float) -> None:
        """Go on from a point with the given sigma / sigma0, and forget the shape and any stall."""

    def restart_with_steps(self, point: Array, steps: Array) -> None:
        """Go on from a point whose score is unknown, with a step size for each coordinate."""
        relative_sigma = min(math.exp(np.log(steps / self._limits.initial).mean()), 1.0)
        self._restart_with_diagonal(point, relative_sigma, steps / relative_sigma)

    def set_least_steps(self, least: Array | None) -> None:
        self._limits = replace(self._limits, least=least)

    def reshape(self, source: Array, start: Array, limits: StepLimits) -> None:
        """Change the coordinates. Each keeps the progress of its ``source``, or is new at -1."""
        old, self._limits = self._factor, limits
        self._archive.reshape(source, start)
        diagonal = carried_over(old.diagonal, source, limits.initial / self.relative_sigma)
        self._factor = Factor(diagonal)
        if len(old.axes):
            axes = np.linalg.qr(carried_over(old.axes, source, 0.0).T)[0].T
            self._factor.axes = np.ascontiguousarray(axes, self._factor.axes.dtype)
            self._factor.stretch = old.stretch[: len(axes)]
        self._set_dimension(source.size)

    # Storing

    def to_record(self) -> Plain:
        """Return the distribution and the results that it is made of."""
        return {
            "initial_steps": self._limits.initial,
            "log_sigma": self._log_sigma,
            "factor": self._factor.to_record(),
            "archive": self._archive.to_record(),
            "restart_index": self.restart_index,
            "jobs": self._next_job,
            "results": self._results,
            "workers": self._concurrency.size,
        }

    def restore(self, record: Plain) -> None:
        """Go on from a record of the same rule and dimension."""
        self._limits = replace(self._limits, initial=record["initial_steps"])
        self._log_sigma, self.restart_index = record["log_sigma"], record["restart_index"]
        self._factor = Factor.from_record(record["factor"])
        self._archive = Archive.from_record(record["archive"])
        self._next_job = self._next_job_at_tell = record["jobs"]
        self._results, self._concurrency = record["results"], Concurrency(record["workers"])

    # Sampling

    def _sample(self, job: int, source: np.random.Generator | int) -> Sample:
        self._advance(job + 1)
        if not self._ready or self._ready[-1].job != job:
            is_numbered = not isinstance(source, np.random.Generator)
            self._prepare(job, source, 1 if is_numbered else self._batches.burst)
        sample = self._ready.pop()
        sample.results_seen = self._results
        return sample

    def _prepare(self, job: int, source: np.random.Generator | int, burst: int) -> None:
        """Place ``burst`` mirrored pairs around the mean, for ``job`` and the jobs after it."""
        pairs = self._pairs
        if not pairs:
            if isinstance(source, np.random.Generator):
                directions = normal_rows(source, self._batches.block, self._dimension)
            else:
                directions = direction_of_pair(source, job // 2, self._dimension)[None]
            steps = self._factor.apply(directions)
            pairs = self._pairs = list(
                zip(directions, steps, *self._alignments(directions), strict=True)
            )
        centre, index = self._archive.mean(), self.restart_index
        sigma = np.array(self.relative_sigma)  # NumPy would convert a float anew for each step.
        rate, references = self._rate_and_references()
        number = job - job % 2
        ready = self._ready = []
        for z, step, odd, even in pairs[:burst]:
            step *= sigma
            ready.append(Sample(centre + step, number, index, 0, z, even + odd, rate, references))
            number += 1
            ready.append(Sample(centre - step, number, index, 0, z, even - odd, rate, references))
            number += 1
        del pairs[:burst]
        if job % 2:
            del ready[0]
        if not self._is_mirrored:
            del ready[1:]
        ready.reverse()

    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        """Return the parts of `Sample.alignment` that are odd and even in the direction."""
        zeros = [0.0] * len(directions)
        return zeros, zeros

    def _forget_samples(self) -> None:
        self._pairs, self._ready, self._retries = [], [], []

    def _set_dimension(self, dimension: int) -> None:
        self._dimension = dimension
        self._base_size = base_size(dimension)
        self._batches = self._batch_sizes(dimension)
        self._forget_samples()

    # Updating

    def _advance(self, next_job: int) -> None:
        if next_job > self._next_job:
            self._next_job = next_job
        if self._results_since_update >= self._batches.update_interval:
            self._update()

    def _update(self) -> None:
        self._log_sigma = min(max(self._log_sigma, LOG_SHRINK_LIMIT), LOG_GROWTH_LIMIT)
        if self._concurrency.count >= self._base_size:
            self._concurrency.update()
        self._adapt(self._results_since_update)
        self._results_since_update = 0

    @abstractmethod
    def _batch_sizes(self, dimension: int) -> BatchSizes: ...

    @abstractmethod
    def _rate_and_references(self) -> tuple[float, tuple[Score, ...]]:
        """Return `Sample.rate` and `Sample.references` for a sample that is drawn now."""

    @abstractmethod
    def _apply(self, sample: Sample, score: Score) -> None:
        """Make the changes that do not depend on the order of results."""

    @abstractmethod
    def _adapt(self, new_results: int) -> None:
        """Make the changes that do depend on the order of results."""

    @abstractmethod
    def _restart_with_diagonal(self, point: Array, relative_sigma: float, diagonal: Array) -> None:
        """Restart with A = diag(diagonal), and ignore the samples that are still in flight."""
