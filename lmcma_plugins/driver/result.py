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
    """A result has SciPy's names where SciPy has one. It is also a mapping.

    Attributes:
        x: The best feasible point, and under noise the best estimate of it. Without one, the least
            violating; without any value, the start.
        fun: Its value, or inf. Under noise, the mean of fresh evaluations there.
        fun_stderr: The standard error of that mean. It is 0 on an exact function, and inf if a
            noisy run was stopped before it had fresh evaluations.
        nfev: Evaluations that ended, failed ones and those before a resume included.
        success: Whether the target was reached. Without a target, whether the run came to a
            regular end with a feasible value: the end of its budget, or a local optimum.
        converged: Whether the run ended by itself, at a local optimum that has passed its check.
        message: Why the run ended.
        nfail: Evaluations that raised, or were lost with their worker.
        mean: The centre of the search.
        history: ``(nfev, value)`` for each feasible value that was the lowest so far.
        recommendation: The same as ``x``.
        violation: The sum of the constraints that ``x`` breaks.
        known: How many rows of ``evaluated`` were "used", had "failed" or lay "outside".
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
    """`least_squares` returns this. It is also a mapping, and prints as a table by parameter.

    Attributes:
        cost: Half the sum of squares at ``x``, or of the loss. Under noise, the mean of fresh
            evaluations, with its standard error in ``cost_stderr``.
        fun: The residuals at ``x``; under noise, their mean.
        history: Of the cost.
        report: A `FitReport`, which explains ``jac``, ``covariance``, ``stderr`` and
            ``active_mask``. The rest are as in `Result`.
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
        """Return the lower and upper confidence limits of ``model(x)``. See `FitReport.band`.

        >>> from lmcma_plugins import least_squares
        >>> fit = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], seed=0)
        >>> [round(float(limit), 1) for limit in fit.band(lambda p: 10 * p[0])]
        [-4.8, 44.8]
        """
        return self.report.band(model, level)

    def __repr__(self) -> str:
        cost = f"cost {self.cost:.7g}" + f" +- {self.cost_stderr:.2g}" * bool(self.cost_stderr)
        verdict = "success" if self.success else "no success"
        return f"{verdict}: {self.message}\n{self.nfev} evaluations, {cost}\n{self.report}"


@dataclass(frozen=True, eq=False)
class ParetoResult(_Fields):
    """`minimize_pareto` returns this. It is also a mapping.

    Attributes:
        x: The front's points, one a row, by their first objective. They are feasible. If none
            was, it holds the least violating one, and without any value it is empty.
        fun: Their values, with a column for each objective. Under noise, the means of fresh
            evaluations, with their standard errors in ``fun_stderr``.
        success: Whether the target was reached. Without a target, whether the run came to a
            regular end with a feasible point. The rest are as in `Result`.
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
