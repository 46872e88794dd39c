"""A run's log: what goes into a row, and what a resumed run takes from it."""

from __future__ import annotations

import math
import time
from itertools import chain, compress
from pathlib import Path

import numpy as np

from ..core import REPEATING, Array, Candidate, SumOfSquares
from ..job import NUMBER
from ..logs.columns import SEED, Row
from ..logs.writer import Writer, new_run
from . import claims
from .jobs import Job
from .objective import Problem, Reading
from .tally import Tally

_NO_CONSTRAINTS = np.zeros(0)


class Logbook:
    def __init__(self, path: Path, names: tuple[str, ...], tally: Tally, is_resumed: bool) -> None:
        """A checkpoint knows its log by the run's mark. Without one, the run is the log's."""
        self.tally, self.optimizer = tally, tally.optimizer
        notes = self.optimizer.notes
        self.writer = Writer(path, names, notes.get("run", new_run()) if is_resumed else None)
        self.newer = self.writer.open(after=tally.ended)
        self.is_new, notes["run"] = "run" not in notes, self.writer.run
        self.unasked: dict[tuple[bytes, bool, object], list[Row]] = {}

    def _pop(self, candidate: Candidate) -> Row | None:
        """A re-evaluation is meant to repeat a point, so only another one answers it."""
        same = self.unasked.get(
            _key(candidate.x, self.optimizer.strand_of(candidate), candidate.seed)
        )
        return same.pop(0) if same else None

    def catch_up(self, workers: int, problem: Problem) -> list[Candidate]:
        """Take in the rows that the checkpoint lacks. Return candidates that are still to be run.

        The search asks for many of their points again, and is then answered from the log.
        """
        tally, fresh = self.tally, list[Candidate]()
        left = 0
        for row in self.newer:
            tally.jobs = int(max(tally.jobs + 1, float(row.outputs.get(NUMBER, 0))))
            if not row.failure:
                row = row._replace(value=problem.remembered(row.value, row.residuals))
            if row.strand == claims.STRAND:
                tally.count(has_failed=bool(row.failure))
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
                tally.add_failure([candidate], blame_points=False)
            else:
                limits = [same.constraints] if same.constraints.size else None
                tally.add([candidate], Reading([same.value], limits, [True]))
        for row in sorted(chain(*self.unasked.values()), key=lambda row: row.number):
            tally.count(has_failed=bool(row.failure))
            if not row.failure:
                tally.take_in(row.x, row.value, row.constraints)
        self.newer, self.unasked = [], {key: rows for key, rows in self.unasked.items() if rows}
        return fresh

    def answer(self, candidate: Candidate) -> bool:
        """Return whether it is a row that `catch_up` has taken in unasked."""
        row = self._pop(candidate) if self.unasked else None
        if row is not None and not row.failure:
            self.tally.tell_again(candidate, row.value, row.constraints)
        return row is not None and not row.failure

    def add(self, job: Job, reading: Reading) -> None:
        """After the tally has counted it."""
        self._write(job, self._points(job), reading, self.tally.ended)

    def add_failure(self, job: Job, error: BaseException) -> None:
        self._write(job, self._points(job), error, self.tally.ended)

    def add_check(self, x: Array, job: Job, outcome: Reading | BaseException, number: int) -> None:
        self._write(job, [(x, claims.STRAND)], outcome, number)

    def _points(self, job: Job) -> list[tuple[Array, str]]:
        return [(one.x, self.optimizer.strand_of(one)) for one in job.candidates]

    def _write(
        self,
        job: Job,
        points: list[tuple[Array, str]],
        outcome: Reading | BaseException,
        last_number: int,
    ) -> None:
        failure, count = "", len(points)
        if not isinstance(outcome, Reading):
            failure, outcome = _text_of(outcome), Reading([math.nan] * count, None, [True] * count)
        job_number, seeds, _ = job.facts
        seeds = seeds if isinstance(seeds, list) else [seeds] * count
        pairs = zip(points, outcome.constraints or [_NO_CONSTRAINTS] * count, seeds, strict=True)
        is_named = job.outputs or self.writer.form.has_column(NUMBER)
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
            self.writer.write(row)

    def close(self) -> None:
        self.writer.close()


def _key(x: Array, strand: str, seed: object) -> tuple[bytes, bool, object]:
    return x.tobytes(), strand in REPEATING, seed


def _text_of(error: BaseException) -> str:
    try:
        return f"{type(error).__name__}: {error}"
    except Exception:  # its own __str__ fails
        return type(error).__name__
