"""During a long first gradient, partial steps go along the slopes that are known so far."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Outcome
from .gradient import Gradient
from .line import vertex

_STEPS = 24  # One sweep over the coordinates has this many partial steps.
_MOST_CHANGE = 30.0  # The length changes by at most this factor from one step to the next.


@dataclass(eq=False)
class PartialStep(Proposal):
    tag, solver = 11, "descent"
    serial: int  # This is the serial number of the gradient's stage.
    slopes: int  # This many slopes were known.
    length: float  # The step is -length * g, where g holds those slopes.
    squared_norm: float  # This is g @ g.
    level: float  # This is the value at the anchor.
    categories: tuple[int, ...] = ()

    @property
    def is_smooth(self) -> bool:
        return True


class PartialSteps:
    """Each partial step also serves as a line search for the next.

    That works because the best length depends little on how many slopes are known. The run itself
    makes no use of these steps.
    """

    def __init__(self) -> None:
        self.serial, self.slopes, self.length = -1, 0, 0.0

    def propose(self, gradient: Gradient) -> PartialStep | None:
        stage, frame = gradient.stage, gradient.frame
        if (
            stage.iteration
            or stage.failed_lines
            or stage.at_anchor.has_constraints
            or not gradient.is_long
        ):
            return None
        last_known, length = (self.slopes, self.length) if stage.serial == self.serial else (0, 0.0)
        known = int(np.count_nonzero(gradient.offsets.any(axis=0)))
        if known * _STEPS // frame.free.size <= last_known * _STEPS // frame.free.size:
            return None
        with np.errstate(all="ignore"):
            slopes = gradient.slopes_and_curvatures(np.zeros((frame.free.size, 0)))[0].objective
            if not 0 < (squared_norm := float(slopes @ slopes)) < np.inf:
                return None
            # The first step is about one unit along each known coordinate.
            length = length or (known / squared_norm) ** 0.5
            point = frame.point_of(frame.moved(gradient.anchor, -length * slopes))
        return PartialStep(
            point,
            stage.serial,
            known,
            length,
            squared_norm,
            stage.at_anchor.value,
            stage.categories,
        )

    def expect(self, step: PartialStep) -> None:
        if (step.serial, step.slopes) > (self.serial, self.slopes):
            self.length = self.length if step.serial == self.serial else 0.0
            self.serial, self.slopes = int(step.serial), int(step.slopes)

    def observe(self, step: PartialStep, outcome: Outcome) -> None:
        self.expect(step)
        if step.serial == self.serial:
            change = outcome.value - step.level if outcome.finite else np.inf
            goal = vertex(-step.squared_norm, step.length, change)[0]
            self.length = min(max(goal, step.length / _MOST_CHANGE), step.length * _MOST_CHANGE)
