"""Daemon threads: with the standard pool, a hung job would block the interpreter's exit."""

from __future__ import annotations

import math
import queue
import threading
import time

from . import children
from .health import Health
from .jobs import Ending, Job, Objective, Pool, Reply

_FAREWELL = 0.25  # seconds that closing waits, since a thread cannot be killed


class ThreadPool(Pool):
    def __init__(self, f: Objective, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.f = f
        self.jobs: queue.Queue[Job | None] = queue.Queue()
        self.running: dict[Job, int] = {}  # whoever removes a job reports it
        self.threads: dict[int, threading.Thread] = {}
        self.abandoned: dict[Job, threading.Thread] = {}  # overdue, and perhaps still running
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
            everyone, has_raised = range(self.workers), report.ending is Ending.RAISED
            is_void = report.ending is Ending.RETURNED and report.content[0].is_void
            if self.health.note(index, has_raised or is_void, everyone):
                self.reports.put(report._replace(ending=Ending.SPOILED) if has_raised else report)
                self._renew(index)
                self.health.wait_out_rest(index, everyone)
            else:
                self.reports.put(report)

    def _renew(self, index: int) -> None:
        """Give a worker whose jobs all fail a fresh start, where it has state of its own."""

    def _run(self, index: int, job: Job) -> Reply:
        try:
            return Reply(job, Ending.RETURNED, self.f(job.task))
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
                self.abandoned[job] = self.threads[index]
                self._hire(index)
                self.reports.put(self.overdue(job))
        self.abandoned = {job: one for job, one in self.abandoned.items() if one.is_alive()}
        for job, thread in self.abandoned.items():
            self._end_programs(thread, job)

    def _end_programs(self, thread: threading.Thread, job: Job) -> None:
        children.kill_trees(children.started_by(thread, within=time.monotonic() - job.started))

    def close(self) -> None:
        unfinished = {job: self.threads[index] for job, index in self.running.copy().items()}
        for job, thread in (self.abandoned | unfinished).items():
            self._end_programs(thread, job)
        self.health.end_rests()
        for _ in self.threads:
            self.jobs.put(None)
        deadline = time.monotonic() + _FAREWELL
        for thread in self.threads.values():
            thread.join(max(0.0, deadline - time.monotonic()))
