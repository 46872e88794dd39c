"""Whether a run has arrived at an optimum that is known, and how far down that optimum reaches."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array
from .probe import Stage, StageKind
from .stages import Stages

# Shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NO_RESIDUAL = 1e-10, 1e-13
_CLOSE = 1e-7
_NEAR = 1e-3  # first step sizes
_LAST_DIGITS = 100  # times the tolerance: what other strands may still gain at the same optimum


class Agreement:
    """Of a run at one of its stages after the check."""

    def __init__(
        self, stages: Stages, stage: Stage, best_x: Array, lowest_sample: float | None
    ) -> None:
        """``lowest_sample`` is a value from around the optimum, which tightens the tolerances."""
        self.stages, self.stage, self.value = stages, stage, stage.at_anchor.value
        size, scale, line = abs(self.value), _scale(stages, stage, lowest_sample), stages.line
        self.closeness = _CLOSE * min(size, scale)
        tolerance = _ROUNDING * min(size, scale) + _NO_RESIDUAL * (size + scale)
        leeway = 0.0  # runs stay a little inside the constraints, and the boundary itself is lower
        if line is not None and line.direction.multipliers.size == stage.at_anchor.constraints.size:
            leeway = 2 * float(line.direction.multipliers @ line.direction.margins.clip(0))
        # Where the value is steep at the boundary, that leeway spans places that are far apart.
        self.tolerance = tolerance + leeway * _is_at(stages, best_x)
        self.depth, self.leeway = _LAST_DIGITS * tolerance, leeway

    @staticmethod
    def is_possible(stage: Stage) -> bool:
        """A quick test, which most stages of a run fail."""
        outputs = stage.at_anchor
        bound = _CLOSE * (abs(outputs.value) + stage.total_gain)
        return outputs.has_constraints or abs(outputs.value - stage.value_to_beat) <= bound

    def confirmed_level(self) -> float | None:
        """The lowest value of the optimum from before the run, if the run has found it again."""
        stage, line = self.stage, self.stages.line
        gap = abs(self.value - stage.value_to_beat)
        is_arriving = (
            line is not None
            and stage.kind == StageKind.LINE
            and max(gap, abs(line.slope)) < self.closeness
        )
        if gap < self.tolerance or is_arriving:
            return min(self.value, stage.value_to_beat) - self.depth - self.leeway
        return None

    def reached_level(self, best_value: float) -> float:
        """The same for the optimum of a run that has ended, or inf unless it is the lowest."""
        if self.stages.was_rough or self.stage.at_anchor.violation:
            return math.inf
        return (
            best_value - self.depth
            if self.value - best_value <= self.depth + self.leeway
            else math.inf
        )


def _is_at(stages: Stages, x: Array) -> bool:
    if (batch := stages.batch) is None:
        return False
    way = stages.frame.step(batch.anchor, stages.domain.space.place_of(x))
    return bool(np.abs(way).max() < _NEAR)


def _scale(stages: Stages, stage: Stage, lowest_sample: float | None) -> float:
    """The run's gain, unless its start was near overflow: so the least of several measures."""
    scale, gradient = stage.total_gain, stages.gradient
    if lowest_sample is not None:
        scale = min(scale, abs(lowest_sample - stage.at_anchor.value))
    if gradient is None or stages.multipliers.size != gradient.stage.at_anchor.constraints.size:
        return scale
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures.lagrangian(stages.multipliers))
    return min(scale, float(curvatures.max()) or math.inf)
