"""The paper's plain rule."""

from __future__ import annotations

import math

from ...reasons import Reason
from ...sizes import Batches
from ...stored import stored
from ...types import WORST, Array, Score, carried_over
from .archive import Archive
from .draw import OUTSIDER, Draw
from .factor import Factor
from .paths import SHIFT_MEMORY, PathMemory
from .rule import RULE_FIELDS, Rule
from .scales import Scales

SUCCESS_TARGET = 0.45  # and not 1/5: beating the worst of m is easier than beating the best
SMALLEST_SIGMA = 1e-20  # where the paper stops
_DAMPING_PER_WORKER = 1.5  # results in flight all push sigma the same way


@stored("elitist rule", RULE_FIELDS + "memory stored_mean unstored typical_shift sigma_unit")
class ElitistRule(Rule):
    """Keeps the m best results for good, and sets the step size by the rate of success."""

    def __init__(self, start: Array, scales: Scales, workers: int | None) -> None:
        super().__init__(Archive(start, _archive_size(workers or 1), 1.0), scales, workers)
        self.memory = PathMemory(scales.first)
        self.stored_mean = start
        self.unstored = 0
        self.typical_shift = 0.0
        self.sigma_unit = self.sigma

    @property
    def stall(self) -> Reason | None:
        if self.relative_sigma * self.sigma_unit < SMALLEST_SIGMA:
            return Reason.SMALLEST_SIGMA
        return None

    def inject(self, point: Array, score: Score) -> None:
        self.archive.add(0, score, OUTSIDER, point)
        self.stored_mean = self.archive.mean()
        self.forget_samples()

    def begin_at(
        self, point: Array, score: Score, share: float, diagonal: Array | None = None
    ) -> None:
        """Only the check of its end does this. Earlier draws would hold it where it was."""
        self.epoch, self.log_sigma = self.epoch + 1, math.log(share)
        steps = self.scales.first if diagonal is None else diagonal
        self.factor, self.memory = Factor(steps), PathMemory(steps)
        self.archive.restart(point)
        self.stored_mean, self.typical_shift = point, 0.0
        self.forget_samples()

    def reshape(self, source: Array, start: Array, scales: Scales) -> None:
        super().reshape(source, start, scales)
        self.stored_mean = carried_over(self.stored_mean, source, start)
        self.memory.reshape(source, scales.first / self.relative_sigma, self.factor)

    def _batches(self, dimension: int) -> Batches:
        return Batches.for_elitist(dimension)

    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        unused = [0.0] * len(directions)
        return unused, unused

    def _criteria(self) -> tuple[float, tuple[Score, ...]]:
        # Judged against the archive at tell time, stale results would collapse the step size.
        damping = max(1 + self.dimension / 2, _DAMPING_PER_WORKER * self.in_flight)
        rate = 1 / ((1 - SUCCESS_TARGET) * damping)
        return rate, (self.archive.worst(),)

    def _apply(self, draw: Draw, score: Score) -> None:
        if draw.epoch < self.epoch:
            return
        if score != WORST:  # failures alone would lead the mean astray
            self.archive.add(0, score, draw.ticket, draw.point)
        if draw.references:
            self.log_sigma += draw.rate * ((score < draw.references[0]) - SUCCESS_TARGET)

    def _settle(self, new_results: int) -> None:
        size = _archive_size(self.concurrency.size)
        if size != self.archive.size:
            self.archive.resize(size, 1.0)
        self.unstored += new_results
        if self.unstored < self.unit:
            return
        self.unstored = min(self.unstored - self.unit, self.unit // 2)
        mean = self.archive.mean()
        shift, self.stored_mean = (mean - self.stored_mean) / self.relative_sigma, mean
        white = self.factor.invert(shift)
        length = float(white @ white) / white.size + 1e-30
        self.typical_shift += (SHIFT_MEMORY if self.typical_shift else 1.0) * (
            length - self.typical_shift
        )
        self.memory.update(self.factor, shift / math.sqrt(self.typical_shift))


def _archive_size(workers: float) -> int:
    return max(4, round(2 * math.sqrt(workers)))
