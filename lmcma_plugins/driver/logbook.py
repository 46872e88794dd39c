"""A run's log: what goes into a row, and what a resumed run takes from it."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..core import Array, Candidate, Value
from ..logs.columns import Row
from ..logs.writer import Writer, new_run
from .jobs import Job
from .objective import Reading
from .tally import Tally

_NO_CONSTRAINTS = np.zeros(0)


class Logbook:
    def __init__(self, path: Path, names: tuple[str, ...], tally: Tally) -> None:
        """The checkpoint keeps the run's mark, by which it knows its log."""
        self.tally, self.optimizer = tally, tally.optimizer
        self.writer = Writer(path, names, self.optimizer.notes.setdefault("run", new_run()))
        self.newer = self.writer.open(after=tally.ended)

    def catch_up(self, workers: int) -> list[Candidate]:
        """Take in the rows that the checkpoint lacks. Return candidates that are still to be run.

        The search asks for many of their points again, and is then answered from the log.
        """
        tally, fresh = self.tally, list[Candidate]()
        rows: dict[bytes, list[Row]] = {}
        for row in self.newer:
            rows.setdefault(row.x.tobytes(), []).append(row)
        left = len(self.newer)
        while left and len(fresh) < workers:
            candidate = self.optimizer.ask()
            if not (same := rows.get(candidate.x.tobytes())):
                fresh.append(candidate)
                continue
            row, left = same.pop(0), left - 1
            if row.failure:
                tally.add_failure([candidate], blame_points=False)
            else:
                limits = [row.constraints] if row.constraints.size else None
                tally.add([candidate], Reading([row.value], limits, [True]))
        for row in sorted((row for same in rows.values() for row in same), key=lambda r: r.number):
            tally.ended, tally.failed = tally.ended + 1, tally.failed + bool(row.failure)
            if not row.failure:
                tally.take_in(row.x, row.value, row.constraints)
        self.newer = []
        return fresh

    def add(self, job: Job, reading: Reading) -> None:
        """After the tally has counted it."""
        limits = reading.constraints or [_NO_CONSTRAINTS] * len(job.candidates)
        triples = zip(job.candidates, limits, reading.evaluated, strict=True)
        called = [(candidate, row) for candidate, row, was_called in triples if was_called]
        self._write(job, called, reading.values, "")

    def add_failure(self, job: Job, error: BaseException) -> None:
        try:
            text = f"{type(error).__name__}: {error}"
        except Exception:  # its own __str__ fails
            text = type(error).__name__
        called = [(candidate, _NO_CONSTRAINTS) for candidate in job.candidates]
        self._write(job, called, [math.nan] * len(called), text)

    def _write(
        self, job: Job, called: list[tuple[Candidate, Array]], values: Sequence[Value], failure: str
    ) -> None:
        now, clock = time.monotonic(), time.time()
        began = job.submitted if job.started == math.inf else job.started
        start, end, sigma = (
            clock - (now - began),
            clock - max(now - job.ended, 0),
            self.optimizer.sigma,
        )
        for index, ((candidate, limits), value) in enumerate(zip(called, values, strict=True)):
            number, strand = (
                self.tally.ended - len(values) + index + 1,
                self.optimizer.strand_of(candidate),
            )
            # A batch holds one worker, so its points share its time.
            first, last = (start + (end - start) * k / len(values) for k in (index, index + 1))
            self.writer.write(
                Row(number, first, last, value, failure, strand, sigma, limits, candidate.x)
            )

    def close(self) -> None:
        self.writer.close()
