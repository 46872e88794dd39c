"""This is the (m+1) rule of the presets "default" and "ranks".

It samples as the paper's rule does, and differs from it in four ways:

    Archive     It holds a window of the newest results, and the better part of them make the mean.
                A lucky value therefore cannot pin the mean (`window.py`).
    Step size   ln sigma += rate x rank score x alignment for each result, where the alignment is
                the sample's component along the path of the mean (`step_size.py`).
    Shape       A is a diagonal and a few long or short axes, learned from ranks (`shape.py`).
    Restarts    After a stall, it starts again with sigma0 and twice the window (`window.py`).

A *horizon* is n + max(W, window) results. The search moves by about one step in that time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .archive import Archive
from .constants import AgeingConstants
from .factor import Factor
from .injection import Injections, Repairs
from .rule import SteadyStateRule
from .sampling import INJECTED, Sample, StepLimits
from .shape import ShapeLearner
from .sizes import BatchSizes
from .step_size import MeanPath, length_terms, limit_steps, log_sigma_change
from .types import WORST, Array, Plain, Score, Stall, is_complete
from .window import StallDetector, Window

_LARGEST_BLOCK = 2048  # At most this many results wait for the shape's update while nobody asks.
_FLOOR_ZONE = 2  # A coordinate within this factor of its least step cannot shrink.
_RESIZE_SLACK, _WIDENED_SLACK = 8, 4  # The window follows changes above 1/8, or 1/4 if widened.


class AgeingRule(SteadyStateRule):
    """The ageing rule selects its mean from recent results, and restarts when it stalls."""

    def __init__(
        self,
        start: Array,
        limits: StepLimits,
        workers: int | None = None,
        constants: AgeingConstants | None = None,
        least_window: int | None = None,
        restarts: bool = True,
    ) -> None:
        super().__init__(Archive(start, 2, 0.5), limits, workers)
        self._constants = constants or AgeingConstants()
        self._is_mirrored = self._constants.mirrored
        self._window = Window(least_window, restarts)
        self._repairs = Repairs()
        self._begin(0)

    @property
    def best_score(self) -> Score:
        return self._injections.best_score

    @property
    def stall(self) -> Stall | None:
        return None if self._window.restarts else self._detector.stall

    @property
    def is_displaced(self) -> bool:
        """This is true if injected results have moved the search on no real evidence."""
        return self._injections.is_unfounded

    @property
    def log_sigma(self) -> float:
        """This is ln(sigma / sigma0)."""
        return self._log_sigma

    @property
    def window(self) -> Window:
        return self._window

    @property
    def window_size(self) -> int:
        return self._archive.size

    @property
    def horizon(self) -> float:
        return self._dimension + max(self.in_flight, self._archive.size)

    @property
    def has_samples_ready(self) -> bool:
        """This is true in the middle of a burst, whose samples share one mean."""
        return bool(self._ready)

    # What the caller may adjust

    def set_window(self, window: Window, at_once: bool = False) -> None:
        """Change what the window's size follows from. By default it waits for the next update."""
        self._window = window
        if at_once:
            self._resize(self._wanted_window())

    def set_constants(self, constants: AgeingConstants) -> None:
        self._constants = constants
        self._resize(self._wanted_window())

    def scale_sigma(self, log_factor: float) -> None:
        self._log_sigma += log_factor

    def declare_stall(self) -> None:
        """Note that nothing is left to find here, so that the next burst restarts the search."""
        self._detector.stall = Stall.CONFIRMED

    def move_to(self, point: Array, score: Score, relative_sigma: float) -> None:
        """Go on from a point with the given sigma / sigma0, and keep the shape."""
        self._jump_to(point, score)
        self._log_sigma, self._injections.probation = math.log(relative_sigma), 0

    def restart(self, point: Array, score: Score, relative_sigma: float) -> None:
        self._begin(self.restart_index)
        self.move_to(point, score, relative_sigma)

    def _restart_with_diagonal(self, point: Array, relative_sigma: float, diagonal: Array) -> None:
        self._begin(self.restart_index + 1)
        self._factor = Factor(diagonal)
        self.move_to(point, WORST, relative_sigma)

    def narrow(self, relative_sigma: float) -> None:
        """Set sigma / sigma0 on probation: it grows back quickly if the steps prove too short."""
        self._log_sigma = self._injections.narrow(relative_sigma)
        self._ready = []

    def reshape(self, source: Array, start: Array, limits: StepLimits) -> None:
        super().reshape(source, start, limits)
        mean = self._archive.mean()
        self._shape.reshape(source, mean)
        self._mean_path.reshape(source, mean, self._factor)
        self._injections.reshape(source, start)
        self._repairs, self._detector = Repairs(), StallDetector()

    # Sampling

    def _batch_sizes(self, dimension: int) -> BatchSizes:
        return BatchSizes.for_ageing(dimension)

    def _prepare(self, job: int, source: np.random.Generator | int, burst: int) -> None:
        # Only a replica that samples restarts. The others follow when its results arrive.
        if self._detector.stall and self._window.restarts and not self._window.postpones_restart:
            self._begin(self.restart_index + 1)
        # The wider the window, the less a burst moves the mean, and the more that mean costs.
        super()._prepare(job, source, burst * int(self._window.widening))
        if self._repairs.streak:
            self._repairs.remember(self._ready, self._results)

    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        free = None
        if (least := self._limits.least) is not None:
            # Steps at their floor cannot shrink, so they would ask for a smaller sigma for ever.
            free = self._factor.diagonal * self.relative_sigma > _FLOOR_ZONE * least
        lag = self._concurrency.size + 2 * self._batches.burst
        along = directions.dot(self._mean_path.direction).tolist()
        return along, length_terms(directions, free, lag, self._constants.length_weight)

    def _rate_and_references(self) -> tuple[float, tuple[Score, ...]]:
        delay = self.horizon
        if self._constants.step_damping:
            # A new sigma shows in the mean only after a job and a window. A faster rule oscillates.
            delay = self._dimension + self.in_flight - 1 + self._archive.size
        return self._constants.step_rate / delay, self._archive.references()

    # Results

    def _apply(self, sample: Sample, score: Score) -> None:
        if sample.restart_index != self.restart_index:
            if sample.restart_index < self.restart_index:
                return
            self._begin(sample.restart_index)
        injections = self._injections
        injections.has_own_results = True
        if score < injections.best_score:
            injections.best_score, injections.best_point = score, sample.point
        # A sample from before a jump would pull the search back.
        if sample.job >= injections.jump_job or score < injections.jump_score:
            self._archive.add(self._next_job, score, sample.job, sample.point)
        if injections.probation:
            self._log_sigma += injections.regain(score)
            self._ready = []

        change = log_sigma_change(sample, score)
        self._log_sigma += self._leave_plateau(sample, score) if change is None else change
        pair = sample.job >> 1 if self._is_mirrored else sample.job
        if self._shape.add(pair, sample.direction, score) >= _LARGEST_BLOCK:
            self._update()

    def _leave_plateau(self, sample: Sample, score: Score) -> float:
        """Return the change of ln sigma for a result that ties with all recent ones."""
        best = self._injections.best_score
        if best[0] < score[0] and is_complete(best):
            # All samples fail alike but a better point is known, so the search closes in on it.
            self._archive.add(self._next_job, best, INJECTED, self._injections.best_point)
            return -sample.rate / 4
        return sample.rate

    def inject(self, point: Array, score: Score) -> None:
        follows_ask = self._next_job > self._next_job_at_tell
        self._next_job_at_tell = self._next_job
        if repaired := self._repairs.match(point, self.mean, follows_ask, self._results):
            self.tell(repaired, score)
            return
        if not is_complete(score):
            return
        injections, initial = self._injections, self._limits.initial
        if not injections.has_own_results:
            injections.warm_start_count += 1
        if score < injections.best_score:
            if injections.has_own_results and not self._is_within_reach(point, self.mean):
                # Steps that suited the old mean may be far too short at the new one.
                distance = np.abs((point - self.mean) / initial).max()
                injections.narrow(self.relative_sigma / (min(float(distance), 1.0) or 1.0))
            self._jump_to(point, score)
        elif self._is_within_reach(point, self.mean):
            self._archive.add(self._next_job, score, INJECTED, point)
        else:
            return
        if not injections.has_own_results:
            self.narrow(injections.spread(self._archive, initial))
            self._start_paths(self.mean)
        self._ready = []

    def tell_start(self, point: Array, score: Score) -> None:
        """Note the start's score. In the archive, a good one would shorten the first steps."""
        injections = self._injections
        if score < injections.best_score:
            injections.best_score, injections.best_point = score, point
            if injections.has_jumped:
                injections.jump_job, injections.jump_score = self._next_job, score
                self._set_mean(point)
                self.narrow(1.0)

    def _jump_to(self, point: Array, score: Score) -> None:
        """Put the mean on a point. As one parent of many, it would hardly move the mean."""
        injections = self._injections
        earlier = [] if injections.has_own_results else self._archive.results()
        injections.best_score, injections.best_point = score, point
        injections.jump_job, injections.jump_score = self._next_job, score
        self._set_mean(point)
        for result in earlier:
            if self._is_within_reach(result[3], point):
                self._archive.add(*result)
        self._archive.add(self._next_job, score, INJECTED, point)

    def _is_within_reach(self, point: Array, centre: Array) -> bool:
        """Return whether a sample could lie there: at most about twice the usual distance away."""
        sigma = self.relative_sigma if self._injections.has_own_results else 1.0
        white = self._factor.invert((point - centre) / sigma)
        return float(white @ white) < 4 * white.size + 10

    # Updates

    def _adapt(self, new_results: int) -> None:
        self._archive.extrapolate(self._extrapolation())
        mean, sigma = self._archive.mean(), self.relative_sigma
        if len(self._shape.scores) >= max(self._shape.block, self._archive.size // 2):
            self._end_block(mean, sigma)
        self._mean_path.follow(mean, sigma, self._factor, new_results / self.horizon)

    def _extrapolation(self) -> float:
        """Return how far the mean goes ahead, since late results lie around an old mean.

        More than about n late results tell little more, and going further would overshoot.
        """
        workers, n = self._concurrency.size, self._dimension
        lateness = max(1 - self._archive.size / 2 / workers, 0.0)  # The window has its own lag.
        return self._constants.extrapolation * lateness * n / (n + workers)

    def _end_block(self, mean: Array, sigma: float) -> None:
        size, count, widening = self._archive.size, len(self._shape.scores), self._window.widening
        self._shape.update(self._factor, mean, sigma, size, self._concurrency.size, widening)
        excess, longest_step = limit_steps(self._factor, self._limits, sigma)
        self._log_sigma -= math.log(excess)
        if self._window.restarts:  # A replica that only catches up must not keep an old stall.
            self._detector.stall = None
        self._detector.observe(self._archive.references(), longest_step, self.horizon / count)
        wanted = self._wanted_window()
        if abs(wanted - size) > size // (_RESIZE_SLACK if widening == 1 else _WIDENED_SLACK):
            self._resize(wanted)

    def _begin(self, restart_index: int) -> None:
        """Start afresh from the mean, with a larger window for each new restart."""
        mean = self._archive.mean()
        self._window = self._window.after(restart_index - self.restart_index)
        self.restart_index, self._log_sigma = restart_index, 0.0
        self._factor = Factor(self._limits.initial)
        self._shape = ShapeLearner(mean, self._constants)
        self._injections, self._detector = Injections(mean), StallDetector()
        self._resize(self._wanted_window())
        self._set_mean(mean)

    def _set_mean(self, mean: Array) -> None:
        self._archive.restart(mean)
        self._start_paths(mean)
        self._forget_samples()

    def _start_paths(self, mean: Array) -> None:
        self._mean_path = MeanPath(mean, self._factor)
        self._shape.last_mean = mean

    def _wanted_window(self) -> int:
        return self._window.size(self._dimension, self._concurrency.size, self._constants)

    def _resize(self, size: int) -> None:
        self._archive.resize(size, self._window.parent_share(size, self._constants))

    # Storing

    def to_record(self) -> Plain:
        return super().to_record() | {
            "window_growth": self._window.growth,
            "window_widening": self._window.widening,
            "best_score": self._injections.best_score,
            "best_point": self._injections.best_point,
            "mean_path": self._mean_path.path,
            "shape_path": self._shape.path,
            "shift_variance": self._shape.shift_variance,
        }

    def restore(self, record: Plain) -> None:
        super().restore(record)
        growth, widening = record["window_growth"], record["window_widening"]
        self._window = replace(self._window, growth=growth, widening=widening)
        injections, shape = self._injections, self._shape
        injections.best_score, injections.best_point = record["best_score"], record["best_point"]
        injections.has_own_results = self._results > 0
        self._start_paths(self.mean)
        self._mean_path.path = record["mean_path"]
        shape.path, shape.shift_variance = record["shape_path"], record["shift_variance"]
