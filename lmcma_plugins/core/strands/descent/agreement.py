"""Whether a run has arrived at an optimum that is known, and how far down that optimum reaches."""

from __future__ import annotations

import math

import numpy as np

from ...results.view import View
from .probe import Kind, Stage
from .solver import LocalSolver

# Shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NO_RESIDUAL = 1e-10, 1e-13
_CLOSE = 1e-7
_NEAR = 1e-3  # first step sizes
_LAST_DIGITS = 100  # times the tolerance: what other strands may still gain at the same optimum


class Agreement:
    """Of a run at one of its stages after the check."""

    def __init__(self, solver: LocalSolver, stage: Stage, results: View) -> None:
        self.solver, self.stage, self.value = solver, stage, stage.at_anchor.value
        size, scale, line = abs(self.value), _scale(solver, stage, results), solver.line
        self.closeness = _CLOSE * min(size, scale)
        tolerance = _ROUNDING * min(size, scale) + _NO_RESIDUAL * (size + scale)
        leeway = 0.0  # runs stay a little inside the constraints, and the boundary itself is lower
        if line is not None and line.direction.multipliers.size == stage.at_anchor.constraints.size:
            leeway = 2 * float(line.direction.multipliers @ line.direction.margins.clip(0))
        # Where the value is steep at the boundary, that leeway spans places that are far apart.
        self.tolerance = tolerance + leeway * _is_at_incumbent(solver, results)
        self.depth, self.leeway = _LAST_DIGITS * tolerance, leeway

    @staticmethod
    def is_possible(stage: Stage) -> bool:
        """A quick test, which most stages of a run fail."""
        outputs = stage.at_anchor
        bound = _CLOSE * (abs(outputs.value) + stage.total_gain)
        return outputs.has_constraints or abs(outputs.value - stage.rival) <= bound

    def confirmed_level(self) -> float | None:
        """The lowest value of the optimum from before the run, if the run has found it again."""
        stage, line = self.stage, self.solver.line
        gap = abs(self.value - stage.rival)
        is_arriving = (
            line is not None
            and stage.kind == Kind.LINE
            and max(gap, abs(line.slope)) < self.closeness
        )
        if gap < self.tolerance or is_arriving:
            return min(self.value, stage.rival) - self.depth - self.leeway
        return None

    def reached_level(self, record: float) -> float:
        """The same for the optimum of a run that has ended, or inf unless it is the lowest."""
        if self.solver.was_rough or self.stage.at_anchor.violation:
            return math.inf
        return record - self.depth if self.value - record <= self.depth + self.leeway else math.inf


def _is_at_incumbent(solver: LocalSolver, results: View) -> bool:
    if (batch := solver.batch) is None or results.incumbent is None:
        return False
    way = solver.frame.step(batch.anchor, results.space.place_of(results.incumbent.x))
    return bool(np.abs(way).max() < _NEAR)


def _scale(solver: LocalSolver, stage: Stage, results: View) -> float:
    """The run's gain, unless its start was near overflow: so the least of several measures."""
    scale, gradient, recent = stage.total_gain, solver.gradient, results.noise.recent
    if recent and not results.options.restarts:  # there a loose tolerance would end the search
        scale = min(scale, abs(min(recent) - stage.at_anchor.value))
    if gradient is None or solver.multipliers.size != gradient.stage.at_anchor.constraints.size:
        return scale
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures.lagrangian(solver.multipliers))
    return min(scale, float(curvatures.max()) or math.inf)
