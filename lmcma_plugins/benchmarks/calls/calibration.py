"""Least squares from the residuals, beside SciPy and DFO-LS, on a virtual clock."""

from __future__ import annotations

import contextlib
import heapq
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._hosts import require
from ...core import Array
from ...optimizer import Driven
from ..clocks import SCHEDULES

PROBLEMS = 53  # of Moré and Wild
UNITS = 100  # that a run may take: of n + 1 evaluations with one worker, and else of job lengths
_NOISE = 0.01  # of each residual
_LEFT, _NOISY_LEFT = 1e-5, 1e-3  # of the gap from the start to the least sum of squares
_JITTER = 0.1  # of each coordinate of a start for tuning
_SIDE, _RAYS = 30, 120


class FitProblem(NamedTuple):
    residuals: Callable[[Array], Array]
    x0: Array
    goal: float  # for the true sum of squares
    noise: float = 0.0


def _more_wild(index: int, is_noisy: bool, jitter: Array | None) -> FitProblem:
    module = require("optimagic.benchmarking.more_wild", "bench")
    entry = list(module.MORE_WILD_PROBLEMS.values())[index]
    x0 = np.array(entry["start_x"], float)
    x0 *= 1.0 if jitter is None else 1 + _JITTER * jitter[: x0.size]
    gap = np.square(entry["fun"](x0)).sum() - entry["solution_criterion"]
    goal = entry["solution_criterion"] + (_NOISY_LEFT if is_noisy else _LEFT) * gap
    return FitProblem(entry["fun"], x0, goal, _NOISE * is_noisy)


def _tomography(rng: np.random.Generator) -> FitProblem:
    """The logarithm of each cell's absorption, from what a few broad rays transmit."""
    cells = np.indices((_SIDE, _SIDE)).reshape(2, -1).T / _SIDE - 0.5
    angles, offsets = rng.uniform(0, np.pi, _RAYS), rng.uniform(-0.45, 0.45, _RAYS)
    distances = cells @ [np.cos(angles), np.sin(angles)] - offsets
    rays = np.exp(-0.5 * (_SIDE * distances.T) ** 2) / _SIDE / 2.5
    truth = np.cos(cells @ rng.normal(0, 8, (2, 20)) + rng.uniform(0, 7, 20)).sum(axis=1) / 3

    def signal(x: Array) -> Array:
        return np.asarray(np.exp(-rays @ np.exp(x)) / 0.003)

    data = signal(truth) + rng.standard_normal(_RAYS)
    return FitProblem(lambda x: signal(x) - data, np.zeros(_SIDE**2), 1.5 * _RAYS)


class _Over(Exception):
    pass


class _Clock:
    """It raises once a result is good enough, or comes too late."""

    def __init__(self, problem: FitProblem, workers: int, seed: int) -> None:
        self.problem, self.workers, self.rng = problem, workers, np.random.default_rng([seed, 2])
        self.unit = problem.x0.size + 1 if workers == 1 else 1
        self.now, self.solved_at = 0.0, math.inf

    def job_time(self) -> float:
        return 1.0 if self.workers == 1 else SCHEDULES["lognormal"](self.rng, self.problem.x0)

    def result(self, x: Array, end: float) -> Array:
        self.now = end
        if end > UNITS * self.unit:
            raise _Over
        residuals = np.asarray(self.problem.residuals(x.copy()), float)
        if residuals @ residuals <= self.problem.goal:
            self.solved_at = end / self.unit
            raise _Over
        return np.asarray(residuals * self.rng.normal(1, self.problem.noise, residuals.size))

    def one(self, x: Array) -> Array:
        return self.result(x, self.now + self.job_time())

    def batch(self, _: object, points: Any) -> list[Array]:
        """Each free worker takes the next point, and all wait for the last."""
        points, free, ends = list(points), [self.now] * self.workers, []
        for _ in points:
            ends.append(free[0] + self.job_time())
            heapq.heapreplace(free, ends[-1])
        return [self.result(x, end) for x, end in zip(points, sorted(ends), strict=True)]


def _ours(has_residuals: bool, clock: _Clock, seed: int) -> None:
    """With the calls that `least_squares` or `minimize` makes when it has a target."""
    es = Driven(clock.problem.x0, seed=seed, workers=clock.workers, evaluate_x0=True)
    if has_residuals:
        es.expect_residuals()
    running: list[Any] = []
    while True:
        for candidate in es.ask_many(clock.workers - len(running)):
            heapq.heappush(running, (clock.now + clock.job_time(), candidate.number, candidate))
        end, _, candidate = heapq.heappop(running)
        r = clock.result(candidate.x, end)
        es.tell(candidate, residuals=r) if has_residuals else es.tell(candidate, r @ r)


def _scipy(clock: _Clock, seed: int) -> None:
    tight = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
    solve = require("scipy.optimize", "bench").least_squares
    with contextlib.suppress(ValueError):  # residuals that are not finite
        solve(clock.one, clock.problem.x0, workers=clock.batch, max_nfev=10**6, **tight)


def _dfols(clock: _Clock, seed: int) -> None:
    options = {"maxfun": 10**6, "rhoend": 1e-12, "objfun_has_noise": bool(clock.problem.noise)}
    require("dfols", "bench").solve(clock.one, clock.problem.x0, **options)


SOLVERS: dict[str, Callable[[_Clock, int], None]] = {
    "default": partial(_ours, True),
    "sum": partial(_ours, False),
    "least_squares": _scipy,
    "DFO-LS": _dfols,
}


def calibrate(name: str, algorithm: str, workers: int, seed: int) -> dict[str, Any]:
    """``name`` is "tomography", or "more-wild-INDEX" with any of "-noisy" and "-moved" after it."""
    rng, words = np.random.default_rng(seed), name.split("-")
    if name == "tomography":
        problem = _tomography(rng)
    else:
        jitter = rng.standard_normal(100) if "moved" in words else None
        problem = _more_wild(int(words[2]), "noisy" in words, jitter)
    clock = _Clock(problem, workers, seed)
    with contextlib.suppress(_Over), np.errstate(all="ignore"):
        SOLVERS.get(algorithm, SOLVERS["default"])(clock, seed)
    return {"best": None, "units": clock.solved_at if clock.solved_at < math.inf else None}
