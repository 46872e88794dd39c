"""The loop follows the paper's scheme: each worker gets a new point the moment it finishes."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from ..core import Array, Candidate, Value
from ..job import outputs_of
from ..program import ProgramTimeoutError
from .options import R
from .pools.base import JobStatus, Pool, PoolJob, Reply
from .pools.interrupts import Interrupts
from .problem.objective import UserProblem
from .records.checkpoint import CheckpointWriter
from .records.folders import JobFolders
from .records.log_writer import LogWriter
from .records.statistics import RUNNING
from .warm_start.stored_result import StoredResult
from .warm_start.verification import Verification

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
class LoopSettings(Generic[R]):
    problem: UserProblem
    batch_size: int
    max_evaluations: float
    has_budget: bool  # or else that is only a guard against a search that never converges
    limit_message: str
    target: Value | None
    deadline: float
    skip_errors: bool
    callback: Callable[[R], object] | None
    folders: JobFolders | None  # of a program that does not keep them all


class EvaluationLoop(Generic[R]):
    def __init__(
        self,
        settings: LoopSettings[R],
        pool: Pool,
        checkpoints: CheckpointWriter[R],
        interrupts: Interrupts,
        bar: Any,
        log_writer: LogWriter | None,
        stored_results: Iterator[StoredResult],
    ):
        self.settings = settings
        self.pool = pool
        self.checkpoints = checkpoints
        self.statistics = checkpoints.statistics
        self.interrupts = interrupts
        self.bar = bar
        self.log_writer = log_writer
        # These candidates were asked for while the run caught up with its log.
        self.asked = (
            log_writer.catch_up(pool.workers * settings.batch_size, settings.problem)
            if log_writer
            else []
        )
        self.verification = Verification(stored_results, checkpoints, log_writer)
        if bar is not None:
            bar.update(self.statistics.ended - bar.n)
        self.deadline = settings.deadline
        self.running: set[PoolJob] = set()
        self.in_flight = 0  # points
        self.retries: list[list[Candidate]] = []  # their worker died once, or was in doubt
        self.message = ""  # once set, no more jobs start
        self.regular_end = True
        self.is_sound = True  # or else the search has ended where it can vouch for no optimum
        self.has_terminated = False
        self.failure_streak = 0.0  # it reaches 1 when everything has been failing for a while
        self.last_error: BaseException | None = None
        self.fatal: BaseException | None = None  # raised once the jobs in flight are in
        self.job_seconds = _SHORT_JOB  # a running average
        self.longest_job = 0.0
        self.began = self.last_arrival = time.monotonic()
        self.ended_before = self.statistics.ended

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

    def result(self) -> R:
        statistics, message = self.statistics, self.message
        if self.verification.stored is not None:
            return statistics.result(
                False, f"{message}, before f had confirmed the remembered results"
            )
        if self._target_reached(is_over=True):
            return statistics.result(True, "reached the target")
        if self.regular_end and (reason := statistics.optimizer.divergence):
            return statistics.result(False, reason)
        if statistics.rejected and not statistics.ended:
            return statistics.result(False, _NOTHING_ALLOWED)
        violation = min((answer.violation for answer in statistics.optimizer.answers), default=0.0)
        if violation:
            where = "x was not feasible again" if statistics.has_answer else "no point was feasible"
            message += f"; {where}, and x is off by {violation:.3g}"
        elif not statistics.has_answer and self.last_error is not None and self.regular_end:
            message += f"; no evaluation gave a value, and the last error was {self.last_error!r}"
        is_sound = self.regular_end and self.is_sound and statistics.has_answer and not violation
        converged = is_sound and self.has_terminated
        return statistics.result(is_sound and self.settings.target is None, message, converged)

    def _target_reached(self, is_over: bool = False) -> bool:
        return not self.verification.stored and self.statistics.optimizer.has_reached_target(
            is_over
        )

    def _jobs_left(self) -> float:
        """Return how many more evaluations the budget and the time allow."""
        settings, now = self.settings, time.monotonic()
        left = settings.max_evaluations - self.statistics.ended - self.in_flight
        if settings.deadline == math.inf or self.statistics.ended == self.ended_before:
            return left
        pace = (self.statistics.ended - self.ended_before) / max(now - self.began, _TICK)
        seconds = settings.deadline - now - _SPARE_TIME * (settings.deadline - self.began)
        return min(left, _SLOWDOWN * pace * seconds - self.pool.workers * settings.batch_size)

    def _stop(self, message: str, regular: bool = True) -> None:
        if not self.message or (self.regular_end and not regular):
            self.message, self.regular_end = message, regular
        grace = max(_LEAST_GRACE, _GRACE_JOBS * self.longest_job)
        self.deadline = min(self.deadline, time.monotonic() + grace)

    def _stop_for(self, error: BaseException) -> None:
        self.fatal = self.fatal or error
        self._stop(f"stopped by {error!r}", regular=False)

    def _check_limits(self) -> None:
        self.statistics.check_target(self.settings.target)
        self.statistics.optimizer.expect_end(self._jobs_left(), self.settings.target)
        if self._target_reached():
            self._stop("reached the target")
        elif self.statistics.ended >= self.settings.max_evaluations:
            self.is_sound &= self.settings.has_budget or bool(self.message)
            self._stop(self.settings.limit_message)
        elif time.monotonic() >= self.settings.deadline:
            self._stop("reached the timeout")
        elif self.verification.stored is not None:
            return
        elif self.statistics.rejected >= _MOST_REJECTED:
            self._stop(_NOTHING_ALLOWED, regular=False)
        elif self.statistics.best_value == -math.inf:
            self._stop("nothing is lower than -inf")
        elif not self.message and (termination := self.statistics.optimizer.status):
            self._stop(termination.message)
            self.is_sound, self.has_terminated = termination.is_checked, True

    def _submit(self) -> None:
        settings, pool, slots = self.settings, self.pool, self.pool.workers
        if slots > 1 and self.job_seconds < _SHORT_JOB and pool.gains_from_a_queue:
            slots += 1 + slots // 4  # points that wait in the queue hide the round trip
        if (stored := self.verification.stored) is not None:
            if not (self.message or self.running):
                self._start(
                    [], [stored.x], [self.statistics.optimizer.spare_seed(self.statistics.ended)]
                )
            return
        while not self.message and len(self.running) < slots:
            room = int(
                min(
                    settings.batch_size,
                    settings.max_evaluations - self.statistics.ended - self.in_flight,
                )
            )
            if room <= 0:
                return
            is_retry = bool(self.retries)
            candidates = self.retries.pop()[:room] if is_retry else self._ask(room)
            points, seeds = [one.x for one in candidates], [one.seed for one in candidates]
            self._start(candidates, points, seeds, is_retry)

    def _start(
        self,
        candidates: list[Candidate],
        points: list[Array],
        seeds: list[Any],
        is_retry: bool = False,
    ) -> None:
        pool, is_batch, statistics = self.pool, self.settings.problem.vectorized, self.statistics
        statistics.jobs += 1
        context = (
            statistics.jobs,
            seeds if is_batch and seeds[0] is not None else seeds[0],
            pool.limit,
        )
        x = np.array(points if is_batch else points[0])
        if candidates and self.settings.problem.moves_points:
            ends = [statistics.optimizer.way_inside(one) for one in candidates]
            x = np.array([x, np.reshape(ends, x.shape)])
        job = PoolJob(candidates, x, context, is_retry)
        self.running.add(job)
        self.in_flight += len(job.candidates)
        try:
            self.interrupts.allow(pool.submit, job) if pool.blocks else pool.submit(job)
        except Exception as error:
            self._receive(Reply(job, JobStatus.REFUSED, error))

    def _ask(self, count: int) -> list[Candidate]:
        candidates: list[Candidate] = []
        while missing := count - len(candidates):
            asked, self.asked = self.asked[:missing], self.asked[missing:]
            asked += self.statistics.optimizer.ask_many(missing - len(asked))
            candidates += [one for one in asked if not self._is_answered(one)]
        return candidates

    def _is_answered(self, candidate: Candidate) -> bool:
        """Tell the candidate a stored result at its point, and return whether there was one."""
        log_writer = self.log_writer
        return self.verification.answer(candidate) or bool(
            log_writer and log_writer.answer(candidate)
        )

    def _wait(self) -> None:
        pause = min(self.deadline, self.checkpoints.due) - time.monotonic()
        reply = self.interrupts.allow(self.pool.next_reply, min(pause, self.pool.pause))
        if reply is not None:
            self._receive(reply)
        if time.monotonic() >= self.checkpoints.due:
            self.checkpoints.save()

    def _receive(self, reply: Reply) -> None:
        job, now, before = reply.job, time.monotonic(), self.statistics.ended
        self.running.remove(job)
        self.in_flight -= len(job.candidates)
        if reply.status is JobStatus.REFUSED:
            self._stop(f"the executor is broken: {reply.content!r}", regular=False)
            self.fatal = self.fatal or (None if self.settings.skip_errors else reply.content)
            return
        gap, self.last_arrival = now - self.last_arrival, now
        self.job_seconds += 0.1 * (min(gap * self.pool.workers, 1.0) - self.job_seconds)
        if (failure := self._apply(reply)) is None:
            self.failure_streak, self.longest_job = 0.0, max(self.longest_job, now - job.submitted)
        else:
            self._fail(failure)
        if self.statistics.ended == before:  # the objective was not called
            return
        if self.bar is not None:
            self.bar.set_postfix_str(self.statistics.status, refresh=False)
            self.bar.update(self.statistics.ended - before)
        if self.settings.callback is not None and self.fatal is None:
            self._call_back(self.settings.callback)

    def _apply(self, reply: Reply) -> Reply | None:
        """Record a job's result. If the job has failed, return the reply that says so."""
        job = reply.job
        if reply.status is not JobStatus.RETURNED:
            job.outputs = outputs_of(reply.content)
            return reply
        returned, job.outputs = reply.content
        try:
            result = self.settings.problem.read(returned, len(job.candidates) or 1)
            if job.candidates:
                self.statistics.check(result)
        except (TypeError, ValueError) as error:
            return Reply(job, JobStatus.RAISED, error)
        if result.points is not None:
            job.candidates = [*map(self.statistics.optimizer.moved, job.candidates, result.points)]
        if not job.candidates:
            self.verification.add(job, result)
        else:
            self.statistics.add(job.candidates, result)
            if self.log_writer is not None:
                self.log_writer.add(job, result)
        if self.settings.folders is not None:
            self.settings.folders.add(job, result)
        return None

    def _call_back(self, callback: Callable[[R], object]) -> None:
        try:
            if callback(self.statistics.result(False, RUNNING)):
                raise StopIteration
        except StopIteration:
            self._stop("stopped by the callback")
        except Exception as error:
            self._stop_for(error)

    def _fail(self, reply: Reply) -> None:
        job, status, error = reply
        if isinstance(error, KeyboardInterrupt):
            raise error
        has_raised = status in (JobStatus.RAISED, JobStatus.WORKER_FAULT)
        # Whoever sets evaluation_timeout expects some jobs to run into it.
        timed_out = isinstance(error, TimeoutError) and not has_raised
        timed_out = timed_out or isinstance(error, ProgramTimeoutError)
        goes_on = self.settings.skip_errors or timed_out
        # Workers die for many reasons, so only a second death is held against a point.
        suspect = (
            status is JobStatus.LOST and not job.is_retry
        ) or status is JobStatus.WORKER_FAULT
        self._count_failure(reply, blame_points=goes_on and not suspect)
        if not goes_on:
            self._stop_for(error)
        if suspect and job.candidates and not job.is_retry:
            self.retries.append(job.candidates)
        self.last_error = error
        workers = self.pool.workers
        self.failure_streak += 1 / (max(100, 5 * workers) if has_raised else max(30, 10 * workers))
        if self.failure_streak > 0.999:
            self._stop(f"every recent evaluation failed, the last with {error!r}", regular=False)

    def _count_failure(self, reply: Reply, blame_points: bool) -> None:
        if not reply.job.candidates:
            self.verification.add(reply.job, reply.content)
            return
        self.statistics.add_failure(reply.job.candidates, blame_points)
        if self.log_writer is not None:
            self.log_writer.add_failure(reply.job, reply.content)

    def _collect_finished(self) -> None:
        """Keep the values that arrived but were not applied before the run ended."""
        while (reply := self.pool.next_reply(0.0)) is not None:
            if reply.status is JobStatus.RETURNED and (failure := self._apply(reply)) is not None:
                self._count_failure(failure, blame_points=False)
