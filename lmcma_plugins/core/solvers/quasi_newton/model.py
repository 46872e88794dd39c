"""The model of a run is its last slopes and its curvature pairs."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field

from ...problem.evaluation import Outputs
from ...problem.types import Array
from .gradient import Gradient
from .hessian import Hessian
from .memory import CurvaturePairs
from .probe import StageKind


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
        step, memory = gradient.frame.step(self.anchor, gradient.anchor), copy.copy(self.memory)
        change = Outputs(slopes.packed - self.slopes.packed)
        memory.add(step, change.lagrangian(multipliers))
        if gradient.stage.kind == StageKind.SPECULATIVE:
            share = gradient.frame.step(gradient.anchor, anchor) @ step / (step @ step)
            slopes = Outputs(slopes.packed + share * change.packed)
        return Model(memory, anchor, slopes)
