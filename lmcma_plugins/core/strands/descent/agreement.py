"""Whether a run has arrived at the optimum that was known when it began."""

from __future__ import annotations

import math

import numpy as np

from ...types import Array
from .probe import Kind, Stage
from .run import Run

# Shares of the value, and of how much the function varies around the optimum.
_ROUNDING, _NO_RESIDUAL = 1e-10, 1e-13
_CLOSE = 1e-7
_APART = 3e-3  # first step sizes: ten times the distance at which a bowl is that close
_LAST_DIGITS = 100  # times the tolerance: what other strands may still gain at the same optimum


def agreed_level(run: Run, stage: Stage) -> float | None:
    """If it has, the value down to which that optimum reaches."""
    if not stage.iteration:
        return None
    value, scale, line = stage.values[0], _scale(run, stage), run.line
    gap = abs(value - stage.rival)
    is_arriving = (
        line is not None
        and stage.kind == Kind.LINE
        and max(gap, abs(line.slope)) < _CLOSE * min(abs(value), scale)
    )
    if gap < _tolerance(run, stage, 1) or is_arriving:
        return min(value, stage.rival) - _tolerance(run, stage, _LAST_DIGITS)
    return None


def is_apart(run: Run, stage: Stage, other: Array) -> bool:
    """Equal values at two places are as much a sign of flat ground as of the best optimum.

    That is unless nothing is left of the value, or the places differ only in idle coordinates.
    """
    if run.gradient is None or abs(stage.values[0]) < _tolerance(run, stage, _LAST_DIGITS):
        return False
    gaps = np.abs(run.frame.step(other, run.gradient.anchor))
    return bool((gaps[~run.gradient.is_silent] > _APART).any())


def reached_level(run: Run, stage: Stage, record: float) -> float | None:
    """The same for a run that has ended, if it converged and nothing is lower."""
    if run.was_rough or not stage.values or max(stage.values[1:], default=0) > 0:
        return None
    tolerance = _tolerance(run, stage, _LAST_DIGITS)
    return record - tolerance if stage.values[0] - record <= tolerance else None


def _tolerance(run: Run, stage: Stage, factor: float) -> float:
    size, scale, line = abs(stage.values[0]), _scale(run, stage), run.line
    tolerance = factor * (_ROUNDING * min(size, scale) + _NO_RESIDUAL * (size + scale))
    if line is None or line.heading.prices.size != len(stage.values) - 1:
        return tolerance
    # Runs stay a little inside the constraints, and the boundary itself is lower.
    return tolerance + 2 * float(line.heading.prices @ line.heading.margins.clip(0))


def _scale(run: Run, stage: Stage) -> float:
    """The run's gain, or its curvature if that is less, as after a start that nearly overflows."""
    gradient = run.gradient
    if gradient is None or run.prices.size != len(gradient.stage.values) - 1:
        return stage.total_gain
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.old_curvatures @ np.append(1.0, run.prices))
    return min(stage.total_gain, float(curvatures.max()) or math.inf)
