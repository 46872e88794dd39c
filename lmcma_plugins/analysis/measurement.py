"""This task evaluates a point twice, which shows any noise, and then measures its Jacobian."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..core import (
    Answer,
    Array,
    Fitted,
    JacobianMeasurement,
    Space,
    SumOfSquares,
    checked_length,
    checks,
    residuals,
)
from .task import RunTasks


def measured_at(space: Space, x: Array, run: RunTasks) -> Fitted:
    run([task := _AtPoint(space, x)])
    assert task.jacobian is not None
    fit = task.jacobian.fit
    answer = Answer(x, (), np.array([fit.value]), np.zeros(1), 0.0, fit.residuals)
    return Fitted(space, answer, fit.jacobian, fit if fit.errors.size else None)


class _AtPoint:
    def __init__(self, space: Space, x: Array) -> None:
        self.space, self.x = space, x
        self.owed, self.at_x = 2, list[SumOfSquares]()
        self.jacobian: JacobianMeasurement | None = None

    def ask(self) -> tuple[Any, Array] | None:
        if self.owed:
            self.owed -= 1
            return None, self.x
        return None if self.jacobian is None else self.jacobian.ask()

    def tell(self, key: Any, x: Array, value: float | None, constraints: Array | None) -> None:
        checked_length("the residuals of f", value, self.at_x[0].residuals.size if self.at_x else 0)
        squares = value if isinstance(value, SumOfSquares) and value < np.inf else None
        if self.jacobian is not None:
            self.jacobian.tell(key, x, squares)
            return
        if squares is None:
            fault = residuals.not_finite(value) or "its evaluation failed"
            raise ValueError(f"f must have residuals at x={checks.show(x)}, but {fault}")
        self.at_x.append(squares)
        if len(self.at_x) == 2:
            self.jacobian = JacobianMeasurement(self.space, self.x, *self.at_x)
