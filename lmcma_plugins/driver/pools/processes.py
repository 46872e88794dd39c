"""This pool runs each worker as a process behind a pipe.

A pool executor fails every job when one process dies, and its queues leave workers idle between
short jobs. Loky starts the process, so the user's script needs no ``__main__`` guard.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import os
import pickle
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from typing import Any

from ...program import children
from ..problem.objective import Objective
from . import serving
from .base import JobStatus, PoolJob, Reply
from .cores import threads_per_worker
from .threads import ThreadPool

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LONGEST_POLL = 3600.0  # the system's own timer overflows within weeks
_CLOSING_TIME = 2.0  # seconds in which idle workers may exit by themselves


class WorkerDiedError(BrokenExecutor):
    pass


class _RemoteTraceback(Exception):
    pass


class ProcessPool(ThreadPool):
    """Each thread waits for one process, which gets the objective once."""

    gains_from_a_queue = True

    def __init__(self, f: Objective, workers: int, limit: float) -> None:
        script, payload = serving.script(), serving.pickled(f, by_name=True)
        threads, streams = threads_per_worker(workers), itertools.count()
        self.processes = [WorkerProcess(payload, script, threads, streams) for _ in range(workers)]
        super().__init__(f, workers, limit)

    def _run(self, index: int, job: PoolJob) -> Reply:
        try:
            return self.processes[index].run(job, self.limit) or self.overdue(job)
        except Exception as error:  # a reply that does not unpickle, or no process to be had
            return Reply(job, JobStatus.RAISED, error)

    def _renew(self, index: int) -> None:
        with contextlib.suppress(OSError):  # no process to be had, which its next job reports
            self.processes[index].replace(patience=_CLOSING_TIME)

    def attend(self) -> None:
        """Each thread keeps the time of its own process."""

    def _end_programs(self, thread: threading.Thread, job: PoolJob) -> None:
        """A job's programs have already ended with its process."""

    def close(self) -> None:
        for worker in self.processes:
            worker.dismiss()
        deadline = time.monotonic() + _CLOSING_TIME
        for worker in self.processes:
            worker.reap(deadline)
        super().close()


class WorkerProcess:
    """A worker calls the pickled objective in a process, and replaces that if it dies."""

    def __init__(
        self, payload: bytes, script: dict[str, Any], threads: int, streams: Iterator[int]
    ) -> None:
        self.payload, self.script, self.streams = payload, script, streams
        self.environment = {name: os.environ.get(name, str(threads)) for name in _THREAD_LIMITS}
        self.lock = threading.Lock()
        self.closed = False
        self._start()

    def _start(self) -> None:
        from multiprocessing import get_start_method

        from loky.backend import get_context

        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        method = get_start_method(allow_none=True)
        arguments = far_end, os.getpid(), next(self.streams), method
        self.process = context.Process(target=serving.serve, args=arguments, env=self.environment)
        self.process.start()
        far_end.close()
        self.has_objective = self.busy = False

    def run(self, job: PoolJob, limit: float) -> Reply | None:
        """Return the reply, or None after ``limit`` seconds. The process's start does not count."""
        with self.lock:
            self.busy = True
        try:
            if not self.has_objective:
                self.pipe.send_bytes(self.payload)
                self.pipe.send(self.script)
                self.has_objective = self.pipe.recv()
            self.pipe.send_bytes(pickle.dumps(job.task))
            if not self._answers_within(limit):
                self.replace(patience=0)
                return None
            reply = self.pipe.recv_bytes()
        except (EOFError, OSError):
            code = self.replace(patience=_CLOSING_TIME)
            return Reply(
                job, JobStatus.LOST, WorkerDiedError(f"a worker process died with exit code {code}")
            )
        self.busy = False
        content, trace = pickle.loads(reply)
        if trace is None:
            return Reply(job, JobStatus.RETURNED, content)
        if trace == serving.INTERRUPTED:
            return Reply(job, JobStatus.LOST, KeyboardInterrupt())
        content.__cause__ = _RemoteTraceback(f"\n{trace}")
        return Reply(job, JobStatus.RAISED, content)

    def _answers_within(self, limit: float) -> bool:
        if limit == math.inf:
            return True
        due = time.monotonic() + limit
        while not self.pipe.poll(min(max(due - time.monotonic(), 0.0), _LONGEST_POLL)):
            if time.monotonic() >= due:
                return False
        return True

    def replace(self, patience: float) -> int | None:
        """Return the exit code of the old process."""
        with self.lock:
            self.pipe.close()
            self._stop(patience)
            code: int | None = self.process.exitcode
            if not self.closed:
                self._start()
        return code

    def dismiss(self) -> None:
        """Let an idle process exit by itself, which flushes what the objective has written."""
        with self.lock:
            self.closed = True
            if not self.busy:
                self.pipe.close()

    def reap(self, deadline: float) -> None:
        with self.lock:
            self._stop(0 if self.busy else max(0.0, deadline - time.monotonic()))

    def _stop(self, patience: float) -> None:
        self.process.join(patience)
        if self.process.is_alive():
            children.kill_trees([self.process.pid])
            self.process.join(_CLOSING_TIME)
