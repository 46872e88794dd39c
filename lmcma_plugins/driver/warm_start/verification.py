"""A run verifies the best result of its checkpoint, its log or a table before any other job."""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ...core import Candidate, often_tie
from ..pools.base import PoolJob
from ..problem.objective import JobResult
from ..records.checkpoint import CheckpointWriter
from ..records.log_writer import LogWriter
from ..records.statistics import RunStatistics
from .data import WarmStartData
from .stored_result import StoredResult

# Near zero, another processor's rounding is all there is. So a violation counts as zero below
# this, and a value below this share of the first one.
_ZERO = 1e-12


def stored_results(
    statistics: RunStatistics[Any], source: str, warm_start: WarmStartData | None
) -> Iterator[StoredResult]:
    """Yield each result to verify once the last is settled. ``source`` names what is resumed."""
    is_noisy = statistics.optimizer.is_noisy or statistics.optimizer.is_stochastic
    if (remembered := statistics.optimizer.remembered) is not None:
        x, outputs, noise = remembered
        start = abs(statistics.history[0][1]) if statistics.history else 0.0
        sizes = np.append(np.full(outputs.size - 1, start), 1.0)
        settle, slack = partial(_settle_resumed, source), noise + _ZERO * sizes
        yield StoredResult(x, outputs, settle, slack, is_noisy=is_noisy or bool(noise.any()))
    if warm_start is None:
        return
    if (row := warm_start.best_row) is None:
        warm_start.inject(statistics)
        return
    outputs = np.append(warm_start.values[row], warm_start.violations[row])
    settle = partial(_settle_known, statistics, warm_start, row)
    yield StoredResult(
        warm_start.x[row],
        outputs,
        settle,
        warm_start.rounding(row),
        warm_start.limits.shape[1],
        statistics.optimizer.is_stochastic or often_tie(warm_start.values.ravel().tolist()),
    )


def _settle_resumed(source: str, stored: StoredResult) -> None:
    if not stored.holds:
        raise ValueError(
            f"{source} {stored.difference}. Resume with the f, args and constraints of its run, "
            "or start a new run: with other paths, and that x as x0"
        )


def _settle_known(
    statistics: RunStatistics[Any], warm_start: WarmStartData, row: int, stored: StoredResult
) -> None:
    if stored.holds:
        warm_start.inject(statistics, stored.last and (row, *stored.last))
        return
    warnings.warn(
        f"evaluated {stored.difference}. Its values are left out, and only that point is kept",
        stacklevel=2,
    )
    warm_start.finish(statistics)
    if stored.last is not None:
        statistics.take_in_check(stored.x, *stored.last)


class Verification:
    """These jobs have no candidate. No file is written to until a stored result is settled."""

    def __init__(
        self,
        stored_results: Iterator[StoredResult],
        checkpoints: CheckpointWriter[Any],
        log_writer: LogWriter | None,
    ) -> None:
        self.stored_results, self.checkpoints, self.statistics, self.log_writer = (
            stored_results,
            checkpoints,
            checkpoints.statistics,
            log_writer,
        )
        self.unlogged: list[tuple[PoolJob, JobResult | BaseException, int]] = []  # with its number
        self.settled: StoredResult | None = None  # the last
        self._take_next()

    def _take_next(self) -> None:
        self.stored = next(self.stored_results, None)
        self.checkpoints.is_held = self.stored is not None

    def add(self, job: PoolJob, outcome: JobResult | BaseException) -> None:
        stored, statistics = self.stored, self.statistics
        assert stored is not None
        stored.observe(outcome if isinstance(outcome, JobResult) else None)
        if not isinstance(outcome, JobResult) or outcome.evaluated[0]:
            statistics.count_check(has_failed=not isinstance(outcome, JobResult))
            job.ended = min(job.ended, time.monotonic())
            self.unlogged.append((job, outcome, statistics.ended))
        if stored.is_decided:
            self._settle(stored)

    def give_up(self) -> None:
        """The run has ended. One value that disagrees is then enough, unless noise is known."""
        if (stored := self.stored) is None or not stored.seen:
            return
        if stored.is_noisy:  # Nothing is built on it yet, but its jobs were paid for.
            self.checkpoints.is_held = False
            self._log(stored)
        else:
            self._settle(stored)

    def _settle(self, stored: StoredResult) -> None:
        stored.settle(stored)
        is_same = stored.holds and len(stored.seen) == 1 and not stored.is_noisy
        self.statistics.optimizer.note_repeats(stored.x, stored.results, is_same)
        self.settled = stored
        self._take_next()
        self._log(stored)

    def _log(self, stored: StoredResult) -> None:
        unlogged, self.unlogged = self.unlogged, []
        if self.log_writer is not None:
            for entry in unlogged:
                self.log_writer.add_check(stored.x, *entry)

    def answer(self, candidate: Candidate) -> bool:
        """Tell the start the result that was just verified, if x is the same. Return whether so."""
        stored = self.settled
        if not (candidate.is_start and stored and stored.last):
            return False
        if is_same := np.array_equal(candidate.x, stored.x):
            self.statistics.tell_again(candidate, *stored.last)
        return is_same
