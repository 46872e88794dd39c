"""Benchmarks and tests pass this pool as ``executor``. Jobs overlap, and a seed repeats a run."""

from __future__ import annotations

import heapq
import math

import numpy as np

from .base import JobStatus, Pool, PoolJob, Reply
from .entry import Entry

_SPREAD = 0.5  # Job lengths are log-normal with this shape, and have a mean of 1.


class SimulatedPool(Pool):
    def __init__(self, seed: int = 0) -> None:
        super().__init__(1, math.inf)
        self.rng, self.now = np.random.default_rng(seed), 0.0
        self.jobs: list[tuple[float, PoolJob]] = []
        self.f: Entry | None = None

    def opened(self, f: Entry, workers: int) -> SimulatedPool:
        self.f, self.workers = f, workers
        return self

    def job_length(self) -> float:
        return float(self.rng.lognormal(-(_SPREAD**2) / 2, _SPREAD))

    def submit(self, job: PoolJob) -> None:
        heapq.heappush(self.jobs, (self.now + self.job_length(), job))

    def next_reply(self, seconds: float) -> Reply | None:
        if not self.jobs or self.f is None:
            return None
        self.now, job = heapq.heappop(self.jobs)
        return Reply(job, JobStatus.RETURNED, self.f(job.task))
