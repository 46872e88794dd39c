"""Runs of quasi-Newton descent: which stage follows which, and when a run has had its turn."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..types import Array, Picks
from .batch import Batch
from .check import Check, direction_of
from .direction import find_heading
from .frame import Frame
from .gradient import Gradient, rounding_noise
from .line import Line
from .memory import Memory
from .probe import CENTRAL, CHECK, FORWARD, LINE, Probe, Stage
from .progress import after_step, is_rough

# Lengths are in first step sizes. A check that fails is tried again at a greater width.
_FIRST_WIDTH, _WIDENING, _WIDEST = 1e-4, 30, 0.1
_HOPELESS = 0.1  # of the samples' spread: no step is long enough to give this signal
_WIDTH_FACTOR = 9  # over the width at which a curvature would just clear the noise
_SURPRISE = 10  # a noise this far from the assumed one is worth another gradient
_NOTICEABLE = 4  # times the noise: the least gain that is one
_OUTLOOK = 30  # the least iterations, at its recent pace, in which a run may take the lead
_NEGLIGIBLE_STEP = 1e-14  # near the precision of a float
_MOST_CONSTRAINTS, _MOST_SLOPES = 256, 2**22  # beyond, a step takes seconds, or 100s of MB
_PATIENCE = 2  # job lengths, after which a probe is overdue
_WORKERS_MEMORY = 0.25
# Of a run's whole gain: by less than the first it has set no record, and within the second it has
# found the old one again.
_REAL_RECORD, _SAME_VALUE = 1e-6, 1e-13


@dataclass(frozen=True)
class Situation:
    """What the descent needs to know about the rest of the search."""

    record: float  # the best feasible value
    spread: float  # of the values of recent samples
    strict: bool  # points that break a constraint get no value


class Start(NamedTuple):
    point: Array
    picks: Picks
    source: int


class Descent:
    """It keeps an account: runs that end on a new record are free, and the others are a debt."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.stage: Stage | None = None  # the newest that any replica has opened
        self.check: Check | None = None
        self.gradient: Gradient | None = None
        self.line: Line | None = None
        self.running = False
        self.memory = Memory()
        self.last: tuple[Array, Array] | None = None  # the anchor and slopes of the last gradient
        self.prices = np.zeros(0)
        self.workers = 1.0  # a running average of the tickets that pass while a probe is out
        self.expected: set[int] = set()  # tickets of the newest stage
        self.spent = self.forgiven = 0
        self.longest_run = 0  # in iterations, of those that were free
        self.tried: list[Picks] = []
        self.confirmed = False  # the last run has ended on the record that it began under

    @property
    def debt(self) -> int:
        return self.spent - self.forgiven

    @property
    def batch(self) -> Batch | None:
        if self.stage is None or not self.running:
            return None
        return self._newest(self.stage.kind)

    def _newest(self, kind: int) -> Batch | None:
        return self.check if kind == CHECK else self.line if kind == LINE else self.gradient

    def begin(self, start: Start, number: int, reach: float, record: float, workers: float) -> None:
        """``reach`` is the step size of the evolution strategy, over its first one."""
        self.workers = workers
        serial = 0 if self.stage is None else self.stage.serial + 2  # outranks a next stage
        width = _FIRST_WIDTH * min(max(reach, _FIRST_WIDTH), 1.0)
        stage = Stage(
            CHECK, serial, number, serial, start.source, width, record, self.spent, self.forgiven
        )
        self._open(replace(stage, picks=start.picks), self.frame.place_of(start.point))

    def reframe(self, frame: Frame) -> None:
        """The problem has changed, so a new run is due."""
        self.frame, self.forgiven, self.running = frame, self.spent, False
        self.check = self.gradient = self.line = None
        self.tried, self.confirmed = [], False

    def propose(self, number: int, survey: Callable[[], Situation]) -> Probe | None:
        """None if the run is over, or has enough probes in flight. `expect` must follow."""
        with np.errstate(all="ignore"):  # values may be near overflow, and a line checks its slope
            while (batch := self.batch) is not None and (batch.finished or batch.abandoned):
                situation = survey()
                if not batch.finished:
                    self.running = False
                elif isinstance(batch, Check):
                    self._after_check(batch, number, situation)
                elif isinstance(batch, Line):
                    self._after_line(batch, number, situation)
                else:
                    self._open(batch.stage.next(LINE), batch.anchor, situation.strict)
            return None if batch is None else batch.next_probe(number, self.workers)

    def expect(self, probe: Probe, number: int) -> None:
        """Count a probe as in flight, whichever replica has handed it out."""
        if not self.frame.free.size:
            return
        if self.stage is None or probe.stage.precedence > self.stage.precedence:
            with np.errstate(all="ignore"):
                self._follow(probe)
        batch = self._batch_of(probe)
        if batch is not None and batch is self.batch and number not in self.expected:
            self.expected.add(number)
            self.spent += 1
            batch.expect(probe)

    def record(
        self, probe: Probe, number: int, values: Array | None, lost: bool, issued: int
    ) -> None:
        """``values`` is the objective and the constraints, or None if the point gave none.

        A result is ``lost`` if that says nothing about the point. Another probe then replaces it.
        """
        self.expect(probe, number)
        self.expected.discard(number)
        self.workers += _WORKERS_MEMORY * (issued - number - self.workers)
        batch = self._batch_of(probe)
        if batch is not None and lost:
            batch.release(probe)
        elif batch is not None:
            batch.idle = 0
            batch.record(probe, values)
            if batch is self.gradient and batch is not self.batch:
                self._mend_line()

    def wait(self, results: int = 1) -> None:
        """Note results that went to something else."""
        if (batch := self.batch) is not None:
            batch.wait(results, _PATIENCE * (self.workers + 1))

    def _batch_of(self, probe: Probe) -> Batch | None:
        stage = probe.stage
        batch = self._newest(stage.kind)
        if batch is not None and (
            batch.stage is stage or batch.stage.precedence == stage.precedence
        ):
            return batch
        return None

    def _follow(self, probe: Probe) -> None:
        """Join a stage that another replica has opened."""
        stage, anchor = probe.stage, self.frame.place_of(probe.point).copy()
        if stage.kind == CHECK:
            anchor = self.frame.moved(anchor, -probe.offset * direction_of(stage, self.frame))
        elif stage.kind != LINE:
            anchor[self.frame.free[probe.index]] = probe.base
        elif self.gradient is not None and self.gradient.stage.values == stage.values:
            anchor = self.gradient.anchor
        else:  # without its gradient, this replica can only wait for the next stage
            self.stage, self.line, self.running = stage, None, False
            return
        self._open(stage, anchor)
        if stage.kind == LINE and self.line is not None:
            step = self.frame.step(anchor, self.frame.place_of(probe.point))
            self.line.heading.direction = step / probe.offset

    def _mend_line(self) -> None:
        """A replica may join a line before it has heard of all the gradient that aimed it."""
        line, gradient = self.batch, self.gradient
        if isinstance(line, Line) and gradient and gradient.finished and not gradient.used:
            with np.errstate(all="ignore"):
                line.heading.slopes = self._aim(line.stage, gradient, False).heading.slopes

    def _open(self, stage: Stage, anchor: Array, strict: bool = False) -> None:
        gradient = self.gradient
        if self.stage is None or stage.run != self.stage.run:
            gradient = self.gradient = self.last = None
            self.memory, self.prices, self.forgiven = Memory(), np.zeros(0), stage.forgiven
            self.confirmed = False
            if self.stage is not None and stage.forgiven > self.stage.forgiven:
                self.longest_run = max(self.longest_run, self.stage.iteration)
            if stage.picks not in self.tried:
                self.tried.append(stage.picks)
        self.stage, self.running, self.expected = stage, True, set()
        if stage.kind == CHECK:
            self.check = Check(stage, self.frame, anchor)
        elif gradient is None or len(gradient.stage.values) != len(stage.values):
            self.gradient = Gradient(stage, self.frame, anchor, None)
        elif stage.kind == LINE:
            self.line = self._aim(stage, gradient, strict)
        else:
            self.gradient = Gradient(stage, self.frame, anchor, self._learn(gradient)[1])

    def _learn(self, gradient: Gradient) -> tuple[Array, Array]:
        """Add a gradient to the memory, once it is whole. Return its slopes and bends."""
        slopes, bends = gradient.slopes_and_bends()
        if self.prices.size != slopes.shape[1] - 1:
            self.prices, self.last = np.zeros(slopes.shape[1] - 1), None
        if gradient.finished and not gradient.used:
            gradient.used = True
            if self.last is not None:
                change = (slopes - self.last[1]) @ np.append(1.0, self.prices)
                self.memory.add(self.frame.step(self.last[0], gradient.anchor), change)
            self.last = gradient.anchor, slopes
        return slopes, bends

    def _bends(self, gradient: Gradient) -> Array:
        """Those of the Lagrangian."""
        bends: Array = gradient.slopes_and_bends()[1] @ np.append(1.0, self.prices)
        return bends

    def _aim(self, stage: Stage, gradient: Gradient, strict: bool) -> Line:
        slopes, _ = self._learn(gradient)
        values, clearance = np.array(stage.values), 2 * gradient.steps * strict
        guess = stage.boost * self.memory.first_guess(slopes[:, 0], self._bends(gradient))
        solve = partial(self.memory.solve, guess)
        heading = find_heading(values, slopes, solve, self.frame.room(gradient.anchor), clearance)
        self.prices = heading.prices
        floor = rounding_noise(values[0], slopes[:, 0], self.frame, gradient.anchor)
        return Line(
            replace(stage, noise=max(stage.noise, floor)), self.frame, gradient.anchor, heading
        )

    def _after_check(self, check: Check, number: int, situation: Situation) -> None:
        stage = check.stage
        noise, need, signal = check.verdict()
        if not signal > need:
            width = stage.width * _WIDENING
            if (
                width > _WIDEST
                or check.failures > len(check.results)
                or need > _HOPELESS * situation.spread > 0
            ):
                self._end(stage, situation)
            else:
                self._open(stage.next(CHECK, opener=number, width=width), check.anchor)
        elif (
            count := check.results[0].size
        ) > _MOST_CONSTRAINTS or count * check.anchor.size > _MOST_SLOPES:
            self._end(stage, situation)
        elif not stage.values:
            # Until it is measured, take the curvature to be the slope over a first step size.
            width = min(
                max(stage.width, _WIDTH_FACTOR * math.sqrt(stage.width * need / signal)), _WIDEST
            )
            stage = stage.next(CENTRAL, noise=noise, width=width, values=check.lowest_values)
            self._open(stage, check.lowest)
        elif self.gradient is None or stage.noise / _SURPRISE < noise < stage.noise * _SURPRISE:
            self._end(stage, situation)
        else:
            self._open(stage.next(CENTRAL, noise=noise), self.gradient.anchor)

    def _after_line(self, line: Line, number: int, situation: Situation) -> None:
        if (
            line.best is None
            or -line.best.rise <= _NOTICEABLE * line.stage.noise
            or not self.gradient
        ):
            self._after_setback(line, number, situation)
            return
        excess = self.memory.excess_over(self._bends(self.gradient))
        stage = after_step(
            line, line.best, excess, spare_workers=self.workers > 2 * line.anchor.size
        )
        behind = (
            line.level + line.best.rise - situation.record
            > max(_OUTLOOK, 2 * self.longest_run) * stage.gain
        )
        if behind or line.step < _NEGLIGIBLE_STEP or is_rough(stage, self.frame.free.size):
            self._end(stage, situation)
        else:
            self._open(stage, line.best.place)

    def _after_setback(self, line: Line, number: int, situation: Situation) -> None:
        """Suspect the forward differences first, and then the estimate of the noise."""
        stage, gradient = replace(line.stage, setbacks=line.stage.setbacks + 1), self.gradient
        if gradient is None or stage.setbacks > 2:
            self._end(stage, situation)
        elif gradient.stage.kind == FORWARD:
            self._open(stage.next(CENTRAL), line.anchor)
        else:
            width = float(np.median(gradient.steps))
            self._open(stage.next(CHECK, opener=number, width=width, setbacks=2), line.anchor)

    def _end(self, stage: Stage, situation: Situation) -> None:
        self.running = False
        paid_off = stage.rival - situation.record > _REAL_RECORD * stage.total_gain > 0
        leads = bool(stage.values) and stage.values[0] - situation.record <= max(
            stage.gain, _SAME_VALUE * stage.total_gain
        )
        if paid_off and leads and not is_rough(stage, self.frame.free.size):
            self.forgiven = stage.forgiven + self.spent - stage.began
        self.confirmed = (
            bool(stage.values)
            and abs(stage.values[0] - stage.rival) < _SAME_VALUE * stage.total_gain
        )
