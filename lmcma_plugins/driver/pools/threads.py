"""This pool uses daemon threads, since a hung job in a standard pool blocks the program's exit."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time

from ...program import children
from ..problem.objective import Objective
from .base import JobStatus, Pool, PoolJob, Reply
from .health import WorkerHealth

# A thread cannot be killed, so closing waits for it only so many times, for so many seconds each.
_CLOSING_WAITS, _CLOSING_TICK = 5, 0.05


class ThreadPool(Pool):
    def __init__(self, f: Objective, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.f = f
        self.jobs: queue.Queue[PoolJob | None] = queue.Queue()
        self.running: dict[PoolJob, int] = {}  # whoever removes a job reports it
        self.threads: dict[int, threading.Thread] = {}
        self.abandoned: dict[PoolJob, threading.Thread] = {}  # overdue, and perhaps still running
        self.health = WorkerHealth()
        for index in range(workers):
            self._start_thread(index)

    def _start_thread(self, index: int) -> None:
        self.threads[index] = threading.Thread(target=self._work, args=(index,), daemon=True)
        self.threads[index].start()

    def _work(self, index: int) -> None:
        while (job := self.jobs.get()) is not None:
            job.started = time.monotonic()
            self.running[job] = index
            reply, job.ended = self._run(index, job), time.monotonic()
            if self.running.pop(job, None) is None:
                return  # it was overdue, and another thread has taken this one's place
            everyone, has_raised = range(self.workers), reply.status is JobStatus.RAISED
            is_all_nan = reply.status is JobStatus.RETURNED and reply.content[0].is_all_nan
            if self.health.note(index, has_raised or is_all_nan, everyone):
                self.replies.put(
                    reply._replace(status=JobStatus.WORKER_FAULT) if has_raised else reply
                )
                self._renew(index)
                self.health.wait_out_rest(index, everyone)
            else:
                self.replies.put(reply)

    def _renew(self, index: int) -> None:
        """Give a worker whose jobs all fail a fresh start, where it has state of its own."""

    def _run(self, index: int, job: PoolJob) -> Reply:
        try:
            return Reply(job, JobStatus.RETURNED, self.f(job.task))
        except BaseException as error:  # the run decides what an error means
            return Reply(job, JobStatus.RAISED, error)

    def submit(self, job: PoolJob) -> None:
        self.jobs.put(job)

    def attend(self) -> None:
        if self.limit == math.inf:
            return
        for job in list(self.running):
            overdue = time.monotonic() > job.started + self.limit
            if overdue and (index := self.running.pop(job, None)) is not None:
                self.abandoned[job] = self.threads[index]
                self._start_thread(index)
                self.replies.put(self.overdue(job))
        self.abandoned = {job: one for job, one in self.abandoned.items() if one.is_alive()}
        for job, thread in self.abandoned.items():
            self._end_programs(thread, job)

    def _end_programs(self, thread: threading.Thread, job: PoolJob) -> None:
        children.kill_trees(children.started_by(thread, since=job.started))

    def close(self) -> None:
        with contextlib.suppress(queue.Empty):
            while True:
                self.jobs.get_nowait()  # No thread has begun it, and none shall.
        self.health.end_rests()
        for _ in self.threads:
            self.jobs.put(None)
        # A job may be just about to start a program, so one look would not do.
        for _ in range(_CLOSING_WAITS):
            self._end_all_programs()
            deadline = time.monotonic() + _CLOSING_TICK
            for thread in self.threads.values():
                thread.join(max(0.0, deadline - time.monotonic()))
        self._end_all_programs()

    def _end_all_programs(self) -> None:
        unfinished = {job: self.threads[index] for job, index in self.running.copy().items()}
        for job, thread in (self.abandoned | unfinished).items():
            self._end_programs(thread, job)
