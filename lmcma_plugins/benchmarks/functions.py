"""Test problems. A problem pickles as its few fields, and each process rebuilds the rest."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..core import Array
from . import coco
from .applied import APPLIED
from .fronts import FRONTS
from .load import bellman_ford
from .task import Function, Task, sphere


def rastrigin(x: Array) -> float:
    # 10 - 10 cos(2 pi x) = 20 sin(pi x)^2, which does not cancel near the optimum.
    return sphere(x) + 20 * sphere(np.sin(np.pi * x))


def rosenbrock(x: Array) -> float:
    return 100 * sphere(x[1:] - x[:-1] ** 2) + sphere(1 - x[:-1])


def ellipsoid(x: Array) -> float:
    """The paper's Ellipsoid, elsewhere known as Schwefel 1.2."""
    return sphere(x.cumsum())


PAPER_FUNCTIONS = {f.__name__: f for f in (sphere, rastrigin, rosenbrock, ellipsoid)}
# What each noise does to a value.
_NOISES: dict[str, Callable[[float, np.random.Generator], float]] = {
    "gauss": lambda value, rng: value + rng.standard_normal(),
    "cauchy": lambda value, rng: value + rng.standard_cauchy(),
    "lognormal": lambda value, rng: value * math.exp(rng.standard_normal()),
    "ten-percent": lambda value, rng: value * math.exp(0.1 * rng.standard_normal()),
}
_ACTIVE_CONSTRAINTS = 10


@dataclass(frozen=True)
class Instance:
    """``seed`` picks the shift, rotation and start; on COCO it is the instance."""

    function: str
    n: int
    seed: int
    shifted: bool = True
    load: int = 0  # vertices for Bellman-Ford

    def __call__(self, x: Array) -> Any:
        if self.load:
            bellman_ford(self.load)
        return self.task.function(x)

    @property
    def task(self) -> Task:
        return _build(self)

    @property
    def x0(self) -> Array:
        return self.task.x0

    @property
    def sigma0(self) -> float | Array:
        return self.task.sigma0

    @property
    def has_several(self) -> bool:
        """Objectives."""
        return self.function.split("/")[0] in (*FRONTS, coco.BIOBJECTIVE)

    @property
    def thresholds(self) -> tuple[float, ...]:
        """The last is the target. Where that is -inf, the value at the end of the budget counts."""
        family = self.function.split("/")[0]
        if family in coco.SUITES:
            return coco.TARGETS
        if self.has_several or family in (*APPLIED, "boxed", "noise"):
            return (-math.inf,)
        if family in ("sphere", "rastrigin"):
            return (1.0, 3e-2, 1e-5, 3e-7, 1e-10)
        if family in ("rosenbrock", "ellipsoid"):
            return (3000.0, 100.0, 1e-2, 3e-6, 1e-10)  # as in the paper's tables
        return ({"bounded-sphere": 1e-8, "constrained-sphere": 1e-6}.get(family, 1e-10),)


def reset_noise() -> None:
    _build.cache_clear()


@lru_cache(maxsize=4)
def _build(problem: Instance) -> Task:
    n, (family, _, variant) = problem.n, problem.function.partition("/")
    if family in coco.SUITES:
        return coco.task(family, int(variant[1:]), n, problem.seed)
    if family == coco.BIOBJECTIVE:
        return coco.biobjective_task(int(variant[1:]), n, problem.seed)
    if family == "boxed":
        return coco.task("bbob", int(variant[1:]), n, problem.seed, boxed=True)
    rng = np.random.default_rng([problem.seed, 0])
    if build := APPLIED.get(family) or FRONTS.get(family):
        return build(n, rng)
    shift = rng.uniform(-2, 2, n) * problem.shifted
    x0 = np.random.default_rng([problem.seed, 1]).uniform(-5, 5, n)
    task = Task(lambda x: sphere(x - shift), x0, 3.0)
    if family == "noise":
        if variant == "weighted":
            weights, variant = np.logspace(0, 3, n), "ten-percent"
            task = replace(task, function=lambda x: float(weights @ (x - shift) ** 2))
        noise = _NOISES[variant]
        return replace(task, function=lambda x: noise(task.function(x), rng), truth=task.function)
    if family == "bounded-sphere":
        # 40% of the free optimum lies outside the box.
        outside = np.where(rng.permutation(n) < 0.4 * n, np.sign(shift) * 5 + shift, shift)
        floor = sphere(outside - outside.clip(-5, 5))
        return replace(task, function=lambda x: sphere(x - outside) - floor, bounds=(-5.0, 5.0))
    if family == "constrained-sphere":
        # The free optimum lies beyond each plane through the shift, so all of them are active.
        normals = rng.standard_normal((min(_ACTIVE_CONSTRAINTS, n // 4), n)) / math.sqrt(n)
        beyond = rng.uniform(0.5, 1.5, len(normals)) @ normals
        return replace(
            task,
            function=lambda x: sphere(x - shift - beyond) - sphere(beyond),
            constraints=lambda x: normals @ (x - shift),
        )
    function = PAPER_FUNCTIONS.get(family) or _harder(family, n, rng)
    return replace(task, function=lambda x: function(x - shift))


def _harder(name: str, n: int, rng: np.random.Generator) -> Function:
    """The quadratic ones have condition 1e6."""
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
        "noisy-sphere": lambda x: _NOISES["ten-percent"](sphere(x), rng),
        "noisy-ellipsoid": lambda x: _NOISES["ten-percent"](sphere(scales * x), rng),
        "kinked": lambda x: float(np.abs(x).sum()),
        "largest": lambda x: float(np.abs(x).max()),
        "six-digits": lambda x: float(f"{ellipsoid(x):.6g}"),
        "single-precision": lambda x: float(np.float32(ellipsoid(x))),
        "stepped": lambda x: sphere(np.round(x)),
        "flaky-sphere": lambda x: math.nan if rng.random() < 0.7 else sphere(x),
    }
    return functions[name]
