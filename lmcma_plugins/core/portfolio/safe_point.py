"""Where constraints are noisy, the best result is feasible by luck. The safe point is not."""

from __future__ import annotations

import numpy as np

from ..problem.evaluation import Evaluation
from ..problem.types import Array


class SafePoint:
    """This is the lowest result that keeps each constraint by more than its noise.

    Without such a result, it is the feasible one with the widest margin, relative to the noise.
    """

    def __init__(self) -> None:
        self.x: Array | None = None
        self.value, self.constraints = np.inf, np.zeros(0)

    def observe(self, result: Evaluation, noise: Array) -> None:
        """``noise`` has the largest difference of each constraint between two repeats."""
        value, constraints = result.outcome.value, result.outcome.constraints
        if constraints is None:
            return
        risk, known = _risk(constraints, noise), _risk(self.constraints, noise)
        if risk < 1 and (risk, value) < (known, self.value):
            self.x, self.value, self.constraints = result.x, value, constraints


@np.errstate(all="ignore")
def _risk(constraints: Array, noise: Array) -> float:
    """Return 0 for a margin as large as the noise, 1 for none, and inf beyond the boundary."""
    if constraints.size != noise.size or not (constraints <= 0).all():
        return np.inf
    return float((1 + constraints[noise > 0] / noise[noise > 0]).max(initial=0.0))
