"""The unit of length changes where the initial steps prove to be far from the true scale."""

from __future__ import annotations

import numpy as np

from ...problem.types import Array
from .stages import Stages

_OUTGROWN = 1e3  # units between the start and the incumbent
_OVERSIZED = 1e4  # times a coordinate's own size
_USUAL_UNIT, _TINY = 0.5, 1e-3  # as for a start of 1, and the share of it that may be a poor guess
_NOTABLE, _NO_RESIDUAL = 1e-3, 1e-13  # shares of the value, and of the least curvature


def grown_unit(unit: Array, way: Array) -> Array | None:
    """Return a unit that suits the way from x0 to the best point, or None if this one does."""
    way = np.abs(way)
    return np.maximum(unit, way / 4) if (way / _OUTGROWN > unit).any() else None


def trial_unit(unit: Array, stages: Stages, place: Array) -> Array | None:
    """Return a unit for one more run, if a coordinate was out of reach of the run that has ended.

    A unit can be so long that the coordinate's own size is lost in it, or so short that no
    difference shows.
    """
    free, box, gradient = stages.frame.free, stages.frame.box, stages.gradient
    sizes = np.abs(place[free])
    is_silent = np.full(free.size, True) if gradient is None else gradient.is_silent
    # A run that converged may simply have found an optimum near zero.
    is_telling = is_silent | stages.was_rough | _matter(stages, sizes)
    sizes = np.where(is_telling, sizes, np.maximum(sizes, 1.0))
    usual = np.minimum(_USUAL_UNIT, box.upper[free] / 4 - box.lower[free] / 4)
    is_tiny = is_silent & (unit < _TINY * usual)
    is_huge = (sizes > 0) & (sizes < unit / _OVERSIZED) & ~is_tiny
    if not (is_tiny | is_huge).any():
        return None
    return np.where(is_tiny, usual, np.where(is_huge, sizes / 2, unit))


def _matter(stages: Stages, sizes: Array) -> Array:
    """The coordinates whose own size makes a difference to a value that is not itself nothing."""
    if (gradient := stages.gradient) is None:
        return np.full(sizes.size, False)
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.slopes_and_curvatures(stages.known)[1].objective)
        effects = curvatures * (sizes / gradient.frame.unit) ** 2
    value = abs(gradient.stage.at_anchor.value)
    has_residual = value > _NO_RESIDUAL * curvatures.min()
    return np.asarray(has_residual & (effects > _NOTABLE * value))
