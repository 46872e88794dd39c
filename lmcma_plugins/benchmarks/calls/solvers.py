"""`minimize` and SciPy's methods on a call, and the record of that."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._hosts import require
from ...core import Array
from ...driver.api import least_squares, minimize
from ..contestants import ABLATIONS
from . import cutest, nist
from .call import Call

_FORGIVEN = 1e-6  # of each constraint, for the peers; our own points must keep the inequalities


class Solution(NamedTuple):
    x: Array
    evaluations: int
    success: bool
    history: list[tuple[int, float]]  # of the best feasible value


def _ours(preset: Any, call: Call, seed: int, cap: int) -> Solution:
    result = minimize(
        call.function,
        call.x0,
        bounds=call.bounds,
        constraints=call.constraints,
        max_evaluations=call.budget,
        seed=seed,
        preset=preset,
        callback=lambda so_far: so_far.nfev >= cap,
    )
    return Solution(result.x, result.nfev, result.success and result.nfev < cap, result.history)


class _CapReached(Exception):
    pass


def _scipy(method: str, options: dict[str, float], call: Call, seed: int, cap: int) -> Solution:
    history: list[tuple[int, float]] = []
    count, best, success = 0, call.x0, False

    def counted(x: Array) -> float:
        nonlocal count, best
        if count == cap:
            raise _CapReached
        count, value = count + 1, call.function(x)
        if value < (history[-1][1] if history else math.inf) and _is_feasible(call, x):
            history.append((count, value))
            best = x.copy()
        return value

    solve = require("scipy.optimize", "bench").minimize
    with contextlib.suppress(_CapReached):
        limits = {"bounds": call.bounds, "constraints": call.constraints}
        success = bool(solve(counted, call.x0, method=method, options=options, **limits).success)
    return Solution(best, count, success, history)


def _is_feasible(call: Call, x: Array) -> bool:
    ranges = [(c, c.fun(x) if hasattr(c, "fun") else c.A @ x) for c in call.constraints]
    ranges += [] if call.bounds is None else [(call.bounds, x)]
    return all(np.all((c.lb - _FORGIVEN <= v) & (v <= c.ub + _FORGIVEN)) for c, v in ranges)


def stderr_record(name: str, algorithm: str, seed: int, cap: int) -> dict[str, Any]:
    """Whether a fit of NIST's has the certified standard deviations."""
    call, calls = nist.call(name), []

    def residuals(x: Array) -> Any:
        calls.append(x)
        return call.residuals and call.residuals(x)

    if algorithm == "least_squares":
        tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        fit = require("scipy.optimize", "bench").least_squares(
            residuals, call.x0, max_nfev=cap, **tight
        )
        variance = 2 * fit.cost / (fit.fun.size - fit.x.size)
        stderr = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(fit.jac), axis=1)
    else:
        stderr = least_squares(residuals, call.x0, seed=seed, max_nfev=cap).stderr
    is_right = call.stderr is not None and np.allclose(stderr, call.stderr, rtol=0.01, atol=0)
    return {"best": None, "evaluations": len(calls), "is right": is_right}


# The peers' tolerances are so tight that none stops short of the optimum.
SOLVERS: dict[str, Callable[[Call, int, int], Solution]] = {
    **{preset: partial(_ours, preset) for preset in ("default", "ranks", "paper")},
    **dict.fromkeys(ABLATIONS, partial(_ours, "default")),
    "Nelder-Mead": partial(_scipy, "Nelder-Mead", {"xatol": 1e-10, "fatol": 1e-14, "maxiter": 1e9}),
    "SLSQP": partial(_scipy, "SLSQP", {"ftol": 1e-12, "maxiter": 10**6}),
    "COBYQA": partial(_scipy, "COBYQA", {"final_tr_radius": 1e-8}),
}


def solve(function: str, algorithm: str, seed: int, cap: int) -> dict[str, Any]:
    """``function`` is "nist/NAME" or "cutest/NAME"."""
    family, name = function.split("/")
    call = (nist.call if family == "nist" else cutest.call)(name)
    ending = SOLVERS[algorithm](call, seed, min(cap, call.budget or cap))
    return {
        "best": ending.history[-1][1] if ending.history else None,
        "evaluations": ending.evaluations,
        "history": ending.history,
        "stop": "success" if ending.success else "failure",
        "dimension": call.x0.size,
        "least": call.least,
        "polished": call.polish(ending.x) if call.polish and ending.success else None,
    }
