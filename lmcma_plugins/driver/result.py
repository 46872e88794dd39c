"""The entries return these results. Users' pickles refer to this module by its name."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from ..core import Array
from ..report import FitReport
from ..summary import Summary, summary_of_old_result


@dataclass(frozen=True, eq=False)
class _Fields(Mapping[str, Any]):
    __eq__, __hash__ = object.__eq__, object.__hash__  # a mapping's would compare arrays
    _summary: Summary | None = field(default=None, repr=False, kw_only=True)

    def summary(self) -> Summary:
        """Say what the search has found.

        Returns:
            The kind of landscape, each solver's evaluations and gains, whether the value was still
            falling at the end, and the parameters that are at a bound.

        Examples:
            >>> from lmcma_plugins import minimize
            >>> minimize(lambda x: x @ x, [1.0, 2.0], seed=0).summary().landscape
            'smooth'
        """
        return self._summary or summary_of_old_result(self["nfev"])

    def keys(self) -> list[str]:  # type: ignore[override]
        """Return the names of the fields.

        Returns:
            The keys of the result as a mapping.

        Examples:
            >>> from lmcma_plugins import minimize
            >>> minimize(lambda x: x @ x, [1.0], max_evaluations=5).keys()[:2]
            ['x', 'fun']
        """
        return [entry.name for entry in fields(self) if entry.name != "_summary"]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        return len(self.keys())

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return getattr(self, name)


@dataclass(frozen=True, eq=False)
class Result(_Fields):
    """The result of `minimize`. It has SciPy's names where SciPy has one, and is also a mapping.

    Attributes:
        x: The best feasible point, or under noise the best estimate of the optimum. If no point was
            feasible it is the least violating one, and if none had a value it is the start.
        fun: The value at ``x``, or inf. Under noise it is the mean of fresh evaluations there.
        fun_stderr: The standard error of ``fun``. It is 0 once the function has proved free of
            noise, and inf while the error is unknown, as when a noisy run is interrupted.
        nfev: The number of evaluations that have ended, including failed ones and those before a
            resume.
        success: Whether the target was reached. Without a target, whether the run came to a regular
            end with a feasible value, such as the end of its budget or a local optimum.
        converged: Whether the run ended by itself, at a local optimum that has passed its check.
        message: The reason why the run ended, or "running" in a callback.
        nfail: The number of evaluations that raised an error, timed out, or were lost with their
            worker. A value of NaN does not count.
        mean: The centre of the search at its end.
        history: An ``(nfev, value)`` pair for each feasible value that was the lowest so far.
        recommendation: The same point as ``x``.
        violation: The sum of the amounts by which ``x`` breaks the constraints.
        known: The numbers of rows of ``evaluated`` that were "used", had "failed", or lay "outside"
            the bounds.

    Examples:
        >>> from lmcma_plugins import minimize
        >>> result = minimize(lambda x: 1 + (x[0] - 3) ** 2, [1.0], seed=0)
        >>> round(result.fun, 6), result.converged, result["nfail"]
        (1.0, True, 0)
    """

    x: Array
    fun: float
    fun_stderr: float = field(default=0.0, kw_only=True)
    nfev: int
    success: bool
    converged: bool = field(default=False, kw_only=True)
    message: str
    nfail: int
    mean: Array = field(repr=False)
    history: list[tuple[int, float]] = field(repr=False)
    recommendation: Array = field(default=None, repr=False)  # type: ignore[arg-type]
    violation: float = 0.0
    known: dict[str, int] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if self.recommendation is None:
            object.__setattr__(self, "recommendation", self.x)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a result of 0.1.0 has no recommendation


@dataclass(frozen=True, eq=False, repr=False)
class FitResult(_Fields):
    """The result of `least_squares`. It prints as a table of the parameters, and is a mapping.

    Attributes:
        x: The fitted parameters.
        cost: Half the sum of the squared residuals at ``x``, or of their robust loss. Under noise
            it is the mean of fresh evaluations.
        cost_stderr: The standard error of ``cost``, as `Result.fun_stderr` is of a value.
        fun: The residuals at ``x``, or under noise their mean.
        jac: The Jacobian of the residuals, with NaN for a column that is unknown, or None if there
            is none. Unlike SciPy's, it is not scaled by a robust loss.
        covariance: The covariance of the parameters, or None beyond 2,048 of them.
        stderr: The standard errors of the parameters. `FitReport.stderr` explains inf, NaN and 0.
        active_mask: -1 for a parameter at its lower bound, 1 at its upper one, and otherwise 0.
        nfev: The number of evaluations that have ended, including those for finite differences.
        success: Whether the target was reached. Without a target, whether the run came to a regular
            end with a feasible value.
        converged: Whether the run ended by itself, at a local optimum that has passed its check.
        message: The reason why the run ended, or "running" in a callback.
        nfail: The number of evaluations that raised an error, timed out, or were lost with their
            worker.
        violation: The sum of the amounts by which ``x`` breaks the constraints.
        history: An ``(nfev, cost)`` pair for each feasible cost that was the lowest so far.
        known: The numbers of rows of ``evaluated`` that were "used", had "failed", or lay "outside"
            the bounds.
        report: The `FitReport`, which also has intervals, correlations and profiles.

    Examples:
        >>> from lmcma_plugins import least_squares
        >>> fit = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], seed=0)
        >>> fit.x.round(3).tolist(), round(fit.cost, 3), fit.stderr.round(3).tolist()
        ([2.0], 1.0, [0.577])
    """

    x: Array
    cost: float
    cost_stderr: float
    fun: Array
    jac: Array | None
    covariance: Array | None
    stderr: Array
    active_mask: Array
    nfev: int
    success: bool
    converged: bool
    message: str
    nfail: int
    violation: float
    history: list[tuple[int, float]]
    known: dict[str, int]
    report: FitReport

    def band(self, model: Callable[[Array], Any], level: float = 0.95) -> tuple[Array, Array]:
        """Return the confidence limits of ``model(x)``, as `FitReport.band` does.

        Args:
            model: A function of the parameters that returns a number or an array.
            level: The confidence level of each pair of limits.

        Returns:
            The lower and the upper limits, as two arrays of the model's shape.

        Raises:
            TypeError: ``model`` is not callable.
            ValueError: ``level`` lies outside (0, 1), or the model's shape changes.

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> fit = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], seed=0)
            >>> [round(float(limit), 1) for limit in fit.band(lambda p: 10 * p[0])]
            [-4.8, 44.8]
        """
        return self.report.band(model, level)

    def __repr__(self) -> str:
        error = f" +- {self.cost_stderr:.2g}" if self.cost_stderr else ""
        cost = f"cost {self.cost:.7g}{error}"
        verdict = "success" if self.success else "no success"
        return f"{verdict}: {self.message}\n{self.nfev} evaluations, {cost}\n{self.report}"


@dataclass(frozen=True, eq=False)
class ParetoResult(_Fields):
    """The result of `minimize_pareto`. It is also a mapping.

    Attributes:
        x: The feasible points of the front, one in each row, sorted by the first objective. If no
            point was feasible it has the least violating one, and if none had values it is empty.
        fun: The values of those points, with a column for each objective. Under noise they are the
            means of fresh evaluations.
        fun_stderr: The standard errors of ``fun``, in the same shape.
        nfev: The number of evaluations that have ended, including failed ones and those before a
            resume.
        success: Whether the target was reached. Without a target, whether the run came to a regular
            end with a feasible point.
        converged: Whether the run ended by itself, with a front whose ends have passed their
            checks.
        message: The reason why the run ended, or "running" in a callback.
        nfail: The number of evaluations that raised an error, timed out, or were lost with their
            worker.
        violation: The sum of the amounts by which the least violating point breaks the constraints.
        known: The numbers of rows of ``evaluated`` that were "used", had "failed", or lay "outside"
            the bounds.

    Examples:
        >>> from lmcma_plugins import minimize_pareto
        >>> front = minimize_pareto(lambda x: (x[0], 1 - x[0]), bounds=[(0, 1)], max_evaluations=20)
        >>> front.fun.shape == (len(front.x), 2), front.message
        (True, 'reached max_evaluations')
    """

    x: Array = field(repr=False)
    fun: Array
    fun_stderr: Array = field(kw_only=True)
    nfev: int
    success: bool
    converged: bool = field(default=False, kw_only=True)
    message: str
    nfail: int
    violation: float
    known: dict[str, int] = field(repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"fun_stderr": np.zeros_like(state["fun"])} | state)  # 0.3.0 had none
