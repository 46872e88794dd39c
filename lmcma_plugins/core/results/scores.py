"""The order of results: feasible ones, those that were stopped early, infeasible ones, failures."""

from __future__ import annotations

import math

import numpy as np

from ..types import FEASIBLE, INFEASIBLE, WORST, Array, Score

_NO_VALUES = np.zeros(0)


def violation_of(constraints: Array) -> float:
    """The sum of the broken constraints. NaN is broken beyond measure."""
    with np.errstate(over="ignore"):
        total = float(np.maximum(constraints, 0.0).sum())
    return total if total < math.inf else math.inf


def penalty(constraints: Array, prices: Array, stiffness: Array) -> float:
    """Powell, Hestenes and Rockafellar's term, which is flat well inside the feasible region."""
    with np.errstate(all="ignore"):
        excess = np.maximum(constraints, -prices / stiffness)
        return float(excess @ (prices + stiffness * excess / 2))


class Outcome:
    """What an evaluation gave. ``steps`` is how far it got before it was stopped, if it was."""

    __slots__ = (
        "constraints",
        "evaluated",
        "failed",
        "finite",
        "score",
        "stopped",
        "value",
        "values",
    )

    def __init__(
        self,
        value: float,
        constraints: Array | None = None,
        steps: int | None = None,
        evaluated: bool = True,
        values: Array = _NO_VALUES,
    ):
        self.value, self.constraints = value, constraints
        self.values = values  # of several objectives, which `value` then stands for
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
    def numbers(self) -> Array | None:
        """The value and then the constraints, if all are finite."""
        if not self.finite:
            return None
        numbers = np.array([self.value, *(() if self.constraints is None else self.constraints)])
        return numbers if self.constraints is None or np.isfinite(numbers).all() else None
