"""`scipy_method` makes `minimize` a method of `scipy.optimize.minimize`."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..core import Array, checked_limits, checks
from .api import minimize
from .options import Cap
from .pools.cores import cores
from .problem.constraints import with_arguments
from .result import Result

_DERIVATIVES = ("jac", "hess", "hessp")  # SciPy passes them to every method
_STEPS = 4  # of the descent in an iteration, which leaves room for the work of the other strands
_STEP_EXTRA = 8  # evaluations of such a step, beside one for each coordinate
_LEAST_MOVE = 1e-7  # of the largest coordinate: less is only the polish of the last digits


@dataclass
class _Arguments:
    """These arguments of `minimize` are translated from SciPy's. ``others`` pass as they are."""

    xtol: float | None
    ftol: float | None
    args: Any = ()
    workers: Any = None  # a number, or a map
    max_evaluations: float | None = None
    progress: bool = False
    others: dict[str, Any] = field(default_factory=dict)


def scipy_method(
    fun: Callable[..., Any],
    x0: Any,
    *,
    bounds: Any = None,
    callback: Callable[..., object] | None = None,
    tol: float | None = None,
    maxiter: float | None = None,
    **options: Any,
) -> Any:
    """Run `minimize` as the ``method`` of ``scipy.optimize.minimize``, which calls this function.

    An iteration, for ``callback``, ``maxiter`` and ``nit``, is a move of the best point that has
    taken at least 4 (n + 8) evaluations. Derivatives are ignored.

    Args:
        fun: The objective, called as ``fun(x, *args)``.
        x0: The start point. It is clipped into the bounds.
        bounds: A ``(lower, upper)`` pair for each parameter, one pair for all, or SciPy's
            ``Bounds``.
        callback: A function that gets x after each iteration, or an ``OptimizeResult`` if its only
            parameter is ``intermediate_result``. It stops the run by raising StopIteration.
        tol: The default for ``xtol`` and ``ftol``. Zero stands for no tolerance.
        maxiter: The most iterations. A run that reaches this limit is no success.
        **options: The other arguments of `minimize`, and SciPy's ``maxfev``, ``maxfun``, ``xatol``,
            ``fatol``, ``disp`` and ``rng``. Unlike ``max_evaluations``, ``maxfev`` need not be
            spent. ``workers`` may also be a map, such as ``pool.map``. An unknown option gives a
            warning.

    Returns:
        An ``OptimizeResult`` with the fields of `Result`, ``nit``, and a ``status`` of 0 or 1. It
        is a success if the run has converged or reached its ``target``. It also has the method
        ``summary``, which returns a `Summary`.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value.

    Examples:
        >>> import scipy.optimize
        >>> from lmcma_plugins import scipy_method
        >>> result = scipy.optimize.minimize(
        ...     lambda x: (x[0] - 3) ** 2, [1.0], method=scipy_method, options={"seed": 0}
        ... )
        >>> result.success, result.x.round(3).tolist()
        (True, [3.0])
    """
    from scipy.optimize import OptimizeResult, OptimizeWarning

    fun, arguments = _unshared(fun, options.get("jac")), _translated(tol, options)
    if callable(arguments.workers):
        fun, arguments = _through_map(fun, arguments)
    known = inspect.signature(minimize).parameters
    if unknown := sorted(set(arguments.others) - {*known, *_DERIVATIVES}):
        warnings.warn(
            f"Unknown solver options: {', '.join(unknown)}", OptimizeWarning, stacklevel=3
        )
    start = checks.point("x0", np.atleast_1d(x0))
    lower, upper = checked_limits(_as_sides(bounds), start)
    start = start.clip(lower, upper)
    iterations = _Iterations(start, _limit("maxiter", maxiter), callback)
    result = minimize(
        fun,
        start,
        bounds=SimpleNamespace(lb=lower, ub=upper),
        callback=iterations.observe,
        args=arguments.args,
        workers=arguments.workers,
        max_evaluations=arguments.max_evaluations,
        xtol=arguments.xtol,
        ftol=arguments.ftol,
        progress=arguments.progress,
        **{name: value for name, value in arguments.others.items() if name in known},
    )
    iterations.finish(result)
    message = iterations.message or result.message
    # To SciPy, running out of evaluations or being stopped is no convergence.
    success = result.success and (result.converged or arguments.others.get("target") is not None)
    own = {"nit": iterations.count, "message": message, "success": success}
    found = OptimizeResult({**result, **own}, status=0 if success else 1)
    vars(found)["summary"] = result.summary  # As a plain attribute it would be a key, and print.
    return found


def _unshared(fun: Any, jac: Any) -> Any:
    """With ``jac=True`` SciPy caches the function's last point, which threads would mix up."""
    is_cached = getattr(jac, "__self__", None) is fun and type(fun).__name__ == "MemoizeJac"
    return partial(_value_alone, fun.fun) if is_cached else fun


def _value_alone(fun: Callable[..., Any], x: Array, *args: Any) -> Any:
    return fun(x, *args)[0]


def _through_map(fun: Callable[..., Any], arguments: _Arguments) -> tuple[Any, _Arguments]:
    """A standard pool's ``map`` serves a thread for each of its workers, and any other a batch."""
    from multiprocessing.pool import Pool

    map_, args = arguments.workers, arguments.args
    f = partial(with_arguments, fun, args if isinstance(args, tuple) else (args,))
    pool = getattr(map_, "__self__", None)
    if size := getattr(pool, "_processes" if isinstance(pool, Pool) else "_max_workers", None):
        return (lambda x: next(iter(map_(f, [x])))), replace(arguments, args=(), workers=size)
    others = {"vectorized": True, "batch_size": 1 if map_ is map else cores()} | arguments.others
    return (lambda rows: list(map_(f, rows))), replace(arguments, args=(), workers=1, others=others)


def _translated(tol: float | None, options: dict[str, Any]) -> _Arguments:
    """In SciPy a tolerance of zero, or an infinite limit, stands for none."""
    tolerance = _tolerance("tol", tol)
    arguments = _Arguments(xtol=tolerance, ftol=tolerance)
    for name, value in options.items():
        match name:
            case "xtol" | "xatol":
                arguments.xtol = _tolerance(name, value)
            case "ftol" | "fatol":
                arguments.ftol = _tolerance(name, value)
            case "maxfev" | "maxfun":
                if (cap := _limit(name, value)) < math.inf:
                    arguments.max_evaluations = Cap(max(cap, 1))
            case "max_evaluations":
                arguments.max_evaluations = value
            case "progress" | "disp":
                arguments.progress = bool(value)
            case "args":
                arguments.args = value
            case "workers":
                arguments.workers = value
            case _:
                arguments.others["seed" if name == "rng" else name] = value
    return arguments


def _tolerance(name: str, value: Any) -> float | None:
    if value is None or checks.real(name, value) in (0, math.inf):
        return None
    return checks.positive(name, value)


def _limit(name: str, value: Any) -> float:
    number = math.inf if value is None else checks.real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be at least 0, got {checks.show(value)}")
    return float(np.ceil(number))


def _as_sides(bounds: Any) -> Any:
    """In SciPy a sequence is always one pair for each coordinate, or one for them all."""
    if bounds is None or hasattr(bounds, "lb"):
        return bounds
    pairs = [checks.entries("each of bounds", pair, 2) for pair in checks.entries("bounds", bounds)]
    lower = [-math.inf if low is None else checks.real("bounds", low) for low, _ in pairs]
    upper = [math.inf if high is None else checks.real("bounds", high) for _, high in pairs]
    return SimpleNamespace(lb=lower, ub=upper) if pairs else None


class _Iterations:
    """This divides a run into iterations, none of which does less than one of SciPy's BFGS."""

    def __init__(self, start: Array, most: float, callback: Callable[..., object] | None) -> None:
        self.most, self.callback = most, callback
        self.length = _STEPS * (start.size + _STEP_EXTRA)
        self.count = 0
        self.x, self.nfev = start, 0  # at the end of the last one
        self.message = ""  # if they have stopped the run

    def observe(self, result: Result) -> bool:
        if self.message or (self.most and result.nfev < self.nfev + self.length):
            return bool(self.message)
        has_moved = np.abs(result.x - self.x).max() > _LEAST_MOVE * np.abs(self.x).max(initial=1)
        if has_moved and self.count < self.most:
            self._end(result)
        elif has_moved or not self.most:
            self.message = "reached maxiter"
        return bool(self.message)

    def finish(self, result: Result) -> None:
        if not self.message and self.count < self.most and (result.x != self.x).any():
            self._end(result)

    def _end(self, result: Result) -> None:
        from scipy.optimize import OptimizeResult

        self.count, self.x, self.nfev = self.count + 1, result.x.copy(), result.nfev
        if self.callback is None:
            return
        try:
            if _wants_result(self.callback):
                self.callback(intermediate_result=OptimizeResult(x=result.x, fun=result.fun))
            else:
                self.callback(result.x)
        except StopIteration:
            self.message = "stopped by the callback"


def _wants_result(callback: Callable[..., object]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        return False
