"""The log writer turns jobs into rows, and gives a resumed run the rows that it lacks."""

from __future__ import annotations

import math
import time
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from ...core import REPEATING, Array, Candidate, SumOfSquares
from ...job import NUMBER
from ...logs.columns import SEED, Row
from ...logs.writer import LogFile, new_run
from ...summary import CHECK
from ..pools.base import PoolJob
from ..problem.objective import JobResult, UserProblem
from .statistics import RunStatistics

_NO_CONSTRAINTS = np.zeros(0)


class LogWriter:
    def __init__(
        self, path: Path, names: tuple[str, ...], statistics: RunStatistics[Any], is_resumed: bool
    ) -> None:
        """A checkpoint knows its log by the run's mark. Without one, the run is the log's."""
        self.statistics, self.optimizer = statistics, statistics.optimizer
        notes = self.optimizer.notes
        self.file = LogFile(path, names, notes.get("run", new_run()) if is_resumed else None)
        self.newer = self.file.open(after=statistics.ended)
        self.is_new, notes["run"] = "run" not in notes, self.file.run
        self.unasked: dict[tuple[bytes, bool, object], list[Row]] = {}

    def _pop(self, candidate: Candidate) -> Row | None:
        """A re-evaluation is meant to repeat a point, so only another one answers it."""
        same = self.unasked.get(
            _key(candidate.x, self.optimizer.solver_of(candidate), candidate.seed)
        )
        return same.pop(0) if same else None

    def catch_up(self, workers: int, problem: UserProblem) -> list[Candidate]:
        """Take in the rows that the checkpoint lacks. Return candidates that are still to be run.

        The search asks for many of their points again, and is then answered from the log.
        """
        statistics, fresh = self.statistics, list[Candidate]()
        left = 0
        for row in self.newer:
            statistics.jobs = int(max(statistics.jobs + 1, float(row.outputs.get(NUMBER, 0))))
            if not row.failure:
                row = row._replace(value=problem.remembered(row.value, row.residuals))
            if row.strand == CHECK:
                statistics.count_check(has_failed=bool(row.failure))
            else:
                self.unasked.setdefault(_key(row.x, row.strand, row.outputs.get(SEED)), []).append(
                    row
                )
                left += 1
        while left and len(fresh) < workers:
            if (same := self._pop(candidate := self.optimizer.ask())) is None:
                fresh.append(candidate)
                continue
            left -= 1
            if same.failure:
                statistics.add_failure([candidate], blame_points=False)
            else:
                limits = [same.constraints] if same.constraints.size else None
                statistics.add([candidate], JobResult([same.value], limits, [True]))
        for row in sorted(chain(*self.unasked.values()), key=lambda row: row.number):
            statistics.count(has_failed=bool(row.failure))
            if not row.failure and self.optimizer.inside(row.x[None])[1].item():
                statistics.take_in(row.x, row.value, row.constraints)
        self.newer, self.unasked = [], {key: rows for key, rows in self.unasked.items() if rows}
        return fresh

    def answer(self, candidate: Candidate) -> bool:
        """Tell the candidate a row that `catch_up` has injected. Return whether there was one."""
        row = self._pop(candidate) if self.unasked else None
        if row is not None and not row.failure:
            self.statistics.tell_again(candidate, row.value, row.constraints)
        return row is not None and not row.failure

    def add(self, job: PoolJob, result: JobResult) -> None:
        """Write the rows of a job that the statistics have already counted."""
        self._write(job, self._points(job), result, self.statistics.ended)

    def add_failure(self, job: PoolJob, error: BaseException) -> None:
        self._write(job, self._points(job), error, self.statistics.ended)

    def add_check(
        self, x: Array, job: PoolJob, outcome: JobResult | BaseException, number: int
    ) -> None:
        self._write(job, [(x, CHECK)], outcome, number)
        if isinstance(outcome, JobResult) and outcome.values and self.optimizer.lacks_residuals(x):
            # A text log has none, so the search gets those of its best point from the check.
            limits = outcome.constraints[0] if outcome.constraints else _NO_CONSTRAINTS
            if isinstance(value := outcome.values[0], SumOfSquares):
                self.statistics.take_in_check(x, value, limits)

    def _points(self, job: PoolJob) -> list[tuple[Array, str]]:
        return [(one.x, self.optimizer.solver_of(one)) for one in job.candidates]

    def _write(
        self,
        job: PoolJob,
        points: list[tuple[Array, str]],
        outcome: JobResult | BaseException,
        last_number: int,
    ) -> None:
        failure, count = "", len(points)
        if not isinstance(outcome, JobResult):
            failure, outcome = (
                _text_of(outcome),
                JobResult([math.nan] * count, None, [True] * count),
            )
        job_number, seeds, _ = job.context
        seeds = seeds if isinstance(seeds, list) else [seeds] * count
        pairs = zip(points, outcome.constraints or [_NO_CONSTRAINTS] * count, seeds, strict=True)
        is_named = job.outputs or self.file.form.has_column(NUMBER)
        outputs = {NUMBER: job_number} | job.outputs if is_named else {}
        called = zip(compress(pairs, outcome.evaluated), outcome.values, strict=True)
        now, clock, count = time.monotonic(), time.time(), len(outcome.values)
        began = job.submitted if job.started == math.inf else job.started
        start, end = clock - (now - began), clock - max(now - job.ended, 0)
        for index, (((x, strand), limits, seed), value) in enumerate(called):
            # A batch holds one worker, so its points share its time.
            first, last = (start + (end - start) * k / count for k in (index, index + 1))
            number, sigma = last_number - count + index + 1, self.optimizer.sigma
            row = Row(number, first, last, value, failure, strand, sigma, limits, x)
            row = row._replace(outputs=outputs if seed is None else {SEED: seed} | outputs)
            if isinstance(value, SumOfSquares) and value < math.inf:
                row = row._replace(residuals=value.residuals)
            self.file.write(row)

    def close(self) -> None:
        self.file.close()


def _key(x: Array, strand: str, seed: object) -> tuple[bytes, bool, object]:
    return x.tobytes(), strand in REPEATING, seed


def _text_of(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # its own __str__ fails
        return type(error).__name__
