"""Constraints, in SciPy's spellings or ours, become values that are feasible at zero or below."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...core import Array, Polytope, checks

_MOST_COEFFICIENTS = 2**22  # 32 MB; a larger matrix is only multiplied by, so it may stay sparse


@dataclass(frozen=True)
class Constraint:
    """A constraint demands lower - slack <= function(x) <= upper + slack."""

    function: Callable[[Array], Any]
    lower: Array
    upper: Array
    slack: Array  # of the equalities
    is_kept: Array  # the objective must not be called where it is broken
    matrix: Any = None  # if the function is linear

    def __call__(self, x: Array) -> tuple[Array, float]:
        """Return the values and the largest kept one. The objective may be called if it is <= 0."""
        values = vector(self.function(x.copy()))
        if self.lower.size not in (1, values.size):
            raise ValueError(
                f"constraints have the limits {self.lower} and {self.upper}, "
                f"which do not match their values {values}"
            )
        count = values.size
        rows = self._sides(values, -values, count) - self._limits(count)
        return rows, rows[self._sides(self.is_kept, self.is_kept, count)].max(initial=-math.inf)

    def _sides(self, above: Array, below: Array, count: int) -> Array:
        """Return an entry for each finite upper limit, and then for each finite lower one."""
        finite = np.broadcast_to([self.upper < math.inf, self.lower > -math.inf], (2, count))
        return np.broadcast_to([above, below], (2, count, *above.shape[1:]))[finite]

    def _limits(self, count: int) -> Array:
        return self._sides(self.upper + self.slack, self.slack - self.lower, count)

    def rows(self) -> tuple[Array, Array, Array]:
        """Return the normals, limits and tolerances of a linear constraint."""
        matrix = self.matrix.toarray() if hasattr(self.matrix, "toarray") else self.matrix
        matrix, count = np.asarray(matrix, float), matrix.shape[0]
        tolerances = self._sides(self.slack, self.slack, count)
        return self._sides(matrix, -matrix, count), self._limits(count), tolerances


def vector(values: Any) -> Array:
    if values is None:
        raise TypeError("the values of constraints must be real numbers, got None")
    checked = checks.constraint_values("the values of constraints", values)
    return np.zeros(0) if checked is None else checked


def read_constraints(
    constraints: Any, n: int, tolerance: float
) -> tuple[list[Constraint], Polytope | None]:
    """Return the constraints, the linear ones first, and the polytope that those form."""
    if constraints is None or isinstance(constraints, bool):
        return [], None
    is_one = isinstance(constraints, (Mapping, str)) or not isinstance(constraints, Iterable)
    several = [constraints] if is_one or callable(constraints) else constraints
    listed = [_limits(constraint, n, tolerance) for constraint in several]
    linear = [limits for limits in listed if limits.matrix is not None]
    if not 0 < sum(2 * n * limits.matrix.shape[0] for limits in linear) <= _MOST_COEFFICIENTS:
        return listed, None
    normals, limits, tolerances = map(
        np.concatenate, zip(*map(Constraint.rows, linear), strict=True)
    )
    polytope = Polytope(normals, limits, tolerances, any(one.is_kept.any() for one in linear))
    return linear + [one for one in listed if one.matrix is None], polytope


def with_arguments(function: Callable[..., Any], args: tuple[Any, ...], x: Array) -> Any:
    return function(x, *args)


def _limits(constraint: Any, n: int, tolerance: float) -> Constraint:
    function, lower, upper, matrix = constraint, -math.inf, 0.0, None
    if isinstance(constraint, Mapping):
        kind = constraint.get("type")
        kind = kind.lower() if isinstance(kind, str) else kind
        checks.one_of("the type of constraints", kind, ("eq", "ineq"))
        function, lower, upper = constraint.get("fun"), 0.0, 0.0 if kind == "eq" else math.inf
        if callable(function):
            function = partial(with_arguments, function, tuple(constraint.get("args", ())))
    elif hasattr(constraint, "lb"):
        lower, upper, matrix = constraint.lb, constraint.ub, getattr(constraint, "A", None)
        function = getattr(constraint, "fun", np.asarray) if matrix is None else matrix.dot
        if matrix is not None and matrix.shape[1] != n:
            raise ValueError(f"constraints must have {n} columns, got shape {matrix.shape}")
    if not callable(function):
        raise TypeError(
            "constraints must be a function, one of SciPy's constraints, a list of them, or True, "
            f"got {checks.show(constraint)}"
        )
    low, high, is_kept = np.broadcast_arrays(
        np.ravel(lower).astype(float),
        np.ravel(upper).astype(float),
        np.ravel(getattr(constraint, "keep_feasible", False)).astype(bool),
    )
    checks.each("the lower limit of constraints", low, low <= high, "at most the upper one")
    if matrix is None and (is_kept & (low == high)).any():
        warnings.warn(
            "keep_feasible has no effect on a nonlinear equality, as in SciPy", stacklevel=6
        )
        is_kept = is_kept & (low != high)
    return Constraint(function, low, high, tolerance * (low == high), is_kept, matrix)
