"""The line of a problem with constraints, and its steps back inside them."""

from __future__ import annotations

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array
from .batch import Frame, quietly
from .direction import SearchDirection
from .line import LinePoint, LineSearch
from .probe import Probe, Stage

_MOST_TRIES = 6
_CONTRACTION = 0.5  # of the violation; a restoration that leaves more needs new slopes
_ROUNDING = 1e-12  # a step this short, in first step sizes, succeeds by chance alone
_SHORT_STEP = 0.01  # after a longer one the optimum is far, and the next step restores for free
_FURTHEST = 2.0  # outside, in first step sizes and in the anchor's own distance


class ConstrainedLineSearch(LineSearch):
    """A restoration goes by the anchor's slopes, so it costs one job and not a gradient.

    A probe's ``index`` is above zero for one at the end of the line, and below zero for one that
    stands in for a point at which the objective must not be called.
    """

    tolerance = 1.0  # the merit changes with each step, so its exact least is worth little

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, direction: SearchDirection
    ) -> None:
        super().__init__(stage, frame, anchor, direction)
        self.tries = 0  # restorations at the end that came back
        self.detours: list[Probe] = []  # that wait for a worker
        self.way_back = self._way_back()

    @property
    def _end(self) -> LinePoint:
        return self.best or LinePoint(0.0, 0.0, self.anchor, self.stage.at_anchor)

    def _way_back(self) -> Array | None:
        end = self._end
        if self.tries >= _MOST_TRIES or not end.outputs.violation or self.step > _SHORT_STEP:
            return None
        step = self.direction.restoration(end.outputs.constraints, self.frame.room(end.place))
        return step if 0 < np.abs(step).max() < np.inf else None

    @property
    def _has_ended(self) -> bool:
        return self.tries > 0 or super().finished

    @property
    def finished(self) -> bool:
        return self.way_back is None and self._has_ended

    @quietly
    def next_probe(self, number: int, workers: float) -> Probe | None:
        if not self._has_ended:
            return self.detours.pop() if self.detours else super().next_probe(number, workers)
        if (step := self.way_back) is None or any(job[0] > 0 for job in self.awaited.values()):
            return None
        if np.abs(step).max() < _ROUNDING:
            step = step * (4 * np.random.default_rng(number).random(step.size) - 1)
        place = self.frame.moved(self._end.place, step * (1 + _ROUNDING * scatter(number)))
        return Probe(self.frame.point_of(place), self.stage, self._end.length, self.tries + 1)

    @quietly
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        if outputs is not None and outputs.count != self.stage.at_anchor.count:
            outputs = None
        if probe.index > 0:
            self._record_restoration(self.frame.place_of(probe.point), outputs)
        elif not self.tries:
            super().record(probe, None if outputs is None or self._is_astray(outputs) else outputs)
        self.way_back = self._way_back()

    def _is_astray(self, outputs: Outputs) -> bool:
        """Far outside, an objective that falls without limit would outweigh any penalty."""
        distance = self.direction.distance_outside
        return distance(outputs.constraints) > _FURTHEST * (
            1 + distance(self.stage.at_anchor.constraints)
        )

    def _record_restoration(self, place: Array, outputs: Outputs | None) -> None:
        end, self.tries = self._end, self.tries + 1
        before = end.outputs.violation
        if outputs is not None and outputs.violation < _CONTRACTION * before:
            change = min(end.change, self.direction.merit(outputs) - self.level)
            self.best = LinePoint(change, end.length, place, outputs)
        elif np.abs(self.frame.step(end.place, place)).max() > 3 * _ROUNDING:
            self.tries = _MOST_TRIES

    @quietly
    def record_rejected(self, probe: Probe, constraints: Array) -> None:
        """Every step along a curved boundary leaves it, so shorter ones would be no cure."""
        place, step = self.frame.place_of(probe.point), np.zeros(0)
        if constraints.size == self.direction.multipliers.size and -_MOST_TRIES < probe.index <= 0:
            step = self.direction.restoration(constraints, self.frame.room(place))
        if not 0 < np.abs(step).max(initial=0) < np.inf:  # a flag has no slope to go by
            self.record(probe, None)
            return
        point = self.frame.point_of(self.frame.moved(place, step))
        self.detours.append(Probe(point, self.stage, probe.offset, probe.index - 1))
