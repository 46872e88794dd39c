"""The paper's scheme: each worker gets a new point the moment it finishes."""

from __future__ import annotations

import queue
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import dataclass
from typing import Any

from ..core import checks
from ..core.candidate import Candidate
from .interrupts import Interrupts
from .pools import Pool
from .result import Result
from .tally import Tally

_SHORT_JOB = 0.1  # seconds


@dataclass(frozen=True)
class Plan:
    workers: int
    max_evaluations: float
    target: float | None
    deadline: float
    skip_errors: bool
    callback: Callable[[Result], object] | None


class Loop:
    def __init__(self, plan: Plan, tally: Tally, interrupts: Interrupts, bar: Any) -> None:
        self.plan = plan
        self.tally = tally
        self.interrupts = interrupts
        self.bar = bar
        self.running: dict[Future[Any], Candidate] = {}
        self.done: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self.message = ""  # once set, no more jobs start
        self.regular_end = True
        self.strikes = 0.0  # reach 1 when everything has been failing for a while
        self.last_error: BaseException | None = None
        self.job_seconds = _SHORT_JOB  # a running average
        self.last_arrival = time.monotonic()

    def run(self, pool: Pool) -> None:
        try:
            while True:
                self._check_limits()
                self._submit(pool)
                if not self.running or time.monotonic() >= self.plan.deadline:
                    self._check_limits()
                    break
                self._wait()
        except KeyboardInterrupt:
            self._stop("interrupted", regular=False)
        finally:
            self._collect_finished()

    def result(self) -> Result:
        tally, message = self.tally, self.message
        if self._target_reached():
            return tally.result(True, "reached the target")
        if not tally.history and self.last_error is not None and self.regular_end:
            message += f"; no evaluation gave a value, and the last error was {self.last_error!r}"
        success = self.regular_end and self.plan.target is None and bool(tally.history)
        return tally.result(success, message)

    def _target_reached(self) -> bool:
        target = self.plan.target
        return target is not None and bool(self.tally.history) and self.tally.best_value <= target

    def _stop(self, message: str, regular: bool = True) -> None:
        if not self.message or (self.regular_end and not regular):
            self.message, self.regular_end = message, regular

    def _check_limits(self) -> None:
        if self._target_reached():
            self._stop("reached the target")
        elif self.tally.ended >= self.plan.max_evaluations:
            self._stop("reached max_evaluations")
        elif time.monotonic() >= self.plan.deadline:
            self._stop("reached the timeout")
        elif self.tally.optimizer.stop_reason:
            self._stop(self.tally.optimizer.stop_reason)

    def _submit(self, pool: Pool) -> None:
        slots = self.plan.workers
        if slots > 1 and self.job_seconds < _SHORT_JOB and pool.gains_from_a_queue:
            slots += 1 + slots // 4  # points that wait in the queue hide the round trip
        slots = int(min(slots, self.plan.max_evaluations - self.tally.ended))
        while not self.message and len(self.running) < slots:
            candidate = self.tally.optimizer.ask()
            x = candidate.x.copy()  # the objective may write to its argument
            try:
                future = self.interrupts.allow(pool.submit, x) if pool.blocks else pool.submit(x)
            except BrokenExecutor as error:
                if not self.plan.skip_errors:
                    raise
                self._stop(f"the executor is broken: {error!r}", regular=False)
            else:
                self.running[future] = candidate
                future.add_done_callback(self.done.put)

    def _wait(self) -> None:
        wake = min(self.plan.deadline, self.tally.save_due())
        try:
            pause = min(max(wake - time.monotonic(), 0.0), 1.0)
            self._receive(self.interrupts.allow(self.done.get, True, pause))
        except queue.Empty:
            pass
        if time.monotonic() >= self.tally.save_due():
            self.tally.save()

    def _receive(self, future: Future[Any]) -> None:
        candidate = self.running.pop(future)
        now = time.monotonic()
        gap, self.last_arrival = now - self.last_arrival, now
        self.job_seconds += 0.1 * (min(gap * self.plan.workers, 1.0) - self.job_seconds)
        try:
            value = checks.real("the value of f", future.result())
        except Exception as error:
            self._fail(candidate, error)
        else:
            self.strikes = 0.0
            self.tally.add(candidate, value)
        if self.bar is not None:
            self.bar.set_postfix_str(f"best {self.tally.best_value:.6g}", refresh=False)
            self.bar.update()
        if self.plan.callback is not None and self._callback_says_stop(self.plan.callback):
            self._stop("stopped by the callback")

    def _callback_says_stop(self, callback: Callable[[Result], object]) -> bool:
        try:
            return bool(callback(self.tally.result(False, "running")))
        except StopIteration:
            return True

    def _fail(self, candidate: Candidate, error: BaseException) -> None:
        # Workers die for many reasons, so a death says nothing about this point.
        lost = isinstance(error, (BrokenExecutor, CancelledError))
        self.tally.add_failure(candidate, blame_point=self.plan.skip_errors and not lost)
        if not self.plan.skip_errors:
            raise error
        self.last_error = error
        workers = self.plan.workers
        self.strikes += 1 / (10 * workers if lost else max(100, 5 * workers))
        if self.strikes > 0.999:
            self._stop(f"every recent evaluation failed, the last with {error!r}", regular=False)

    def _collect_finished(self) -> None:
        """Keep the values that arrived but were not applied before the run ended."""
        for future, candidate in self.running.items():
            if future.done() and not future.cancelled() and future.exception() is None:
                try:
                    self.tally.add(candidate, checks.real("the value of f", future.result()))
                except TypeError:
                    self.tally.add_failure(candidate, blame_point=False)
