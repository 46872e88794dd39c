"""Whether a run has arrived at the optimum that was known when it began."""

from __future__ import annotations

import math

import numpy as np

from .probe import Kind, Stage
from .run import Run

# Shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NO_RESIDUAL = 1e-10, 1e-13
_CLOSE = 1e-7
_LAST_DIGITS = 100  # times the tolerance: what other strands may still gain at the same optimum


def agreed_level(run: Run, stage: Stage) -> float | None:
    """If it has, the value down to which that optimum reaches."""
    if not stage.iteration:
        return None
    value, scale, line = stage.values[0], _scale(run, stage), run.line
    tolerance = _ROUNDING * min(abs(value), scale) + _NO_RESIDUAL * (abs(value) + scale)
    gap, leeway = abs(value - stage.rival), 0.0
    if line is not None and line.heading.prices.size == len(stage.values) - 1:
        # Runs stay a little inside the constraints, and the boundary itself is lower.
        leeway = 2 * float(line.heading.prices @ line.heading.margins.clip(0))
    is_arriving = (
        line is not None
        and stage.kind == Kind.LINE
        and max(gap, abs(line.slope)) < _CLOSE * min(abs(value), scale)
    )
    if gap < tolerance + leeway or is_arriving:
        return min(value, stage.rival) - _LAST_DIGITS * tolerance - leeway
    return None


def _scale(run: Run, stage: Stage) -> float:
    """The run's gain, or its curvature if that is less, as after a start that nearly overflows."""
    gradient = run.gradient
    if gradient is None or run.prices.size != len(gradient.stage.values) - 1:
        return stage.total_gain
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures @ np.append(1.0, run.prices))
    return min(stage.total_gain, float(curvatures.max()) or math.inf)
