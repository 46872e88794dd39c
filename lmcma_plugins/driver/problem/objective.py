"""The user's objective, its arguments and its constraints become one function for the workers."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...core import Array, Value, checked_value, checked_values, checks, residuals
from ...job import current_job
from .boundary import onto_boundary
from .constraints import Constraint, vector
from .losses import Loss

Objective: TypeAlias = Callable[..., Any]


class JobResult(NamedTuple):
    """A job's result holds the checked values and constraints of its points."""

    values: Sequence[Value]  # of the points that were evaluated
    constraints: list[Array] | None  # of all its points
    evaluated: list[bool]  # or else a constraint with keep_feasible forbade it
    points: Array | None = None  # These stand in for the job's points, if any could be moved.

    @property
    def is_all_nan(self) -> bool:
        """Return whether there are values, and all of them are NaN."""
        return len(self.values) > 0 and all(np.isnan(value).all() for value in self.values)


class UserProblem:
    def __init__(
        self,
        f: Callable[..., Any],
        args: Any,
        limits: list[Constraint],
        combined: bool,
        vectorized: bool,
        has_several: bool = False,
        loss: Loss | None = None,
        stochastic: bool = False,
    ) -> None:
        """``combined`` says that ``f`` returns the constraints beside its value or values."""
        self.f = f
        self.args = args if isinstance(args, tuple) else (args,)
        self.handed: list[int] = []  # see `without_args`
        self.limits = limits
        self.combined = combined
        self.vectorized = vectorized
        self.has_several = has_several  # objectives
        self.loss = loss  # if f returns residuals
        self.stochastic = stochastic

    @property
    def objective(self) -> Objective:
        """Return ``f`` itself if that will do, so that remote workers need not have the package."""
        return self if self.args or self.limits or self.stochastic else self.f

    @property
    def moves_points(self) -> bool:
        """This is true if a constraint is kept that the search cannot keep by itself."""
        return any(limits.matrix is None and limits.is_kept.any() for limits in self.limits)

    def __repr__(self) -> str:
        return repr(self.f)

    def without_args(self, is_remote: Callable[[Any], object]) -> tuple[UserProblem, list[Any]]:
        """Split off the remote arguments, which the problem is then handed with each point."""
        problem = copy.copy(self)
        problem.handed = [index for index, arg in enumerate(self.args) if is_remote(arg)]
        problem.args = tuple(None if is_remote(arg) else arg for arg in self.args)
        return problem, [self.args[index] for index in problem.handed]

    def evaluate(self, x: Array) -> JobResult:
        """Return plain copies, since what the objective returns may be reused, or not pickle."""
        return self.read(self(x), x.shape[-2] if self.vectorized else 1)

    def __call__(self, x: Array, *handed: Any) -> Any:
        """``x`` may have one more axis, with the points and then the ends of their ways inside."""
        args = list(self.args)
        for index, arg in zip(self.handed, handed, strict=True):
            args[index] = arg
        seed = current_job().seed if self.stochastic else None
        if not self.limits:
            return self._call(x, args, seed)
        moved = None
        if x.ndim > 1 + self.vectorized:
            ways = zip(*map(np.atleast_2d, x), strict=True)
            moved = np.array([onto_boundary(self._excess, *way) for way in ways])
            x = moved.reshape(x.shape[1:]).copy()
        checked = [[limits(row) for limits in self.limits] for row in np.atleast_2d(x)]
        rows = [np.concatenate([values for values, _ in parts]) for parts in checked]
        allowed = [all(excess <= 0 for _, excess in parts) for parts in checked]
        if not any(allowed):
            return None, rows, allowed, None
        if self.vectorized:
            x, seed = x[allowed], seed and list(compress(seed, allowed))
        return self._call(x, args, seed), rows, allowed, moved

    def _excess(self, x: Array) -> float:
        """A linear constraint that holds at both ends of a way holds all along it."""
        return float(np.max([one(x)[1] for one in self.limits if one.matrix is None]))

    def _call(self, x: Array, args: list[Any], seed: Any) -> Any:
        if seed is None:
            return self.f(x, *args)
        return self.f(x, *args, seed=np.array(seed) if self.vectorized else seed)

    def read(self, returned: Any, count: int) -> JobResult:
        """Check what the objective returned for ``count`` points."""
        if isinstance(returned, JobResult):
            return returned
        rows, evaluated, points = None, [True] * count, None
        if self.limits:
            returned, rows, evaluated, points = returned
        elif self.combined:
            returned, rows = self._split(returned, count)
        values = self._values(returned, sum(evaluated)) if any(evaluated) else []
        return JobResult(values, rows, evaluated, points)

    def _values(self, returned: Any, wanted: int) -> Sequence[Value]:
        name = "the values of f"
        if self.has_several or self.loss:
            each = checks.entries(name, returned, wanted) if self.vectorized else [returned]
            if self.loss:
                return [self.loss(row) for row in each]
            return [checks.objective_values(name, v, 0) for v in each]
        if self.vectorized:
            return checked_values(name, returned, wanted)
        if isinstance(returned, (list, tuple)) and len(returned) == 1:  # as SciPy allows
            (returned,) = returned
        return [checked_value("the value of f", returned)]

    def remembered(self, value: Any, vector: Array) -> Any:
        """Return a stored value with its residuals. This run's loss, if any, gives the value."""
        if not vector.size:
            return value
        return self.loss(vector) if self.loss else residuals.with_value(float(value), vector)

    def _split(self, returned: Any, count: int) -> tuple[Any, list[Array]]:
        if not (isinstance(returned, (tuple, list)) and len(returned) == 2):
            raise TypeError(
                "with constraints=True, f must return (value, constraint values), "
                f"got {checks.show(returned)}"
            )
        values, limits = returned
        rows = (
            checks.entries("the constraints of f", limits, count) if self.vectorized else [limits]
        )
        return values, [vector(row) for row in rows]
