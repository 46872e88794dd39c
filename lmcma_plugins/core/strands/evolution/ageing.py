"""The (m+1) rule of the presets "default" and "ranks"."""

from __future__ import annotations

import math

import numpy as np

from ...reasons import Reason
from ...restarts.stall import StallWatch
from ...sizes import Batches
from ...stored import stored
from ...tuning import Tuning
from ...types import Array, Score, is_complete
from .archive import Archive
from .draw import OUTSIDER, Draw
from .factor import Factor
from .injection import Injections, within_reach
from .repairs import Repairs
from .rule import RULE_FIELDS, Rule
from .scales import Scales
from .shape import ShapeLearner
from .step_size import MeanPath, length_terms, limit_steps, log_change
from .window import Window

_LARGEST_BLOCK = 2048  # results that may wait for the shape while nobody asks
_FLOOR_ZONE = 2  # within this factor of its least step, a coordinate is at its floor
_RESIZE_SLACK, _NOISY_SLACK = 8, 4  # the window follows changes of more than such a part of it


@stored("ageing rule", RULE_FIELDS + "tuning window repairs shape injections mean_path")
class AgeingRule(Rule):
    """Keeps the better part of a window of recent results, and restarts when it stalls."""

    def __init__(
        self, start: Array, scales: Scales, workers: int | None, window: Window, tuning: Tuning
    ) -> None:
        super().__init__(Archive(start, 2, 0.5), scales, workers)
        self.tuning = tuning
        self.mirrored = tuning.mirrored
        self.window = window
        self.repairs = Repairs()
        self._begin(0)

    @property
    def stall(self) -> Reason | None:
        return None if self.window.restarts else self.window.watch.reason

    @property
    def record(self) -> Score:
        return self.injections.record

    @property
    def displaced(self) -> bool:
        return self.injections.unfounded

    @property
    def horizon(self) -> float:
        """The number of results over which the search makes a step's worth of progress."""
        return self.dimension + max(self.in_flight, self.archive.size)

    def _batches(self, dimension: int) -> Batches:
        return Batches.for_ageing(dimension)

    def _begin(self, epoch: int) -> None:
        mean = self.archive.mean()
        self.window.begin(epoch - self.epoch)
        self.epoch = epoch
        self.log_sigma = 0.0
        self.factor = Factor(self.scales.first)
        self.shape = ShapeLearner(mean, self.tuning)
        self.injections = Injections(mean)
        self._resize(self._wanted_window())
        self._move_to(mean)

    def _move_to(self, mean: Array) -> None:
        self.archive.restart(mean)
        self._start_paths(mean)
        self.forget_samples()

    def _start_paths(self, mean: Array) -> None:
        self.mean_path = MeanPath(mean, self.factor)
        self.shape.last_mean = mean

    def _wanted_window(self) -> int:
        workers = max(self.concurrency.size, self.window.workers)
        return self.window.size(self.dimension, workers, self.tuning)

    def _resize(self, size: int) -> None:
        self.archive.resize(size, self.window.parent_share(size, self.tuning))

    def grow_window(self, growth: float) -> None:
        """To so many times its first size, without a restart."""
        self.window.growth = growth
        self._resize(self._wanted_window())

    def _prepare(self, ticket: int, rng: np.random.Generator, block: int, burst: int) -> None:
        # Only a replica that draws starts an epoch; the others follow when its results arrive.
        if self.window.wants_restart:
            self._begin(self.epoch + 1)
        # The wider the window, the less a burst moves the mean, and the more that mean costs.
        super()._prepare(ticket, rng, block, burst * int(self.window.widening))
        if self.repairs.streak:
            self.repairs.remember(self.ready, self.results)

    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        free = None
        if self.scales.least is not None:
            # Steps at their floor cannot shrink, so they would ask for it for ever.
            free = self.factor.diagonal * self.relative_sigma > _FLOOR_ZONE * self.scales.least
        lag = self.concurrency.size + 2 * self.batches.burst
        along = directions.dot(self.mean_path.direction).tolist()
        return along, length_terms(directions, free, lag, self.tuning.length_weight)

    def _criteria(self) -> tuple[float, tuple[Score, ...]]:
        delay = self.horizon
        if self.tuning.step_damping:
            # A new step size shows in the mean only after a job and a window. Faster, it swings.
            delay = self.dimension + self.in_flight - 1 + self.archive.size
        return self.tuning.step_rate / delay, self.archive.references()

    def _apply(self, draw: Draw, score: Score) -> None:
        if draw.epoch != self.epoch:
            if draw.epoch < self.epoch:
                return
            self._begin(draw.epoch)
        injections = self.injections
        injections.has_own_results = True
        if score < injections.record:
            injections.record, injections.record_point = score, draw.point
        # A draw from before a jump would pull the search back.
        if draw.ticket >= injections.jump[0] or score < injections.jump[1]:
            self.archive.add(self.clock, score, draw.ticket, draw.point)
        if injections.probation:
            self.log_sigma += injections.regain(score)
            self.ready = []

        change = log_change(draw, score)
        self.log_sigma += self._leave_plateau(draw, score) if change is None else change
        pair = draw.ticket >> 1 if self.mirrored else draw.ticket
        if self.shape.add(pair, draw.direction, score) >= _LARGEST_BLOCK:
            self.settle()

    def _leave_plateau(self, draw: Draw, score: Score) -> float:
        """Return the change of ln sigma for a result that ties with all recent ones."""
        record = self.injections.record
        if record[0] < score[0] and is_complete(record):
            # Everything fails alike, but a better place is known: close in on that.
            self.archive.add(self.clock, record, OUTSIDER, self.injections.record_point)
            return -draw.rate / 4
        return draw.rate

    def inject(self, point: Array, score: Score) -> None:
        after_ask, self.answered = self.clock > self.answered, self.clock
        repaired = self.repairs.match(point, self.archive.mean(), after_ask, self.results)
        if repaired is not None:
            self.tell(repaired, score)
            return
        if not is_complete(score):
            return
        injections = self.injections
        injections.history += not injections.has_own_results
        if score < injections.record:
            if injections.has_own_results and not self._within_reach(point, self.archive.mean()):
                # Steps that suited the old place may be far too short for the new one.
                distance = np.abs((point - self.archive.mean()) / self.scales.first).max()
                injections.narrow(self.relative_sigma / (min(float(distance), 1.0) or 1.0))
            self.jump_to(point, score)
        elif self._within_reach(point, self.archive.mean()):
            self.archive.add(self.clock, score, OUTSIDER, point)
        else:
            return
        if not injections.has_own_results:
            self.narrow(injections.spread(self.archive, self.scales.first))
            self._start_paths(self.archive.mean())
        self.ready = []

    def jump_to(self, point: Array, score: Score) -> None:
        """A weighted mean would take only a small step towards the point, and then forget it."""
        injections = self.injections
        earlier = [] if injections.has_own_results else self.archive.results()
        injections.record, injections.record_point = score, point
        injections.jump = self.clock, score
        self._move_to(point)
        for result in earlier:
            if self._within_reach(result[3], point):
                self.archive.add(*result)
        self.archive.add(self.clock, score, OUTSIDER, point)

    def compare_start(self, point: Array, score: Score) -> None:
        """It stays out of the archive, where a good value would pull the first steps in."""
        injections = self.injections
        if score < injections.record:
            injections.record, injections.record_point = score, point
            if injections.has_jumped:
                injections.jump = self.clock, score
                self._move_to(point)
                self.narrow(1.0)

    def settle_on(self, point: Array, score: Score, share: float) -> None:
        self.jump_to(point, score)
        self.log_sigma, self.injections.probation = math.log(share), 0

    def begin_at(
        self, point: Array, score: Score, share: float, diagonal: Array | None = None
    ) -> None:
        self._begin(self.epoch + (diagonal is not None))
        if diagonal is not None:
            self.factor = Factor(diagonal)
        self.settle_on(point, score, share)

    def narrow(self, share: float) -> None:
        self.log_sigma = self.injections.narrow(share)
        self.ready = []

    def _within_reach(self, point: Array, centre: Array) -> bool:
        sigma = self.relative_sigma if self.injections.has_own_results else 1.0
        return within_reach(point - centre, sigma, self.factor)

    def reshape(self, source: Array, start: Array, scales: Scales) -> None:
        super().reshape(source, start, scales)
        mean = self.archive.mean()
        self.shape.reshape(source, mean)
        self.mean_path.reshape(source, mean, self.factor)
        self.injections.reshape(source, start)
        self.repairs = Repairs()
        self.window.watch = StallWatch()

    def _extrapolation(self) -> float:
        """Late results lie around an old mean, so their average undoes the way since then.

        More than about n of them tell little more of that way, and going further would overshoot.
        """
        workers, n = self.concurrency.size, self.dimension
        lateness = max(1 - self.archive.size / 2 / workers, 0.0)  # beyond the window's own mean age
        return self.tuning.extrapolation * lateness * n / (n + workers)

    def _settle(self, new_results: int) -> None:
        self.archive.extrapolate(self._extrapolation())
        mean, sigma = self.archive.mean(), self.relative_sigma
        if len(self.shape.scores) >= max(self.shape.block, self.archive.size // 2):
            self._end_block(mean, sigma)
        self.mean_path.follow(mean, sigma, self.factor, new_results / self.horizon)

    def _end_block(self, mean: Array, sigma: float) -> None:
        size, count = self.archive.size, len(self.shape.scores)
        self.shape.update(
            self.factor, mean, sigma, size, self.concurrency.size, self.window.widening
        )
        excess, reach = limit_steps(self.factor, self.scales, sigma)
        self.log_sigma -= math.log(excess)
        self.window.observe(self.archive.references(), reach, self.horizon / count)
        wanted = self._wanted_window()
        if abs(wanted - size) > size // (
            _RESIZE_SLACK if self.window.widening == 1 else _NOISY_SLACK
        ):
            self._resize(wanted)
