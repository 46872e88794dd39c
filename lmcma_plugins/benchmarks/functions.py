"""Test problems. A problem pickles as its few fields, and each process rebuilds the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._hosts import require
from ..core.types import Array
from .load import bellman_ford

Function = Callable[[Array], float]


def sphere(x: Array) -> float:
    return float(x @ x)


def rastrigin(x: Array) -> float:
    # 10 - 10 cos(2 pi x) = 20 sin(pi x)^2, which does not cancel near the optimum.
    return sphere(x) + 20 * sphere(np.sin(np.pi * x))


def rosenbrock(x: Array) -> float:
    return 100 * sphere(x[1:] - x[:-1] ** 2) + sphere(1 - x[:-1])


def ellipsoid(x: Array) -> float:
    """The paper's Ellipsoid, elsewhere known as Schwefel 1.2."""
    return sphere(x.cumsum())


PAPER_FUNCTIONS = {f.__name__: f for f in (sphere, rastrigin, rosenbrock, ellipsoid)}
COCO_SUITES = ("bbob", "bbob-largescale")
COCO_TARGETS = tuple(np.logspace(2, -8, 51).tolist())


@dataclass(frozen=True)
class Problem:
    """``seed`` picks the shift, rotation and start; on COCO it is the instance."""

    function: str
    n: int
    seed: int
    shifted: bool = True
    load: int = 0  # vertices for Bellman-Ford

    def __call__(self, x: Array) -> float:
        if self.load:
            bellman_ford(self.load)
        return _build(self)(x)

    @property
    def is_coco(self) -> bool:
        return self.function.startswith(COCO_SUITES)

    @property
    def x0(self) -> Array:
        if self.is_coco:
            return np.zeros(self.n)
        return np.random.default_rng([self.seed, 1]).uniform(-5, 5, self.n)

    @property
    def sigma0(self) -> float:
        return 2.0 if self.is_coco else 3.0

    @property
    def bounds(self) -> tuple[float, float] | None:
        return (-5.0, 5.0) if self.function == "bounded-sphere" else None

    @property
    def thresholds(self) -> tuple[float, ...]:
        if self.is_coco:
            return COCO_TARGETS
        if self.function in ("sphere", "rastrigin"):
            return (1.0, 3e-2, 1e-5, 3e-7, 1e-10)
        if self.function in ("rosenbrock", "ellipsoid"):
            return (3000.0, 100.0, 1e-2, 3e-6, 1e-10)  # as in the paper's tables
        return (1e-8,) if self.bounds else (1e-10,)


def reset_noise() -> None:
    _build.cache_clear()


@lru_cache(maxsize=4)
def _build(problem: Problem) -> Function:
    if problem.is_coco:
        return _coco(problem)
    rng = np.random.default_rng([problem.seed, 0])
    shift = rng.uniform(-2, 2, problem.n) * problem.shifted
    if problem.bounds:
        # 40% of the free optimum lies outside the box.
        outside = rng.permutation(problem.n) < 0.4 * problem.n
        shift = np.where(outside, np.sign(shift) * 5 + shift, shift)
        floor = sphere(shift - np.clip(shift, *problem.bounds))
        return lambda x: sphere(x - shift) - floor
    function = PAPER_FUNCTIONS.get(problem.function) or _harder(problem.function, problem.n, rng)
    return lambda x: function(x - shift)


def _harder(name: str, n: int, rng: np.random.Generator) -> Function:
    """All but the noisy one have condition 1e6."""
    scales = np.logspace(0, 3, n)
    axis = rng.standard_normal(n)
    axis /= math.sqrt(sphere(axis))
    if name == "rotated-ellipsoid":
        rotation = np.linalg.qr(rng.standard_normal((n, n)))[0]
        return lambda x: sphere(scales * (rotation @ x))
    functions: dict[str, Function] = {
        "scaled-ellipsoid": lambda x: sphere(scales * x),
        "cigar": lambda x: float(x @ axis) ** 2 + 1e6 * sphere(x - (x @ axis) * axis),
        "discus": lambda x: sphere(x) + (1e6 - 1) * float(x @ axis) ** 2,
        "noisy-sphere": lambda x: sphere(x) * math.exp(0.1 * rng.standard_normal()),
    }
    return functions[name]


def _coco(problem: Problem) -> Function:
    cocoex = require("cocoex", extra="bench")
    cocoex.log_level("error")
    name, number = problem.function.split("/f")
    suite = cocoex.Suite(
        name, f"instances:{problem.seed}", f"dimensions:{problem.n} function_indices:{number}"
    )
    # The optimal value depends on function and instance alone; BareProblem crashes at large n.
    optimum = cocoex.BareProblem("bbob", int(number), 10, problem.seed).best_value()
    kept_alive = suite, suite[0]  # a problem does not outlive its suite
    return lambda x: float(kept_alive[1](x) - optimum)
