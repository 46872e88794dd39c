"""The runner shares one pool among several tasks, and gives each worker a point when it is free."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..analysis.task import AnalysisTask
from ..core import Array, checked_value
from ..program import ProgramTimeoutError
from ..program.program import BoundProgram
from .pools.base import JobStatus, Pool, PoolJob, Reply
from .pools.interrupts import Interrupts
from .problem.objective import JobResult, UserProblem
from .records.folders import JobFolders

Running = dict[PoolJob, tuple[AnalysisTask, Any, Array]]  # Each job has its task, key and point.


@dataclass
class TaskRunner:
    pool: Pool
    problem: UserProblem
    interrupts: Interrupts
    skip_errors: bool
    folders: JobFolders | None = None
    deadline: float = math.inf
    jobs: int = 0  # This counts the jobs that have been started, which are numbered in turn.

    def run(self, tasks: Sequence[AnalysisTask]) -> None:
        """Go on until no task wants a point and all results are in, or until the deadline."""
        running: Running = {}
        try:
            self._run(tasks, running)
        finally:
            if running and isinstance(self.problem.f, BoundProgram):
                self.problem.f.cancel()

    def _run(self, tasks: Sequence[AnalysisTask], running: Running) -> None:
        pool = self.pool
        while (left := self.deadline - time.monotonic()) > 0:
            pool.attend()
            while len(running) < pool.workers and (asked := _next_point(tasks, running)):
                self.jobs += 1
                x = asked[2][None] if self.problem.vectorized else asked[2]
                running[job := PoolJob([], x.copy(), (self.jobs, None, pool.limit))] = asked
                self.interrupts.allow(pool.submit, job) if pool.blocks else pool.submit(job)
            if not running:
                return
            reply = self.interrupts.allow(self.pool.next_reply, min(left, pool.pause))
            if reply is not None and reply.job in running:  # The fit may have left jobs behind.
                task, key, x = running.pop(reply.job)
                result = self._result(reply)
                values, constraints = result.values, result.constraints
                value = checked_value("the value of f", values[0]) if values else None
                task.tell(key, x, value, constraints[0] if constraints else None)

    def _result(self, reply: Reply) -> JobResult:
        if reply.status is JobStatus.RETURNED:
            returned, reply.job.outputs = reply.content
            result = self.problem.read(returned, 1)
            if self.folders is not None:
                self.folders.add(reply.job, result)
            return result
        error = reply.content
        is_late = reply.status is JobStatus.OVERDUE or isinstance(error, ProgramTimeoutError)
        if isinstance(error, KeyboardInterrupt) or not (self.skip_errors or is_late):
            raise error
        return JobResult([math.nan], None, [True])


def _next_point(
    tasks: Sequence[AnalysisTask], running: Running
) -> tuple[AnalysisTask, Any, Array] | None:
    """Ask the tasks in the order of how few workers they hold."""
    held = Counter(id(task) for task, _, _ in running.values())
    for task in sorted(tasks, key=lambda task: held[id(task)]):
        if (asked := task.ask()) is not None:
            return task, *asked
    return None
