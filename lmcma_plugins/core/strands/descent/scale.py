"""The descent's unit of length, where the first step sizes prove to be far from the true scale."""

from __future__ import annotations

import numpy as np

from ...stored import stored
from ...types import Array
from .solver import LocalSolver

_OUTGROWN = 1e3  # units between the start and the incumbent
_OVERSIZED = 1e4  # times a coordinate's own size
_USUAL_UNIT, _TINY = 0.5, 1e-3  # as for a start of 1, and the share of it that may be a poor guess
_NOTABLE, _NO_RESIDUAL = 1e-3, 1e-13  # shares of the value, and of the least curvature
_MOST_TRIALS = 3  # an optimum at zero looks oversized after every one


@stored("scale", "unit trial trials")
class Scale:
    def __init__(self, unit: Array) -> None:
        self.unit = unit
        self.trial: Array | None = None  # another unit, in which a run is due
        self.trials = 0  # such runs so far

    def follow(self, way: Array) -> bool:
        """Grow to the way from the start to the incumbent. Return whether that was needed."""
        way = np.abs(way)
        is_outgrown = bool((way / _OUTGROWN > self.unit).any())
        if is_outgrown:
            self.unit, self.trial = np.maximum(self.unit, way / 4), None
        return is_outgrown

    def trial_unit(self, solver: LocalSolver, place: Array) -> Array | None:
        """For one more run from where this one has ended, if a coordinate was out of its reach.

        A unit can be so long that the coordinate's own size is lost in it, or so short that no
        difference shows.
        """
        if self.trials >= _MOST_TRIALS:
            return None
        free, box, gradient = solver.frame.free, solver.frame.box, solver.gradient
        sizes = np.abs(place[free])
        is_silent = np.full(free.size, True) if gradient is None else gradient.is_silent
        # A run that converged may simply have found an optimum near zero.
        is_telling = is_silent | solver.was_rough | _matter(solver, sizes)
        sizes = np.where(is_telling, sizes, np.maximum(sizes, 1.0))
        usual = np.minimum(_USUAL_UNIT, box.upper[free] / 4 - box.lower[free] / 4)
        is_tiny = is_silent & (self.unit < _TINY * usual)
        is_huge = (sizes > 0) & (sizes < self.unit / _OVERSIZED) & ~is_tiny
        if not (is_tiny | is_huge).any():
            return None
        return np.where(is_tiny, usual, np.where(is_huge, sizes / 2, self.unit))


def _matter(solver: LocalSolver, sizes: Array) -> Array:
    """The coordinates whose own size makes a difference to a value that is not itself nothing."""
    if (gradient := solver.gradient) is None:
        return np.full(sizes.size, False)
    with np.errstate(all="ignore"):
        curvatures = np.abs(gradient.slopes_and_curvatures(solver.known)[1].objective)
        effects = curvatures * (sizes / gradient.frame.unit) ** 2
    value = abs(gradient.stage.at_anchor.value)
    has_residual = value > _NO_RESIDUAL * curvatures.min()
    return np.asarray(has_residual & (effects > _NOTABLE * value))
