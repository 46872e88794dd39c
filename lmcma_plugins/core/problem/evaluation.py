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
    """Return sum_i max(g_i, 0), or inf if any constraint is NaN."""
    if not constraints.size:
        return 0.0
    with np.errstate(over="ignore"):
        total = float(np.maximum(constraints, 0.0).sum())
    return total if total < math.inf else math.inf


class Outputs:
    """The outputs are the objective and the constraints at a point, or their derivatives.

    Derivatives have one row for each coordinate. Arithmetic that treats all outputs alike uses
    `packed`, but only this class knows the order of its columns.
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
        """This is a view into `packed`, as `constraints` is."""
        return self.packed[..., 0]

    @property
    def constraints(self) -> Array:
        return self.packed[..., 1:]

    @property
    def has_constraints(self) -> bool:
        return self.count > 1

    @property
    def value(self) -> float:
        """This is the objective as a float, for outputs that are not derivatives."""
        return float(self.packed[0])

    @property
    def violation(self) -> float:
        return violation_of(self.constraints)

    def lagrangian(self, multipliers: Array) -> Array:
        """Return f + sum_i multiplier_i g_i."""
        total: Array = self.packed @ np.append(1.0, multipliers)
        return total


def penalty(constraints: Array, multipliers: Array, penalties: Array) -> float:
    """Return the penalty term of the augmented Lagrangian of Powell, Hestenes and Rockafellar.

    ``penalties`` has the penalty parameters. The term is flat well inside the feasible region.
    """
    with np.errstate(all="ignore"):
        excess = np.maximum(constraints, -multipliers / penalties)
        return float(excess @ (multipliers + penalties * excess / 2))


class Outcome:
    """An outcome holds the outputs of one evaluation, and the `score` by which it is ranked.

    If the evaluation was stopped early, ``steps`` says how far it got.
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
        value = float(value)  # Otherwise each score that is kept would hold on to its residuals.
        self.value, self.constraints = value, constraints
        self.objectives = objectives  # With several objectives, `value` is their scalarization.
        self.evaluated = evaluated  # This is false if the point was known to violate constraints.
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
        else:  # Values from different steps do not compare, so a later stop ranks higher.
            self.score = FEASIBLE + 1 / (2 + steps), value if value < math.inf else math.inf

    @property
    def has_constraints(self) -> bool:
        return self.constraints is not None and self.constraints.size > 0

    @property
    def outputs(self) -> Outputs | None:
        """This is None unless the objective and all constraints are finite."""
        if not self.finite or not (self.constraints is None or np.isfinite(self.constraints).all()):
            return None
        return Outputs.of(self.value, self.constraints)


@dataclass(slots=True)
class Evaluation:
    """An evaluation joins a proposal with its outcome, and says what that did for the search."""

    job: int  # An outside result has the job number -1.
    x: Array
    proposal: Proposal
    categories: Categories
    outcome: Outcome
    is_aside: bool = False  # If so, the result must not draw the solvers away from their start.
    is_best: bool = False
    # This is the fall of the best value, or 0 if that is rounding or noise. A new tier gives inf.
    decrease: float = 0.0


@dataclass
class ScoredPoint:
    """The search keeps this much of a good evaluation, or of an estimate of the optimum."""

    x: Array
    categories: Categories
    value: float  # A failure has the value inf.
    score: Score
    point: Array  # This is x in the unbounded search space.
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
