"""The paper's scheme: each worker gets a new point the moment it finishes."""

from __future__ import annotations

import math
import queue
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, Candidate, Value
from ..job import outputs_of
from ..program import ProgramTimeoutError
from .checkpoint import Saver
from .claims import Claim
from .folders import Folders
from .interrupts import Interrupts
from .jobs import Ending, Job, Pool, Reply
from .logbook import Logbook
from .objective import Problem
from .tally import RUNNING, Tally
from .verification import Verification

_SHORT_JOB = 0.1  # seconds
# After the target or a stop, jobs in flight get so many seconds, or so many of the longest job.
_LEAST_GRACE, _GRACE_JOBS = 5.0, 10
# So that the last jobs end before a timeout: the share of its pace that a run is trusted to keep,
# and of the time that is kept for a hiccup.
_SLOWDOWN, _SPARE_TIME = 0.8, 0.02
_TICK = 1e-6  # seconds
_MOST_REJECTED = 20_000  # points in a row
_NOTHING_ALLOWED = "found no point that keep_feasible allows"


@dataclass(frozen=True)
class Plan:
    problem: Problem
    batch_size: int
    max_evaluations: float
    has_budget: bool  # or else that is only a guard against a search that never converges
    target: Value | None
    deadline: float
    skip_errors: bool
    callback: Callable[[Any], object] | None
    folders: Folders | None  # of a program


class Loop:
    def __init__(
        self,
        plan: Plan,
        pool: Pool,
        saver: Saver,
        interrupts: Interrupts,
        bar: Any,
        logbook: Logbook | None,
        claims: Iterator[Claim],
    ):
        self.plan = plan
        self.pool = pool
        self.saver = saver
        self.tally: Tally = saver.tally
        self.interrupts = interrupts
        self.bar = bar
        self.logbook = logbook
        # Asked for while the run caught up with its log.
        self.asked = (
            logbook.catch_up(pool.workers * plan.batch_size, plan.problem) if logbook else []
        )
        self.verification = Verification(claims, saver, logbook)
        if bar is not None:
            bar.update(self.tally.ended - bar.n)
        self.deadline = plan.deadline
        self.running: set[Job] = set()
        self.in_flight = 0  # points
        self.suspects: list[list[Candidate]] = []  # their worker died once, or was in doubt
        self.message = ""  # once set, no more jobs start
        self.regular_end = True
        self.is_sound = True  # or else the search has ended where it can vouch for no optimum
        self.has_verdict = False
        self.strikes = 0.0  # reach 1 when everything has been failing for a while
        self.last_error: BaseException | None = None
        self.fatal: BaseException | None = None  # raised once the jobs in flight are in
        self.job_seconds = _SHORT_JOB  # a running average
        self.longest_job = 0.0
        self.began = self.last_arrival = time.monotonic()
        self.ended_before = self.tally.ended

    def run(self) -> None:
        try:
            while True:
                self.pool.attend()
                self._check_limits()
                self._submit()
                if not self.running or time.monotonic() >= self.deadline:
                    self._check_limits()
                    break
                self._wait()
        except KeyboardInterrupt:
            self._stop("interrupted", regular=False)
        finally:
            self._collect_finished()
        if self.fatal is not None:
            raise self.fatal
        self.verification.give_up()

    def result(self) -> Any:
        tally, message = self.tally, self.message
        if self.verification.claim is not None:
            return tally.result(False, f"{message}, before f had confirmed the remembered results")
        if self._target_reached(is_over=True):
            return tally.result(True, "reached the target")
        if self.regular_end and (reason := tally.optimizer.divergence):
            return tally.result(False, reason)
        if tally.rejected and not tally.ended:
            return tally.result(False, _NOTHING_ALLOWED)
        violation = min((answer.violation for answer in tally.optimizer.answers), default=0.0)
        if violation:
            where = "x was not feasible again" if tally.has_answer else "no point was feasible"
            message += f"; {where}, and x is off by {violation:.3g}"
        elif not tally.has_answer and self.last_error is not None and self.regular_end:
            message += f"; no evaluation gave a value, and the last error was {self.last_error!r}"
        is_sound = self.regular_end and self.is_sound and tally.has_answer and not violation
        converged = is_sound and self.has_verdict
        return tally.result(is_sound and self.plan.target is None, message, converged)

    def _target_reached(self, is_over: bool = False) -> bool:
        return not self.verification.claim and self.tally.optimizer.has_reached_target(is_over)

    def _jobs_left(self) -> float:
        """That the budget or the time allows."""
        plan, now = self.plan, time.monotonic()
        left = plan.max_evaluations - self.tally.ended - self.in_flight
        if plan.deadline == math.inf or self.tally.ended == self.ended_before:
            return left
        pace = (self.tally.ended - self.ended_before) / max(now - self.began, _TICK)
        seconds = plan.deadline - now - _SPARE_TIME * (plan.deadline - self.began)
        return min(left, _SLOWDOWN * pace * seconds - self.pool.workers * plan.batch_size)

    def _stop(self, message: str, regular: bool = True) -> None:
        if not self.message or (self.regular_end and not regular):
            self.message, self.regular_end = message, regular
        grace = max(_LEAST_GRACE, _GRACE_JOBS * self.longest_job)
        self.deadline = min(self.deadline, time.monotonic() + grace)

    def _stop_for(self, error: BaseException) -> None:
        self.fatal = self.fatal or error
        self._stop(f"stopped by {error!r}", regular=False)

    def _check_limits(self) -> None:
        self.tally.check_target(self.plan.target)
        self.tally.optimizer.expect_end(self._jobs_left(), self.plan.target)
        if self._target_reached():
            self._stop("reached the target")
        elif self.tally.ended >= self.plan.max_evaluations:
            self.is_sound &= self.plan.has_budget or bool(self.message)
            self._stop("reached max_evaluations")
        elif time.monotonic() >= self.plan.deadline:
            self._stop("reached the timeout")
        elif self.verification.claim is not None:
            return
        elif self.tally.rejected >= _MOST_REJECTED:
            self._stop(_NOTHING_ALLOWED, regular=False)
        elif self.tally.best_value == -math.inf:
            self._stop("nothing is lower than -inf")
        elif not self.message and (verdict := self.tally.optimizer.verdict):
            self._stop(verdict.message)
            self.is_sound, self.has_verdict = verdict.is_checked, True

    def _submit(self) -> None:
        plan, pool, slots = self.plan, self.pool, self.pool.workers
        if slots > 1 and self.job_seconds < _SHORT_JOB and pool.gains_from_a_queue:
            slots += 1 + slots // 4  # points that wait in the queue hide the round trip
        if (claim := self.verification.claim) is not None:
            if not (self.message or self.running):
                self._start([], [claim.x], [self.tally.optimizer.spare_seed(self.tally.ended)])
            return
        while not self.message and len(self.running) < slots:
            room = int(
                min(plan.batch_size, plan.max_evaluations - self.tally.ended - self.in_flight)
            )
            if room <= 0:
                return
            is_retry = bool(self.suspects)
            candidates = self.suspects.pop()[:room] if is_retry else self._ask(room)
            points, seeds = [one.x for one in candidates], [one.seed for one in candidates]
            self._start(candidates, points, seeds, is_retry)

    def _start(
        self,
        candidates: list[Candidate],
        points: list[Array],
        seeds: list[Any],
        is_retry: bool = False,
    ) -> None:
        pool, is_batch, tally = self.pool, self.plan.problem.vectorized, self.tally
        tally.jobs += 1
        facts = tally.jobs, seeds if is_batch and seeds[0] is not None else seeds[0], pool.limit
        job = Job(candidates, np.array(points if is_batch else points[0]), facts, is_retry)
        self.running.add(job)
        self.in_flight += len(job.candidates)
        try:
            self.interrupts.allow(pool.submit, job) if pool.blocks else pool.submit(job)
        except Exception as error:
            self._receive(Reply(job, Ending.REFUSED, error))

    def _ask(self, count: int) -> list[Candidate]:
        candidates: list[Candidate] = []
        while missing := count - len(candidates):
            asked, self.asked = self.asked[:missing], self.asked[missing:]
            asked += self.tally.optimizer.ask_many(missing - len(asked))
            candidates += [one for one in asked if not self._is_answered(one)]
        return candidates

    def _is_answered(self, candidate: Candidate) -> bool:
        """Tell it a result that has been paid for, if there is one."""
        logbook = self.logbook
        return self.verification.answer(candidate) or bool(logbook and logbook.answer(candidate))

    def _wait(self) -> None:
        pause = min(self.deadline, self.saver.due) - time.monotonic()
        report = self.interrupts.allow(self._next_report, min(pause, self.pool.pause))
        if report is not None:
            self._receive(report)
        if time.monotonic() >= self.saver.due:
            self.saver.save()

    def _next_report(self, pause: float) -> Reply | None:
        try:
            return self.pool.reports.get(timeout=max(pause, 0.0))
        except queue.Empty:
            return None

    def _receive(self, report: Reply) -> None:
        job, now, before = report.job, time.monotonic(), self.tally.ended
        self.running.remove(job)
        self.in_flight -= len(job.candidates)
        if report.ending is Ending.REFUSED:
            self._stop(f"the executor is broken: {report.content!r}", regular=False)
            self.fatal = self.fatal or (None if self.plan.skip_errors else report.content)
            return
        gap, self.last_arrival = now - self.last_arrival, now
        self.job_seconds += 0.1 * (min(gap * self.pool.workers, 1.0) - self.job_seconds)
        if (failure := self._apply(report)) is None:
            self.strikes, self.longest_job = 0.0, max(self.longest_job, now - job.submitted)
        else:
            self._fail(failure)
        if self.tally.ended == before:  # the objective was not called
            return
        if self.bar is not None:
            self.bar.set_postfix_str(self.tally.status, refresh=False)
            self.bar.update(self.tally.ended - before)
        if self.plan.callback is not None and self.fatal is None:
            self._call_back(self.plan.callback)

    def _apply(self, report: Reply) -> Reply | None:
        """Return the report of a failure, if it is one."""
        job = report.job
        if report.ending is not Ending.RETURNED:
            job.outputs = outputs_of(report.content)
            return report
        returned, job.outputs = report.content
        try:
            reading = self.plan.problem.read(returned, len(job.candidates) or 1)
            if job.candidates:
                self.tally.check(reading)
        except (TypeError, ValueError) as error:
            return Reply(job, Ending.RAISED, error)
        if not job.candidates:
            self.verification.add(job, reading)
        else:
            self.tally.add(job.candidates, reading)
            if self.logbook is not None:
                self.logbook.add(job, reading)
        if self.plan.folders is not None:
            self.plan.folders.add(job, reading)
        return None

    def _call_back(self, callback: Callable[[Any], object]) -> None:
        try:
            if callback(self.tally.result(False, RUNNING)):
                raise StopIteration
        except StopIteration:
            self._stop("stopped by the callback")
        except Exception as error:
            self._stop_for(error)

    def _fail(self, report: Reply) -> None:
        job, ending, error = report
        if isinstance(error, KeyboardInterrupt):
            raise error
        has_raised = ending in (Ending.RAISED, Ending.SPOILED)
        # Whoever sets evaluation_timeout expects some jobs to run into it.
        timed_out = isinstance(error, TimeoutError) and not has_raised
        timed_out = timed_out or isinstance(error, ProgramTimeoutError)
        goes_on = self.plan.skip_errors or timed_out
        # Workers die for many reasons, so only a second death is held against a point.
        suspect = (ending is Ending.LOST and not job.is_retry) or ending is Ending.SPOILED
        self._count_failure(report, blame_points=goes_on and not suspect)
        if not goes_on:
            self._stop_for(error)
        if suspect and job.candidates and not job.is_retry:
            self.suspects.append(job.candidates)
        self.last_error = error
        workers = self.pool.workers
        self.strikes += 1 / (max(100, 5 * workers) if has_raised else max(30, 10 * workers))
        if self.strikes > 0.999:
            self._stop(f"every recent evaluation failed, the last with {error!r}", regular=False)

    def _count_failure(self, report: Reply, blame_points: bool) -> None:
        if not report.job.candidates:
            self.verification.add(report.job, report.content)
            return
        self.tally.add_failure(report.job.candidates, blame_points)
        if self.logbook is not None:
            self.logbook.add_failure(report.job, report.content)

    def _collect_finished(self) -> None:
        """Keep the values that arrived but were not applied before the run ended."""
        while (report := self._next_report(0.0)) is not None:
            if report.ending is Ending.RETURNED and (failure := self._apply(report)) is not None:
                self._count_failure(failure, blame_points=False)
