"""These runs time a plain call until it returns, beside SciPy, on a virtual clock."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._hosts import require
from ...core import Array
from ...driver.api import least_squares, minimize
from ...driver.options import Cap
from ...driver.pools.simulated import SimulatedPool
from ..functions import ellipsoid, rosenbrock
from ..task import sphere

_GOAL = 1e-8  # An answer lies this close to the least value.
_DIFFERENCE = 1.5e-8  # This is SciPy's own step for forward differences.
_TIMES = np.linspace(0, 5, 30)


def _oscillation(p: Array) -> Array:
    """Return the residuals of a damped wave's amplitude, decay and level, for imperfect data."""
    wave = (2 + p[0] / 4) * np.exp(-(0.7 + p[1] / 12) * _TIMES) * np.cos(2 * _TIMES) + p[2] / 4
    data = 2 * np.exp(-0.7 * _TIMES) * np.cos(2 * _TIMES) + 0.03 * np.cos(31 * _TIMES)
    return np.asarray(wave - data)


PROBLEMS: dict[str, tuple[int, Callable[[Array], Any]]] = {
    "sphere": (10, sphere),
    "ellipsoid": (30, ellipsoid),
    "rosenbrock": (3, rosenbrock),
    "fit": (3, _oscillation),
}


class _TimedProblem:
    """This is a shifted problem that notes when it first gives an answer."""

    def __init__(self, name: str, workers: int, seed: int) -> None:
        (n, self.body), rng = PROBLEMS[name], np.random.default_rng(seed)
        self.shift, self.x0 = rng.uniform(-2, 2, n), rng.uniform(-5, 5, n)
        self.pool, self.workers, self.answered_at = SimulatedPool(seed), workers, math.inf
        self.is_fit, self.least = name == "fit", 0.0
        if self.is_fit:
            solve = require("scipy.optimize", "bench").least_squares
            self.least = 2 * solve(self.body, np.zeros(n), ftol=1e-14).cost

    def __call__(self, x: Array) -> Any:
        result = self.body(x - self.shift)
        if (sphere(result) if self.is_fit else result) <= self.least + _GOAL:
            self.answered_at = min(self.answered_at, self.pool.now)
        return result

    def batch(self, points: list[Array]) -> Array:
        """Each free worker takes the next point, and all wait for the last."""
        free = [self.pool.now] * self.workers
        for _ in points:
            heapq.heapreplace(free, free[0] + self.pool.job_length())
        self.pool.now = max(free)
        return np.array([self(x) for x in points])

    def with_slopes(self, x: Array) -> tuple[Any, Array]:
        results = self.batch([x, *(x + _DIFFERENCE * np.eye(x.size))])
        return results[0], (results[1:] - results[0]).T / _DIFFERENCE


def time_to_return(name: str, algorithm: str, workers: int, seed: int, cap: int) -> dict[str, Any]:
    problem, scipy = _TimedProblem(name, workers, seed), require("scipy.optimize", "bench")
    if algorithm != "SciPy":
        solve: Any = least_squares if problem.is_fit else minimize
        options = {"workers": workers, "executor": problem.pool, "max_evaluations": Cap(cap)}
        solve(problem, problem.x0, seed=seed, **options)
    elif problem.is_fit:
        scipy.least_squares(
            lambda x: problem.batch([x])[0], problem.x0, lambda x: problem.with_slopes(x)[1]
        )
    else:
        scipy.minimize(problem.with_slopes, problem.x0, jac=True, method="BFGS")
    if problem.answered_at == math.inf:
        return {"best": None}
    return {"best": None, "answered": problem.answered_at, "returned": problem.pool.now}
