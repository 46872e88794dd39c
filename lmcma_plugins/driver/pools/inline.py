"""This pool evaluates on the calling thread, where debuggers, signals and GUIs work."""

from __future__ import annotations

import contextlib
import math
import signal
import threading
import time
from types import FrameType

from ...program import children
from ..problem.objective import Objective
from .base import JobStatus, Pool, PoolJob, Reply
from .interrupts import Unwinding, undone_in_forks

# Hardly any program uses it, unlike SIGALRM, and by default it does nothing.
_SIGNAL = getattr(signal, "SIGURG", None)
# A job that has not reacted to the signal after so many seconds is taken to wait for a child.
_SIGNAL_TIMEOUT = 0.25
_TICK = 0.05  # seconds between looks at the clock


class _TimeIsUp(BaseException):
    pass


def can_interrupt() -> bool:
    return _SIGNAL is not None and threading.current_thread() is threading.main_thread()


class InlinePool(Pool):
    """When a job's time is up, a signal raises an exception inside the objective."""

    blocks = True

    def __init__(self, f: Objective, limit: float, deadline: float) -> None:
        super().__init__(1, limit)
        self.f = f
        self.deadline = deadline  # of the run
        self.due = math.inf  # of the job that is running
        self.started = math.inf
        self.closed, self.stack = threading.Event(), contextlib.ExitStack()
        self.watchdog = None
        if _SIGNAL is not None and min(limit, deadline) < math.inf:
            self.previous = signal.signal(_SIGNAL, self._interrupt)
            self.stack.enter_context(undone_in_forks(self._restore))
            self.watchdog = threading.Thread(target=self._watch, args=(_SIGNAL,), daemon=True)
            self.watchdog.start()

    def _watch(self, number: int) -> None:
        main = threading.main_thread()
        while not self.closed.wait(_TICK):
            due, now = self.due, time.monotonic()
            if now >= due:
                signal.pthread_kill(main.ident or 0, number)
            if now >= due + _SIGNAL_TIMEOUT:  # as in os.system
                programs = children.started_by(main, since=self.started)
                if self.due == due:  # or else the job has reacted, and these may be the next one's
                    children.kill_trees(programs)

    def _interrupt(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() >= self.due:
            self.due = time.monotonic() + 1.0  # for its clean-up, or in case it catches everything
            raise _TimeIsUp
        if callable(self.previous):  # as of a run whose objective is this run
            self.previous(number, frame)

    def submit(self, job: PoolJob) -> None:
        job.started = self.started = time.monotonic()
        try:
            try:
                self.due = min(job.started + self.limit, self.deadline)
                reply = Reply(job, JobStatus.RETURNED, self.f(job.task))
            finally:
                self.due = math.inf
        except (KeyboardInterrupt, Unwinding):
            raise
        except _TimeIsUp:
            now = time.monotonic()
            if now >= self.deadline:
                return
            if now < job.started + self.limit:  # the time of an enclosing run
                raise
            reply = self.overdue(job)
        except BaseException as error:  # the run decides what an error means
            reply = Reply(job, JobStatus.RAISED, error)
        self.replies.put(reply)

    def close(self) -> None:
        self.closed.set()
        if self.watchdog is not None:
            self.watchdog.join()
            self.stack.close()
            self._restore()

    def _restore(self) -> None:
        if _SIGNAL is not None:
            signal.signal(_SIGNAL, self.previous or signal.SIG_DFL)
