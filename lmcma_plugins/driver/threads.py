"""Daemon threads: with the standard pool, a hung job would block the interpreter's exit."""

from __future__ import annotations

import math
import queue
import threading
import time

from .health import Health
from .jobs import Ending, Job, Objective, Pool, Reply

_FAREWELL = 0.25  # seconds that closing waits, since a thread cannot be killed


class ThreadPool(Pool):
    def __init__(self, f: Objective, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.f = f
        self.jobs: queue.SimpleQueue[Job | None] = queue.SimpleQueue()
        self.running: dict[Job, int] = {}  # whoever removes a job reports it
        self.threads: dict[int, threading.Thread] = {}
        self.health = Health()
        for index in range(workers):
            self._hire(index)

    def _hire(self, index: int) -> None:
        self.threads[index] = threading.Thread(target=self._work, args=(index,), daemon=True)
        self.threads[index].start()

    def _work(self, index: int) -> None:
        while (job := self.jobs.get()) is not None:
            job.started = time.monotonic()
            self.running[job] = index
            report, job.ended = self._run(index, job), time.monotonic()
            if self.running.pop(job, None) is None:
                return  # it was overdue, and another thread has taken this one's place
            everyone = range(self.workers)
            if self.health.note(index, report.ending is Ending.RAISED, everyone):
                self.reports.put(report._replace(ending=Ending.SPOILED))
                self._renew(index)
                self.health.wait_out_rest(index, everyone)
            else:
                self.reports.put(report)

    def _renew(self, index: int) -> None:
        """Give a worker whose jobs all fail a fresh start, where it has state of its own."""

    def _run(self, index: int, job: Job) -> Reply:
        try:
            return Reply(job, Ending.RETURNED, self.f(job.x))
        except BaseException as error:  # the run decides what an error means
            return Reply(job, Ending.RAISED, error)

    def submit(self, job: Job) -> None:
        self.jobs.put(job)

    def attend(self) -> None:
        if self.limit == math.inf:
            return
        for job in list(self.running):
            overdue = time.monotonic() > job.started + self.limit
            if overdue and (index := self.running.pop(job, None)) is not None:
                self._hire(index)
                self.reports.put(self.overdue(job))

    def close(self) -> None:
        self.health.end_rests()
        for _ in self.threads:
            self.jobs.put(None)
        deadline = time.monotonic() + _FAREWELL
        for thread in self.threads.values():
            thread.join(max(0.0, deadline - time.monotonic()))
