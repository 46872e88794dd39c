"""What an evaluation gave, and its rank: feasible, stopped early, infeasible, failed."""

from __future__ import annotations

import math

import numpy as np

from ..residuals import SumOfSquares
from ..types import FEASIBLE, INFEASIBLE, WORST, Array, Score
from .outputs import Outputs, violation_of

_NO_OBJECTIVES = np.zeros(0)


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
