"""What the strand hands out, and what it keeps of a result."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...problem.candidate import ExactProposal
from ...problem.evaluation import Evaluation, violation_of
from ...problem.space import Space
from ...problem.types import Array, Categories


class MoveKind(IntEnum):
    CENTRE = 0  # where a run begins
    AXIS = 1  # a probe along one coordinate
    PROBE = 2  # along another direction
    STEP = 3
    STENCIL = 4
    LAST_STEP = 5  # with the Jacobian that it has measured
    REPEAT = 6  # of the centre


class FitSource(IntEnum):
    """Where a run began."""

    ORIGIN, INCUMBENT, ELSEWHERE = range(3)


@dataclass(eq=False)
class FitPoint(ExactProposal):
    tag, solver = 19, "gauss-newton"
    run: int  # the ticket that began it
    start: FitSource
    kind: MoveKind
    base: int = -1  # the ticket of the centre that it lies around
    slot: int = 0  # in a round of probes, or in a stencil
    gain: float = 0.0  # that the model predicts for a step
    is_reliable: bool = False
    categories: Categories = ()

    @property
    def run_id(self) -> int:
        return int(self.run)

    @property
    def seed_key(self) -> int:
        return int(self.run)

    @property
    def is_smooth(self) -> bool:
        return bool(self.is_reliable)

    @property
    def is_difference(self) -> bool:
        return self.kind == MoveKind.STENCIL


@dataclass
class FitSample:
    number: int
    x: Array
    point: Array
    place: Array
    categories: Categories
    value: float
    outputs: Array  # the residuals, and then the constraints
    count: int  # of the residuals
    weights: Array | float

    @classmethod
    def of(cls, result: Evaluation, space: Space, count: int) -> FitSample | None:
        outcome = result.outcome
        if (squares := outcome.squares) is None or outcome.outputs is None:
            return None
        if (residuals := squares.residuals).size != count:
            return None
        point = result.proposal.point
        outputs = np.append(residuals, outcome.outputs.constraints)
        head = (
            result.job,
            result.x,
            point,
            space.place_of(space.decode(point)),
            result.categories,
            outcome.value,
        )
        return cls(*head, outputs, residuals.size, squares.weights)

    @property
    def residuals(self) -> Array:
        return self.outputs[: self.count]

    @property
    def constraints(self) -> Array:
        return self.outputs[self.count :]

    @property
    def violation(self) -> float:
        return violation_of(self.constraints)

    def weigh(self, outputs: Array) -> Array:
        """The residuals' part of the last axis, scaled so that its squares add up to the value."""
        weighted: Array = outputs[..., : self.count] * np.sqrt(self.weights)
        return weighted
