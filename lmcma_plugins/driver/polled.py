"""Any object with ``submit``, whose jobs have ``done`` and ``result``.

Each call into it may wait for a cluster's scheduler, or fail for a while. So all are made on
threads of their own, and are tried again.
"""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from dataclasses import dataclass
from typing import Any

from .jobs import Ending, Job, Objective, Pool, Reply
from .remote import Remote, State
from .submitit import Submitit, is_submitit

_SHORTEST_POLL, _LONGEST_POLL, _POLL_SHARE = 0.02, 30.0, 0.05  # seconds, and of a job's age
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 60.0  # seconds; the pause doubles in between
# Seconds for which calls may fail while no job is known to run: from the start, and once one has.
_FIRST_PATIENCE, _PATIENCE = 3.0, 900.0
_FAREWELL = 30.0  # seconds for a submission under way, so that its job can be cancelled


@dataclass
class _Watch:
    handle: Any
    polled: float
    due: float
    run_time: float = 0.0  # of its present attempt
    is_running: bool = False
    answered: float = math.inf  # the last time that a poll did not raise


class PolledPool(Pool):
    def __init__(self, f: Objective, executor: Any, workers: int, limit: float) -> None:
        super().__init__(workers, limit)
        self.remote = (Submitit if is_submitit(executor) else Remote)(f, executor)
        self.waiting: queue.Queue[Job | None] = queue.Queue()
        self.watches: dict[Job, _Watch] = {}  # whoever removes a job reports or cancels it
        self.closed = threading.Event()
        self.patience = _FIRST_PATIENCE
        self.submitter = threading.Thread(target=self._submit_all, daemon=True)
        self.submitter.start()
        threading.Thread(target=self._poll_all, daemon=True).start()

    @property
    def pause(self) -> float:
        """A signal that reaches another thread does not wake the run."""
        return 0.1

    def submit(self, job: Job) -> None:
        self.waiting.put(job)

    def _submit_all(self) -> None:
        refusal = None
        while (job := self.waiting.get()) is not None:
            if (refusal := refusal or self._submit(job)) is not None:
                self.reports.put(Reply(job, Ending.REFUSED, refusal))

    def _submit(self, job: Job) -> Exception | None:
        """Return the last error if it has to give up."""
        pause, since = _FIRST_RETRY, time.monotonic()
        while not self.closed.is_set():
            try:
                handle = self.remote.submit(job.task)
            except Exception as error:
                since = time.monotonic() if self.watches else since
                if time.monotonic() - since > self.patience:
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
                        self._give_up(job, Reply(job, Ending.LOST, error))

    def _poll(self, job: Job, watch: _Watch) -> None:
        now = time.monotonic()
        pause = min(_POLL_SHARE * (now - job.submitted), _LONGEST_POLL, self.limit / 4)
        watch.due = now + max(pause, _SHORTEST_POLL)  # older jobs are asked more seldom
        run_time = watch.run_time + watch.is_running * (now - watch.polled)
        state = self.remote.state(watch.handle, must_be_fresh=run_time > self.limit)
        watch.run_time, watch.polled, watch.answered = run_time, now, now
        watch.is_running = state is State.RUNNING
        if state is State.QUEUED:
            watch.run_time, job.started = 0.0, math.inf
        elif state is State.RUNNING:
            job.started = min(job.started, now)
            if run_time > self.limit:
                self._give_up(job, self.overdue(job))
        elif state is State.DONE and self.watches.pop(job, None) is not None:
            job.ended = now
            threading.Thread(target=self._fetch, args=(job, watch.handle), daemon=True).start()

    def _fetch(self, job: Job, handle: Any) -> None:
        self.reports.put(Reply(job, *self.remote.outcome(handle)))

    def _give_up(self, job: Job, report: Reply | None) -> None:
        if (watch := self.watches.pop(job, None)) is None:
            return
        with contextlib.suppress(Exception):  # a scheduler may be gone, or a job have no cancel
            watch.handle.cancel()
        if report is not None:
            self.reports.put(report)

    def close(self) -> None:
        self.closed.set()
        self.waiting.put(None)
        self.submitter.join(_FAREWELL)
        for job in self.watches.copy():
            self._give_up(job, None)
        self.remote.close()
