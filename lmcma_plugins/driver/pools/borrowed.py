"""This pool runs jobs in the user's `concurrent.futures` executor, and leaves it open."""

from __future__ import annotations

import contextlib
import math
import time
from concurrent.futures import BrokenExecutor, CancelledError
from functools import partial
from typing import Any

from ..problem.objective import Objective
from .base import JobStatus, Pool, PoolJob, Reply

_STUCK = 10  # times the limit, for which a job may wait behind a hung one


class BorrowedPool(Pool):
    """A job's time counts from its start, and not while it waits in the executor's queue."""

    def __init__(self, f: Objective, executor: Any, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.f = f
        self.executor = executor
        self.size = workers  # `workers` leaves out those that hang
        self.futures: dict[PoolJob, Any] = {}  # whoever removes a job reports it
        self.hung: list[Any] = []  # futures that are overdue, and still hold a worker

    def submit(self, job: PoolJob) -> None:
        future = self.futures[job] = self._start(job)
        future.add_done_callback(partial(self._finish, job))

    def _start(self, job: PoolJob) -> Any:
        return self.executor.submit(self.f, job.task)

    def _finish(self, job: PoolJob, future: Any) -> None:
        if self.futures.pop(job, None) is not None:
            self.replies.put(self._reply(job, future))

    def _reply(self, job: PoolJob, future: Any) -> Reply:
        if future.cancelled():
            return Reply(job, JobStatus.LOST, CancelledError("the executor cancelled a job"))
        if (error := future.exception()) is None:
            return Reply(job, JobStatus.RETURNED, future.result())
        lost = isinstance(error, BrokenExecutor) and self._is_broken()
        return Reply(job, JobStatus.LOST if lost else JobStatus.RAISED, error)

    def _is_broken(self) -> bool:
        """The objective may have an executor of its own, whose errors are no news of this one."""
        if hasattr(self.executor, "_flags"):  # loky's
            return bool(self.executor._flags.broken)
        return bool(getattr(self.executor, "_broken", True))

    def _started(self, job: PoolJob, future: Any) -> float:
        """Return the time at which the job started, or inf if it still waits."""
        if job.started < math.inf or not future.running():
            return job.started
        # A process pool calls a future running as soon as it is next in line.
        busy = len(self.hung) + sum(other.started < math.inf for other in self.futures.copy())
        return (
            time.monotonic()
            if busy < getattr(self.executor, "_max_workers", math.inf)
            else math.inf
        )

    def _give_up(self, future: Any) -> None:
        if not future.cancel():
            self.hung.append(future)

    def attend(self) -> None:
        self.hung = [future for future in self.hung if not future.done()]
        now = time.monotonic()
        for job, future in list(self.futures.items()) if self.limit < math.inf else ():
            job.started = self._started(job, future)
            is_stuck = self.hung and now > job.submitted + _STUCK * self.limit
            is_overdue = now > job.started + self.limit
            is_over = is_overdue or (is_stuck and job.started == math.inf)
            if is_over and self.futures.pop(job, None) is not None:
                self._give_up(future)
                status = JobStatus.OVERDUE if is_overdue else JobStatus.LOST
                self.replies.put(self.overdue(job)._replace(status=status))
        self.workers = max(self.size - len(self.hung), 1)

    def close(self) -> None:
        futures, self.futures = self.futures, {}
        for future in (*futures.copy().values(), *self.hung):
            with contextlib.suppress(Exception):  # a scheduler may be gone, or a job have no cancel
                future.cancel()
