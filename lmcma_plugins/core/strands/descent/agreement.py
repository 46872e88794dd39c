"""Whether a run has arrived at an optimum that is known, and how far down that optimum reaches."""

from __future__ import annotations

import math

import numpy as np

from ...results.results import Results
from ...types import Array
from .probe import Kind, Stage
from .run import Run

# Shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NO_RESIDUAL = 1e-10, 1e-13
_CLOSE = 1e-7
_APART = 3e-3  # first step sizes: ten times the distance at which a bowl is that close
_LAST_DIGITS = 100  # times the tolerance: what other strands may still gain at the same optimum


class Agreement:
    """Of a run at one of its stages that has values."""

    def __init__(self, run: Run, stage: Stage, results: Results) -> None:
        self.run, self.stage, self.value = run, stage, stage.values[0]
        size, scale, line = abs(self.value), _scale(run, stage, results), run.line
        self.closeness = _CLOSE * min(size, scale)
        tolerance = _ROUNDING * min(size, scale) + _NO_RESIDUAL * (size + scale)
        leeway = 0.0  # runs stay a little inside the constraints, and the boundary itself is lower
        if line is not None and line.heading.prices.size == len(stage.values) - 1:
            leeway = 2 * float(line.heading.prices @ line.heading.margins.clip(0))
        self.tolerance, self.depth = tolerance + leeway, _LAST_DIGITS * tolerance + leeway

    def confirmed_level(self) -> float | None:
        """The lowest value of the optimum from before the run, if the run has found it again."""
        stage, line = self.stage, self.run.line
        gap = abs(self.value - stage.rival)
        is_arriving = (
            line is not None
            and stage.kind == Kind.LINE
            and max(gap, abs(line.slope)) < self.closeness
        )
        if stage.iteration and (gap < self.tolerance or is_arriving):
            return min(self.value, stage.rival) - self.depth
        return None

    def reached_level(self, record: float) -> float | None:
        """The same for the optimum of a run that has ended, if it converged and none is lower."""
        if self.run.was_rough or max(self.stage.values[1:], default=0) > 0:
            return None
        return record - self.depth if self.value - record <= self.depth else None

    def is_apart(self, other: Array) -> bool:
        """Equal values at two places are as much a sign of flat ground as of the best optimum.

        That is unless nothing is left of the value, or the places differ only in idle coordinates.
        """
        gradient = self.run.gradient
        if gradient is None or abs(self.value) < self.depth:
            return False
        gaps = np.abs(self.run.frame.step(other, gradient.anchor))
        return bool((gaps[~gradient.is_silent] > _APART).any())


def _scale(run: Run, stage: Stage, results: Results) -> float:
    """The run's gain, unless its start was near overflow: so the least of several measures."""
    scale, gradient, recent = stage.total_gain, run.gradient, results.noise.recent
    if recent and not results.options.restarts:  # there a loose tolerance would end the search
        scale = min(scale, abs(min(recent) - stage.values[0]))
    if gradient is None or run.prices.size != len(gradient.stage.values) - 1:
        return scale
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures @ np.append(1.0, run.prices))
    return min(scale, float(curvatures.max()) or math.inf)
