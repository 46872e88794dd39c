"""With constraints, a line search ends with *restorations*: steps back to feasibility."""

from __future__ import annotations

import numpy as np

from ...problem.candidate import scatter
from ...problem.evaluation import Outputs
from ...problem.types import Array
from .batch import Frame, ignoring_overflow
from .direction import SearchDirection
from .line import LinePoint, LineSearch
from .probe import Probe, Stage

_MOST_TRIES = 6
# A restoration that leaves more than this share of the violation needs new slopes.
_CONTRACTION = 0.5
_ROUNDING = 1e-12  # A step of fewer units than this succeeds by chance alone.
_SHORT_STEP = 0.01  # After a longer step the optimum is far, and the next step restores for free.
_FURTHEST = 2.0  # A probe may lie 2 (1 + d) units outside the constraints, if the anchor lies d.


class ConstrainedLineSearch(LineSearch):
    """A restoration uses the anchor's slopes, so it costs one job and not a gradient.

    A probe's ``index`` is above zero for a restoration at the end of the line, and below zero for
    one that replaces a point at which the objective must not be called.
    """

    # The merit function changes with each step, so its exact minimum is worth little.
    tolerance = 1.0

    def __init__(
        self, stage: Stage, frame: Frame, anchor: Array, direction: SearchDirection
    ) -> None:
        super().__init__(stage, frame, anchor, direction)
        self.tries = 0  # This many restorations at the end of the line have come back.
        self.substitutes: list[Probe] = []  # These replace rejected probes, and wait for a worker.
        self.restoring_step = self._restoring_step()

    @property
    def _end(self) -> LinePoint:
        return self.best or LinePoint(0.0, 0.0, self.anchor, self.stage.at_anchor)

    def _restoring_step(self) -> Array | None:
        end = self._end
        if self.tries >= _MOST_TRIES or not end.outputs.violation or self.step > _SHORT_STEP:
            return None
        step = self.direction.restoration(
            end.outputs.constraints, self.frame.bound_distances(end.place)
        )
        return step if 0 < np.abs(step).max() < np.inf else None

    @property
    def is_restored(self) -> bool:
        return self.tries > 0 or self.restoring_step is not None

    @property
    def _has_ended(self) -> bool:
        return self.tries > 0 or super().finished

    @property
    def finished(self) -> bool:
        return self.restoring_step is None and self._has_ended

    @ignoring_overflow
    def next_probe(self, number: int, workers: float) -> Probe | None:
        if not self._has_ended:
            return (
                self.substitutes.pop() if self.substitutes else super().next_probe(number, workers)
            )
        if (step := self.restoring_step) is None or any(
            probe.index > 0 for probe in self.in_flight.values()
        ):
            return None
        if np.abs(step).max() < _ROUNDING:
            step = step * (4 * np.random.default_rng(number).random(step.size) - 1)
        place = self.frame.moved(self._end.place, step * (1 + _ROUNDING * scatter(number)))
        return Probe(self.frame.point_of(place), self.stage, self._end.length, self.tries + 1)

    @ignoring_overflow
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        if outputs is not None and outputs.count != self.stage.at_anchor.count:
            outputs = None
        if probe.index > 0:
            self._record_restoration(self.frame.place_of(probe.point), outputs)
        elif not self.tries:
            super().record(
                probe, None if outputs is None or self._is_far_outside(outputs) else outputs
            )
        self.restoring_step = self._restoring_step()

    def _is_far_outside(self, outputs: Outputs) -> bool:
        """Return whether the point is so far out that an unbounded objective beats any penalty."""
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

    @ignoring_overflow
    def record_rejected(self, probe: Probe, constraints: Array) -> None:
        """Restore the probe. Every step along a curved boundary leaves it, however short."""
        place, step = self.frame.place_of(probe.point), np.zeros(0)
        if constraints.size == self.direction.multipliers.size and -_MOST_TRIES < probe.index <= 0:
            step = self.direction.restoration(constraints, self.frame.bound_distances(place))
        if not 0 < np.abs(step).max(initial=0) < np.inf:  # A 0/1 constraint has no slope to follow.
            self.record(probe, None)
            return
        point = self.frame.point_of(self.frame.moved(place, step))
        self.substitutes.append(Probe(point, self.stage, probe.offset, probe.index - 1))
