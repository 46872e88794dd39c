"""An evaluation gives outputs, which rank it as feasible, stopped early, infeasible or failed."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from .candidate import Proposal
from .residuals import NO_RESIDUALS, SumOfSquares
from .types import FEASIBLE, INFEASIBLE, WORST, Array, Categories, Score

_NO_OBJECTIVES = np.zeros(0)


def violation_of(constraints: Array) -> float:
    """The sum of the broken constraints. NaN is broken beyond measure."""
    if not constraints.size:
        return 0.0
    with np.errstate(over="ignore"):
        total = float(np.maximum(constraints, 0.0).sum())
    return total if total < math.inf else math.inf


class Outputs:
    """The objective and the constraints at a point, or their derivatives with a row a coordinate.

    Arithmetic that treats all outputs alike uses `packed`. Only this class knows its columns.
    """

    __slots__ = ("packed",)

    def __init__(self, packed: Array) -> None:
        self.packed = packed

    @classmethod
    def of(cls, objective: float, constraints: Array | None = None) -> Outputs:
        rest = () if constraints is None else constraints.tolist()
        return cls(np.array([objective, *rest]))

    @property
    def count(self) -> int:
        return int(self.packed.shape[-1])

    @property
    def objective(self) -> Array:
        """A view, as is `constraints`."""
        return self.packed[..., 0]

    @property
    def constraints(self) -> Array:
        return self.packed[..., 1:]

    @property
    def has_constraints(self) -> bool:
        return self.count > 1

    @property
    def value(self) -> float:
        """The objective at a point."""
        return float(self.packed[0])

    @property
    def violation(self) -> float:
        return violation_of(self.constraints)

    def lagrangian(self, multipliers: Array) -> Array:
        """The objective, plus each constraint times its multiplier."""
        total: Array = self.packed @ np.append(1.0, multipliers)
        return total


def penalty(constraints: Array, multipliers: Array, penalties: Array) -> float:
    """The augmented Lagrangian's term of Powell, Hestenes and Rockafellar.

    ``penalties`` are its penalty parameters. It is flat well inside the feasible region.
    """
    with np.errstate(all="ignore"):
        excess = np.maximum(constraints, -multipliers / penalties)
        return float(excess @ (multipliers + penalties * excess / 2))


class Outcome:
    """The outputs of one evaluation, and the `score` that they are reduced to for ranking.

    ``steps`` is how far it got before it was stopped, if it was.
    """

    __slots__ = (
        "constraints",
        "evaluated",
        "failed",
        "finite",
        "objectives",
        "score",
        "squares",
        "stopped",
        "value",
    )

    def __init__(
        self,
        value: float,
        constraints: Array | None = None,
        steps: int | None = None,
        evaluated: bool = True,
        objectives: Array = _NO_OBJECTIVES,
    ):
        self.squares = value if isinstance(value, SumOfSquares) else None
        value = float(value)  # or each score that is kept would hold on to its residuals
        self.value, self.constraints = value, constraints
        self.objectives = objectives  # if there are several; `value` is then their scalarization
        self.evaluated = evaluated  # or else its constraints were known to be broken
        self.stopped = steps is not None
        violation = 0.0 if constraints is None else violation_of(constraints)
        self.failed = violation == math.inf or (steps is None and not value < math.inf)
        self.finite = evaluated and steps is None and not self.failed and value > -math.inf
        self.score: Score
        if self.failed:
            self.score = WORST
        elif violation > 0:
            self.score = INFEASIBLE, violation
        elif steps is None:
            self.score = FEASIBLE, value
        else:  # values from different steps do not compare: the longer it lasted, the better
            self.score = FEASIBLE + 1 / (2 + steps), value if value < math.inf else math.inf

    @property
    def has_constraints(self) -> bool:
        return self.constraints is not None and self.constraints.size > 0

    @property
    def outputs(self) -> Outputs | None:
        """None unless all are finite."""
        if not self.finite or not (self.constraints is None or np.isfinite(self.constraints).all()):
            return None
        return Outputs.of(self.value, self.constraints)


@dataclass(slots=True)
class Evaluation:
    """An evaluation joins a proposal with its outcome, and says what that did for the search."""

    job: int  # It is -1 for an outside result.
    x: Array
    proposal: Proposal
    categories: Categories
    outcome: Outcome
    is_aside: bool = False  # It must not draw the solvers away from their start.
    is_best: bool = False
    # This is the fall of the best value, unless that is rounding or luck. It is inf for a new tier.
    decrease: float = 0.0


@dataclass
class ScoredPoint:
    """The search keeps this much of a good evaluation, or of an estimate of the optimum."""

    x: Array
    categories: Categories
    value: float  # inf for a failure
    score: Score
    point: Array  # in the search space
    residuals: Array = field(default_factory=lambda: NO_RESIDUALS)

    @property
    def violation(self) -> float:
        return self.score[1] if self.score[0] >= INFEASIBLE else 0.0

    @property
    def was_stopped(self) -> bool:
        return FEASIBLE < self.score[0] < INFEASIBLE

    @property
    def has_value(self) -> bool:
        return self.value < math.inf and not self.was_stopped

    @property
    def feasible_value(self) -> float:
        return self.value if self.score[0] == FEASIBLE else math.inf
