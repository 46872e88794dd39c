"""Workers with a simulated clock, so that jobs overlap and a seed still repeats the run."""

import heapq
import math
import queue
from contextlib import contextmanager
from unittest import mock

import numpy as np

from lmcma_plugins.driver.pools.base import JobStatus, Pool, Reply
from lmcma_plugins.driver.pools.entry import Entry

_SPREAD = 0.5  # Job lengths are log-normal, with a mean of 1.


class SimulatedPool(Pool):
    def __init__(self, seed):
        super().__init__(1, math.inf)
        self.rng, self.jobs, self.now, self.replies = np.random.default_rng(seed), [], 0.0, self

    def open(self, problem, _executor, workers, *_):
        self.f, self.workers = Entry(problem.evaluate), workers
        return self

    def submit(self, job):
        heapq.heappush(self.jobs, (self.now + self.rng.lognormal(-(_SPREAD**2) / 2, _SPREAD), job))

    def get(self, timeout):
        if not self.jobs:
            raise queue.Empty
        self.now, job = heapq.heappop(self.jobs)
        return Reply(job, JobStatus.RETURNED, self.f(job.task))


@contextmanager
def simulated_workers(seed=0):
    """Calls within this run on one pool, whose `now` counts job lengths."""
    pool = SimulatedPool(seed)
    with mock.patch("lmcma_plugins.driver.launch.open_pool", pool.open):
        yield pool
