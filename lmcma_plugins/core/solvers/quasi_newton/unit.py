"""The unit of length changes where the initial steps prove to be far from the true scale."""

from __future__ import annotations

import numpy as np

from ...problem.types import Array
from .stages import Stages

_OUTGROWN = 1e3  # The unit grows once the best point is this many units from x0.
_OVERSIZED = 1e4  # A unit is too long at this many times its coordinate's own size.
# The usual unit suits a start of 1. A unit below 1e-3 of that may be a poor guess.
_USUAL_UNIT, _TINY = 0.5, 1e-3
# An effect counts from 1e-3 of the value, and a value from 1e-13 of the least curvature.
_NOTABLE, _NEGLIGIBLE = 1e-3, 1e-13


def grown_unit(unit: Array, distance: Array) -> Array | None:
    """Return a unit that suits the distance from x0 to the best point, or None if this one does."""
    distance = np.abs(distance)
    return np.maximum(unit, distance / 4) if (distance / _OUTGROWN > unit).any() else None


def trial_unit(unit: Array, stages: Stages, place: Array) -> Array | None:
    """Return a unit for one more run, if a coordinate was out of reach of the run that has ended.

    A unit can be so long that the coordinate's own size is lost in it, or so short that no
    difference shows.
    """
    free, box, gradient = stages.frame.free, stages.frame.box, stages.gradient
    sizes = np.abs(place[free])
    shows_no_effect = np.full(free.size, True) if gradient is None else gradient.shows_no_effect
    # A run that converged may simply have found an optimum near zero.
    is_size_reliable = shows_no_effect | stages.was_rough | _size_matters(stages, sizes)
    sizes = np.where(is_size_reliable, sizes, np.maximum(sizes, 1.0))
    usual = np.minimum(_USUAL_UNIT, box.upper[free] / 4 - box.lower[free] / 4)
    is_tiny = shows_no_effect & (unit < _TINY * usual)
    is_huge = (sizes > 0) & (sizes < unit / _OVERSIZED) & ~is_tiny
    if not (is_tiny | is_huge).any():
        return None
    return np.where(is_tiny, usual, np.where(is_huge, sizes / 2, unit))


def _size_matters(stages: Stages, sizes: Array) -> Array:
    """Return the coordinates whose own size has a notable effect on a value that is not zero."""
    if (gradient := stages.gradient) is None:
        return np.full(sizes.size, False)
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.slopes_and_curvatures(stages.linear_slopes)[1].objective)
        effects = curvatures * (sizes / gradient.frame.unit) ** 2
    value = abs(gradient.stage.at_anchor.value)
    is_nonzero = value > _NEGLIGIBLE * curvatures.min()
    return np.asarray(is_nonzero & (effects > _NOTABLE * value))
