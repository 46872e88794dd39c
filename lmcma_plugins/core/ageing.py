"""The default rule."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right

import numpy as np

from .archive import Archive, carried_over
from .factor import Factor
from .repairs import Repairs
from .rule import Rule, Scales
from .shape import ShapeLearner
from .stall import StallWatch
from .tuning import Tuning
from .types import FEW_COORDINATES, UNFINISHED, WORST, Array, Draw, Score, squared_lengths

_LARGEST_WINDOW = 1024
_LARGEST_BLOCK = 2048
_PATIENCE = 30  # horizons without progress before a restart
_OUTSIDER = -1  # the ticket of an injected result


class AgeingRule(Rule):
    """Keeps the better part of a window of recent results, and restarts when it stalls."""

    def __init__(
        self,
        start: Array,
        scales: Scales,
        workers: int | None,
        window: int | None,
        restarts: bool,
        tuning: Tuning,
    ) -> None:
        super().__init__(Archive(start, 2, 0.5), scales, workers)
        self.tuning = tuning
        self.mirrored = tuning.mirrored
        self.least_window = window
        self.restarts = restarts
        self.repairs = Repairs()
        self._begin(0)

    @property
    def stop_reason(self) -> str | None:
        return None if self.restarts else self.watch.reason

    @property
    def horizon(self) -> float:
        """The number of results over which the search makes a step's worth of progress."""
        return self.dimension + max(self.in_flight, self.archive.size)

    def _set_dimension(self, dimension: int) -> None:
        super()._set_dimension(dimension)
        if dimension >= FEW_COORDINATES:
            # The mean is made of 2 L results, so it can bear longer batches than an elitist one.
            unit = self.unit
            self.burst = unit // (4 if dimension < 256 else 3)
            self.block = self.burst * (7 if dimension < 256 else 3)
            interval = self.block * (2 if dimension < 256 else 4)
            self.settle_interval = min(interval, max(unit, 2**23 // dimension))

    def _begin(self, epoch: int) -> None:
        mean = self.archive.mean()
        self.epoch = epoch
        self.log_sigma = 0.0
        self.factor = Factor(self.scales.first)
        self.shape = ShapeLearner(mean.size, self.tuning)
        self.watch = StallWatch()
        self.record = WORST  # the best score of this epoch
        self.record_point = mean
        self.has_own_results = False
        self.jump: tuple[int, Score] = (0, WORST)  # clock and score of the last injected record
        self.archive.size = size = self._window()
        self.archive.parent_share = self._parent_share(size)
        self._move_to(mean)

    def _move_to(self, mean: Array) -> None:
        self.archive.restart(mean)
        self.path_mean = self.shape_mean = mean
        self.path = np.zeros(mean.size)
        self.heading = np.zeros(mean.size, self.factor.axes.dtype)  # the path, white, length 1
        self._forget_samples()

    def _window(self) -> int:
        n, unit = self.dimension, self.unit
        first = self.least_window or min(max(n // 2, unit), 2 * unit)
        wanted = max(first << min(self.epoch, 10), self.tuning.window_per_worker * self.crowd.size)
        affordable = max(min(_LARGEST_WINDOW, 2**23 // n), self.least_window or unit)
        return int(min(wanted, affordable))

    def _parent_share(self, window: int) -> float:
        """More parents average out noise, but in a small window they dilute the few good ones."""
        return self.tuning.parent_share if window >= 16 else 0.5

    def _prepare(self, ticket: int, rng: np.random.Generator, block: int, burst: int) -> None:
        # Only a replica that draws starts an epoch; the others follow when its results arrive.
        if self.watch.reason and self.restarts:
            self._begin(self.epoch + 1)
        super()._prepare(ticket, rng, block, burst)
        if self.repairs.streak:
            self.repairs.remember(self.ready, self.results)

    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        along, n = directions.dot(self.heading), self.dimension
        # The path lags behind the search, and so argues for steps that are too long. Then length
        # begins to decide ranks, which corrects it.
        lag = self.crowd.size + 2 * self.burst
        # The smaller n, the more a result moves the search.
        tolerated = max(11 * n / (n + 7), n / 9)
        weight = self.tuning.length_weight * lag / (lag + tolerated) / math.sqrt(2 * n)
        if self.scales.least is not None:
            # Steps at their floor cannot shrink, so they would ask for it for ever.
            free = self.factor.diagonal * self.relative_sigma > 2 * self.scales.least
            directions, n = directions[:, free], int(np.count_nonzero(free))
        return along.tolist(), [weight * (length - n) for length in squared_lengths(directions)]

    def _criteria(self) -> tuple[float, tuple[Score, ...]]:
        return self.tuning.step_rate / self.horizon, self.archive.references()

    def _apply(self, draw: Draw, score: Score) -> None:
        if draw.epoch != self.epoch:
            if draw.epoch < self.epoch:
                return
            self._begin(draw.epoch)
        self.has_own_results = True
        if score < self.record:
            self.record, self.record_point = score, draw.point
        if draw.ticket >= self.jump[0] or score < self.jump[1]:
            self.archive.add(self.clock, score, draw.ticket, draw.point)

        references = draw.references
        if score not in references:
            merit = len(references) - 2 * bisect_left(references, score)
        elif references[0] != references[-1]:
            merit = 3 - bisect_left(references, score) - bisect_right(references, score)
        else:
            merit = 0
            self._leave_plateau(draw, score)
        self.log_sigma += 0.3 * merit * draw.rate * draw.alignment
        shape = self.shape
        pair = draw.ticket >> 1 if self.mirrored else draw.ticket
        shape.scores.append(score)
        shape.pairs.append(pair)
        shape.directions[pair] = draw.direction
        if len(shape.scores) >= _LARGEST_BLOCK:
            self.settle()

    def _leave_plateau(self, draw: Draw, score: Score) -> None:
        if self.record[0] < min(score[0], UNFINISHED):
            # Everything fails alike, but a better place is known: close in on that.
            self.log_sigma -= draw.rate / 4
            self.archive.add(self.clock, self.record, _OUTSIDER, self.record_point)
        else:
            self.log_sigma += draw.rate

    def inject(self, point: Array, score: Score) -> None:
        after_ask, self.answered = self.clock > self.answered, self.clock
        repaired = self.repairs.match(point, self.archive.mean(), after_ask, self.results)
        if repaired is not None:
            self.tell(repaired, score)
            return
        if score[0] >= UNFINISHED:
            return
        if score < self.record:
            # A weighted mean would take only a small step towards it and then forget it.
            earlier = [] if self.has_own_results else self.archive.results()
            self.record, self.record_point, self.jump = score, point, (self.clock, score)
            self._move_to(point)
            for result in earlier:
                if self._within_reach(result[3], point):
                    self.archive.add(*result)
        elif not self._within_reach(point, self.archive.mean()):
            return
        self.archive.add(self.clock, score, _OUTSIDER, point)
        if not self.has_own_results:
            self._adopt_spread()
            self.path_mean = self.shape_mean = self.archive.mean()
        self.ready = []

    def _within_reach(self, point: Array, centre: Array) -> bool:
        """Whether the search itself could have drawn the point."""
        sigma = self.relative_sigma if self.has_own_results else 1.0
        white = self.factor.invert((point - centre) / sigma)
        return float(white @ white) < 4 * white.size + 10

    def _adopt_spread(self) -> None:
        """Start with the step size of a history that has already closed in on its best point."""
        rows = self.archive.parent_rows()
        self.log_sigma = 0.0
        if len(rows) >= min(4, self.archive.size // 2) > 1:
            parents = self.archive.points[rows]
            spread = float(np.mean(((parents[1:] - parents[0]) / self.scales.first) ** 2))
            if spread > 0:
                self.log_sigma = math.log(min(max(spread, 1e-12), 1.0)) / 2

    def reshape(self, source: Array, start: Array, scales: Scales) -> None:
        super().reshape(source, start, scales)
        self.shape.reshape(source)
        self.repairs = Repairs()
        self.record_point = carried_over(self.record_point, source, start)
        self.path = carried_over(self.path, source, 0.0)
        self.heading = carried_over(self.heading, source, 0.0).astype(self.factor.axes.dtype)
        self.path_mean = self.shape_mean = self.archive.mean()
        self.watch = StallWatch()

    def _settle(self, new_results: int) -> None:
        mean, sigma = self.archive.mean(), self.relative_sigma
        if len(self.shape.scores) >= max(self.shape.block, self.archive.size // 2):
            self._learn_shape(mean, sigma)
        self.path *= math.exp(-new_results / self.horizon)
        self.path += (mean - self.path_mean) / sigma
        self.path_mean = mean
        white = self.factor.invert(self.path)
        white /= math.sqrt(white.dot(white)) + 1e-20
        self.heading = white

    def _learn_shape(self, mean: Array, sigma: float) -> None:
        window, count = self.archive.size, len(self.shape.scores)
        self.shape.update(self.factor, (mean - self.shape_mean) / sigma, window, self.crowd.size)
        self.shape_mean = mean
        relative = self._limit_steps(sigma)
        if self.restarts:  # a replica that is only catching up must not hold on to an old verdict
            self.watch.reason = None
        self.watch.observe(
            self.archive.references(),
            reach=sigma * float(relative.max()) * float(self.factor.stretch.max()),
            patience=int(_PATIENCE * self.horizon) // count,
        )
        wanted = self._window()
        if abs(wanted - window) > window // 8:
            self.archive.parent_share = self._parent_share(wanted)
            self.archive.resize(wanted)

    def _limit_steps(self, sigma: float) -> Array:
        """Hold each coordinate's step within its limits. Return D over the first step sizes."""
        scales, factor = self.scales, self.factor
        if scales.least is not None:
            spread = sigma * np.sqrt(factor.marginal_variances())
            factor.diagonal = np.maximum(factor.diagonal, scales.least / spread)
        relative: Array = np.minimum(np.maximum(factor.diagonal / scales.first, 1e-30), 1e30)
        if scales.greatest is not None:
            excess = relative * (sigma * scales.first / scales.greatest)
            # If every step is too long, that is sigma's fault, and it would grow for ever.
            common = max(1.0, float(excess.min()))
            self.log_sigma -= math.log(common)
            relative /= np.maximum(excess / common, 1.0)
        factor.diagonal = relative * scales.first
        return relative
