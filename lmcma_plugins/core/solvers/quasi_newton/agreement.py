"""These tests say whether a run has reached a known optimum, and which values belong to that."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array
from .probe import Stage, StageKind
from .stages import Stages

# These three are shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NEGLIGIBLE = 1e-10, 1e-13
_CLOSE = 1e-7
_NEAR = 1e-3  # Places within this many units of each other count as the same.
_LAST_DIGITS = 100  # Other solvers may get this many tolerances lower at the same optimum.


class Agreement:
    """This compares a run's value with a known one, at a stage after the smoothness check."""

    def __init__(
        self, stages: Stages, stage: Stage, best_x: Array, lowest_sample: float | None
    ) -> None:
        """``lowest_sample`` is a value from around the optimum, which tightens the tolerances."""
        self.stages, self.stage, self.value = stages, stage, stage.at_anchor.value
        size, scale, line = abs(self.value), _scale(stages, stage, lowest_sample), stages.line
        self.closeness = _CLOSE * min(size, scale)
        tolerance = _ROUNDING * min(size, scale) + _NEGLIGIBLE * (size + scale)
        # Runs stay a little inside the constraints, and the boundary is this much lower.
        boundary_gap = 0.0
        if line is not None and line.direction.multipliers.size == stage.at_anchor.constraints.size:
            boundary_gap = 2 * float(line.direction.multipliers @ line.direction.margins.clip(0))
        # Where the value is steep at the boundary, distant places differ by less than that gap.
        self.tolerance = tolerance + boundary_gap * _is_at(stages, best_x)
        self.depth, self.boundary_gap = _LAST_DIGITS * tolerance, boundary_gap

    @staticmethod
    def is_possible(stage: Stage) -> bool:
        """Return whether the stage passes a quick test, which most stages of a run fail."""
        outputs = stage.at_anchor
        bound = _CLOSE * (abs(outputs.value) + stage.total_decrease)
        return outputs.has_constraints or abs(outputs.value - stage.value_to_beat) <= bound

    def confirmed_level(self) -> float | None:
        """Return the lowest value of the earlier optimum, if the run has found that again."""
        stage, line = self.stage, self.stages.line
        gap = abs(self.value - stage.value_to_beat)
        is_arriving = (
            line is not None
            and stage.kind == StageKind.LINE
            and max(gap, abs(line.slope)) < self.closeness
        )
        if gap < self.tolerance or is_arriving:
            return min(self.value, stage.value_to_beat) - self.depth - self.boundary_gap
        return None

    def reached_level(self, best_value: float) -> float:
        """Return the lowest value of an ended run's optimum, or inf unless that is the best."""
        if self.stages.was_rough or self.stage.at_anchor.violation:
            return math.inf
        return (
            best_value - self.depth
            if self.value - best_value <= self.depth + self.boundary_gap
            else math.inf
        )


def _is_at(stages: Stages, x: Array) -> bool:
    if (batch := stages.batch) is None:
        return False
    step = stages.frame.step(batch.anchor, stages.domain.space.place_of(x))
    return bool(np.abs(step).max() < _NEAR)


def _scale(stages: Stages, stage: Stage, lowest_sample: float | None) -> float:
    """Return how much the function varies around the optimum.

    The run's total decrease is too large if its start was near overflow, so this takes the least of
    several measures.
    """
    scale, gradient = stage.total_decrease, stages.gradient
    if lowest_sample is not None:
        scale = min(scale, abs(lowest_sample - stage.at_anchor.value))
    if gradient is None or stages.multipliers.size != gradient.stage.at_anchor.constraints.size:
        return scale
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures.lagrangian(stages.multipliers))
    return min(scale, float(curvatures.max()) or math.inf)
