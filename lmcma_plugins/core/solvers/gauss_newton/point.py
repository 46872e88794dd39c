"""A `FitPoint` is what Gauss-Newton proposes, and a `FitSample` is what it keeps of a result."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...problem.candidate import ExactProposal
from ...problem.evaluation import Evaluation, violation_of
from ...problem.space import Space
from ...problem.types import Array, Categories


class MoveKind(IntEnum):
    """The kind says what a point is for. The numbers are stored."""

    CENTRE = 0  # A run begins here.
    AXIS = 1  # It probes along one coordinate.
    PROBE = 2  # It probes along another direction.
    STEP = 3
    STENCIL = 4
    LAST_STEP = 5  # It steps by the Jacobian that a stencil has measured.
    REPEAT = 6  # It evaluates the centre again.


class FitSource(IntEnum):
    """The source says where a run began. The numbers are stored."""

    ORIGIN, INCUMBENT, ELSEWHERE = range(3)


@dataclass(eq=False)
class FitPoint(ExactProposal):
    tag, solver = 19, "gauss-newton"
    run: int  # This is the number of the job that began the run.
    start: FitSource
    kind: MoveKind
    base: int = -1  # This is the job number of the centre that it was proposed from.
    slot: int = 0  # This is its index in a round of probes, or in a stencil.
    decrease: float = 0.0  # The model predicts this decrease for a step.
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
    outputs: Array  # The residuals come first, and then the constraints.
    count: int  # This is the number of residuals.
    weights: Array | float

    @classmethod
    def of(cls, result: Evaluation, space: Space, count: int) -> FitSample | None:
        outcome = result.outcome
        if (squares := outcome.squares) is None or (own := outcome.outputs) is None:
            return None
        if (residuals := squares.residuals).size != count:
            return None
        point = result.proposal.point
        outputs = np.concatenate([residuals, own.constraints])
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
        """Return the residuals in the last axis, scaled so that their squares sum to the value."""
        weighted: Array = outputs[..., : self.count] * np.sqrt(self.weights)
        return weighted
