"""This pool polls the jobs of any object with ``submit``, if they have ``done`` and ``result``.

Each call into it may wait for a cluster's scheduler, or fail for a while. So all are made on
threads of their own, and are tried again.
"""

from __future__ import annotations

import contextlib
import enum
import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import Any

from ..problem.objective import Objective
from .base import JobStatus, Pool, PoolJob, Reply, Task

_SHORTEST_POLL, _LONGEST_POLL, _POLL_SHARE = 0.02, 30.0, 0.05  # seconds, and of a job's age
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 60.0  # seconds; the pause doubles in between
# Seconds for which calls may fail while no job is known to run: from the start, and once one has.
_FIRST_PATIENCE, _PATIENCE = 3.0, 900.0
_CLOSING_TIME = 30.0  # seconds for a submission under way, so that its job can be cancelled


class RemoteState(enum.Enum):
    QUEUED = enum.auto()  # at first, or again: its next attempt begins anew
    RUNNING = enum.auto()
    SUSPENDED = enum.auto()  # its attempt will go on
    DONE = enum.auto()


class Remote:
    def __init__(self, f: Objective, executor: Any) -> None:
        self.f, self.executor = f, executor

    def submit(self, task: Task) -> Any:
        return self.executor.submit(self.f, task)

    def state(self, handle: Any, must_be_fresh: bool) -> RemoteState:
        if handle.done():
            return RemoteState.DONE
        if hasattr(handle, "running"):
            return RemoteState.RUNNING if handle.running() else RemoteState.QUEUED
        is_queued = getattr(handle, "state", None) in ("PENDING", "UNKNOWN")
        return RemoteState.QUEUED if is_queued else RemoteState.RUNNING

    def outcome(self, handle: Any) -> tuple[JobStatus, Any]:
        try:
            return JobStatus.RETURNED, handle.result()
        except BaseException as error:  # the run decides what an error means
            return JobStatus.RAISED, error

    def close(self) -> None:
        """Remove any files that were written for the executor."""


@dataclass
class _Watch:
    handle: Any
    polled: float
    due: float
    run_time: float = 0.0  # of its present attempt
    is_running: bool = False
    answered: float = math.inf  # the last time that a poll did not raise


class PolledPool(Pool):
    def __init__(self, remote: Remote, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.remote = remote
        self.waiting: queue.Queue[PoolJob | None] = queue.Queue()
        self.watches: dict[PoolJob, _Watch] = {}  # whoever removes a job reports or cancels it
        self.closed = threading.Event()
        self.patience = _FIRST_PATIENCE
        self.submitter = threading.Thread(target=self._submit_all, daemon=True)
        self.submitter.start()
        threading.Thread(target=self._poll_all, daemon=True).start()

    @property
    def pause(self) -> float:
        """A signal that reaches another thread does not wake the run."""
        return 0.1

    def submit(self, job: PoolJob) -> None:
        self.waiting.put(job)

    def _submit_all(self) -> None:
        refusal = None
        while (job := self.waiting.get()) is not None:
            if (refusal := refusal or self._submit(job)) is not None:
                self.replies.put(Reply(job, JobStatus.REFUSED, refusal))

    def _submit(self, job: PoolJob) -> Exception | None:
        """Return the last error if it has to give up."""
        pause, since = _FIRST_RETRY, time.monotonic()
        while not self.closed.is_set():
            try:
                handle = self.remote.submit(job.task)
            except Exception as error:
                since = time.monotonic() if self.watches else since
                is_retry = pause > _FIRST_RETRY  # One slow refusal may outlast the patience.
                if is_retry and time.monotonic() - since > self.patience:
                    return error
                self.closed.wait(pause)
                pause = min(2 * pause, _LONGEST_RETRY)
                continue
            now, self.patience = time.monotonic(), _PATIENCE
            self.watches[job] = _Watch(handle, now, now + _SHORTEST_POLL, answered=now)
            break
        return None

    def _poll_all(self) -> None:
        while not self.closed.wait(_SHORTEST_POLL):
            for job, watch in self.watches.copy().items():
                if time.monotonic() < watch.due or self.closed.is_set():
                    continue
                try:
                    self._poll(job, watch)
                except Exception as error:
                    if time.monotonic() - watch.answered > _PATIENCE:
                        self._give_up(job, Reply(job, JobStatus.LOST, error))

    def _poll(self, job: PoolJob, watch: _Watch) -> None:
        now = time.monotonic()
        pause = min(_POLL_SHARE * (now - job.submitted), _LONGEST_POLL, self.limit / 4)
        watch.due = now + max(pause, _SHORTEST_POLL)  # older jobs are asked more seldom
        run_time = watch.run_time + watch.is_running * (now - watch.polled)
        state = self.remote.state(watch.handle, must_be_fresh=run_time > self.limit)
        watch.run_time, watch.polled, watch.answered = run_time, now, now
        watch.is_running = state is RemoteState.RUNNING
        if state is RemoteState.QUEUED:
            watch.run_time, job.started = 0.0, math.inf
        elif state is RemoteState.RUNNING:
            job.started = min(job.started, now)
            if run_time > self.limit:
                self._give_up(job, self.overdue(job))
        elif state is RemoteState.DONE and self.watches.pop(job, None) is not None:
            job.ended = now
            threading.Thread(target=self._fetch, args=(job, watch.handle), daemon=True).start()

    def _fetch(self, job: PoolJob, handle: Any) -> None:
        self.replies.put(Reply(job, *self.remote.outcome(handle)))

    def _give_up(self, job: PoolJob, reply: Reply | None) -> None:
        if (watch := self.watches.pop(job, None)) is None:
            return
        with contextlib.suppress(Exception):  # a scheduler may be gone, or a job have no cancel
            watch.handle.cancel()
        if reply is not None:
            self.replies.put(reply)

    def close(self) -> None:
        self.closed.set()
        self.waiting.put(None)
        self.submitter.join(_CLOSING_TIME)
        for job in self.watches.copy():
            self._give_up(job, None)
        self.remote.close()
