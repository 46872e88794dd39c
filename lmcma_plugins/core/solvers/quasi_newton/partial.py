"""Steps along the slopes that are known so far, while a long first gradient is under way."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...problem.candidate import Proposal
from ...problem.evaluation import Outcome
from .gradient import Gradient
from .interpolation import vertex

_STEPS = 24  # for each sweep over the coordinates
_MOST_CHANGE = 30.0  # of the length, from one step to the next


@dataclass(eq=False)
class PartialStep(Proposal):
    tag, solver = 11, "descent"
    serial: int  # of the gradient's stage
    slopes: int  # that were known
    length: float  # times those slopes
    fall: float  # the sum of their squares
    level: float  # the value at the anchor
    categories: tuple[int, ...] = ()

    @property
    def is_smooth(self) -> bool:
        return True


class PartialSteps:
    """Each is also a line search for the next, since the best length depends little on how many
    slopes there are. The run itself makes no use of them."""

    def __init__(self) -> None:
        self.serial, self.slopes, self.length = -1, 0, 0.0

    def propose(self, gradient: Gradient) -> PartialStep | None:
        stage, frame = gradient.stage, gradient.frame
        if (
            stage.iteration
            or stage.setbacks
            or stage.at_anchor.has_constraints
            or not gradient.is_long
        ):
            return None
        used, length = (self.slopes, self.length) if stage.serial == self.serial else (0, 0.0)
        known = int(np.count_nonzero(gradient.offsets.any(axis=0)))
        if known * _STEPS // frame.free.size <= used * _STEPS // frame.free.size:
            return None
        with np.errstate(all="ignore"):
            slopes = gradient.slopes_and_curvatures(np.zeros((frame.free.size, 0)))[0].objective
            if not 0 < (fall := float(slopes @ slopes)) < np.inf:
                return None
            length = length or (known / fall) ** 0.5  # a first step size along each coordinate
            point = frame.point_of(frame.moved(gradient.anchor, -length * slopes))
        return PartialStep(
            point, stage.serial, known, length, fall, stage.at_anchor.value, stage.categories
        )

    def expect(self, step: PartialStep) -> None:
        if (step.serial, step.slopes) > (self.serial, self.slopes):
            self.length = self.length if step.serial == self.serial else 0.0
            self.serial, self.slopes = int(step.serial), int(step.slopes)

    def observe(self, step: PartialStep, outcome: Outcome) -> None:
        self.expect(step)
        if step.serial == self.serial:
            change = outcome.value - step.level if outcome.finite else np.inf
            goal = vertex(-step.fall, step.length, change)[0]
            self.length = min(max(goal, step.length / _MOST_CHANGE), step.length * _MOST_CHANGE)
