"""The model of a run is its last slopes and its curvature pairs."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

import numpy as np

from ...problem.evaluation import Outputs
from ...problem.types import Array
from .batch import ignoring_overflow
from .gradient import Gradient
from .hessian import Hessian
from .memory import CurvaturePairs
from .probe import StageKind

# Slopes may be missing if the pairs give them to this share of what is new in the gradient.
_MOST_ERROR = 0.1
_RETRY = 0.8  # The pairs are tried again once the missing slopes have fallen to this share.


@dataclass(frozen=True)
class Model:
    """A model never changes, so that a gradient can be added again when its late probes are in."""

    memory: CurvaturePairs = field(default_factory=CurvaturePairs)
    anchor: Array | None = None
    slopes: Outputs | None = None  # These are the slopes at the anchor.

    def updated(
        self,
        gradient: Gradient,
        slopes: Outputs,
        curvatures: Outputs,
        anchor: Array,
        multipliers: Array,
    ) -> Model:
        """Return the model at ``anchor``, which lies on the line from this one to the gradient."""
        if isinstance(gradient, Hessian):
            inverse = gradient.inverse(slopes.objective, curvatures.objective)
            return Model(CurvaturePairs(inverse), anchor, slopes)
        if self.anchor is None or self.slopes is None:
            return Model(self.memory, anchor, slopes)
        if not gradient.finished:
            self._complete(gradient, slopes.objective)
        step, memory = gradient.frame.step(self.anchor, gradient.anchor), copy.copy(self.memory)
        change = Outputs(slopes.packed - self.slopes.packed)
        memory.add(step, change.lagrangian(multipliers))
        if gradient.stage.kind == StageKind.SPECULATIVE:
            share = gradient.frame.step(gradient.anchor, anchor) @ step / (step @ step)
            slopes = Outputs(slopes.packed + share * change.packed)
        return Model(memory, anchor, slopes)

    def can_take(self, gradient: Gradient) -> bool:
        """Return whether the gradient is whole, or has enough slopes to estimate the others."""
        if gradient.finished:
            return gradient.has_centre
        return (
            self.slopes is not None
            and gradient.is_forward
            and not gradient.stage.at_anchor.has_constraints
            and 2 * gradient.missing_count <= gradient.steps.size
            and gradient.has_centre
        )

    def needs_no_more(self, gradient: Gradient) -> bool:
        """Return whether the next step should go without the probes that are still in flight."""
        if gradient.finished or not (gradient.is_handed_out and gradient.stage.is_above_noise):
            return gradient.finished and gradient.has_centre
        count = gradient.missing_count
        is_due = count < len(self.memory.steps) and count <= _RETRY * gradient.too_many_missing
        if not (is_due and self.can_take(gradient)):
            return False
        if self._error(gradient) < _MOST_ERROR**2:
            return True
        gradient.too_many_missing = count
        return False

    @ignoring_overflow
    def _error(self, gradient: Gradient) -> float:
        no_linear = np.zeros((gradient.steps.size, 0))
        return self._complete(gradient, gradient.slopes_and_curvatures(no_linear)[0].objective)

    def _complete(self, gradient: Gradient, slopes: Array) -> float:
        """Fill in the missing slopes. Return the relative squared error that the pairs leave.

        The error is relative to the part of the gradient that is no multiple of the last one.
        """
        assert self.anchor is not None
        assert self.slopes is not None
        missing, old = gradient.missing, self.slopes.objective
        step = gradient.frame.step(self.anchor, gradient.anchor)
        changes, error = self.memory.completed(step, slopes - old, missing)
        known = np.where(missing, 0.0, old)
        error /= np.sum((slopes - known * (slopes @ known / (known @ known or 1.0))) ** 2)
        slopes[missing] = old[missing] + changes
        return float(error)
