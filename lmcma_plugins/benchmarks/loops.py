"""Ask/tell loops on values that cost nothing, so that only the optimizer is timed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._hosts import require
from ..core import base_size
from ..optimizer import AsyncLMCMA

Step = Callable[[], int]  # does some evaluations, and returns how many

BATCH = 64


def falling_values() -> Iterator[float]:
    """Noisy and slowly falling, like a search in progress, at no cost to speak of."""
    noise = np.random.default_rng(0).random(4096).tolist()
    return (value - 0.005 * index for index, value in enumerate(itertools.cycle(noise)))


def ours(n: int, preset: Any = "default") -> Step:
    es, values = AsyncLMCMA(np.zeros(n), 1.0, seed=1, preset=preset), falling_values()

    def step() -> int:
        for _ in range(16):
            es.tell(es.ask(), next(values))
        return 16

    return step


def batched(n: int) -> Step:
    es, values = AsyncLMCMA(np.zeros(n), 1.0, seed=1), falling_values()

    def step() -> int:
        es.tell_many(es.ask_many(BATCH), np.fromiter(values, float, BATCH))
        return BATCH

    return step


def descending(n: int) -> Step:
    """On a valley that takes the descent many iterations, and costs next to nothing itself."""
    es, weights = AsyncLMCMA(np.ones(n), 1.0, seed=1), np.ones(n)

    def step() -> int:
        for _ in range(16):
            candidate = es.ask()
            sums = candidate.x.cumsum()
            es.tell(candidate, float((sums * sums).dot(weights)) ** 2)
        return 16

    return step


def sep_cma(n: int) -> Step:
    es, values = require("cmaes", "bench").SepCMA(np.zeros(n), 1.0, seed=1), falling_values()

    def step() -> int:
        es.tell([(es.ask(), next(values)) for _ in range(es.population_size)])
        return int(es.population_size)

    return step


def pycma(n: int) -> Step:
    options, values = {"CMA_diagonal": True, "verbose": -9, "seed": 1}, falling_values()
    es = require("cma", "bench").CMAEvolutionStrategy(np.zeros(n), 1.0, options)

    def step() -> int:
        points = es.ask()
        es.tell(points, [next(values) for _ in points])
        return len(points)

    return step


def pypop(n: int) -> Step:
    """It has no ask and tell, so each step is a whole run, long enough to fill its memory."""
    from pypop7.optimizers.es.lmcma import LMCMA

    values, count = falling_values(), 2 * base_size(n) ** 2
    problem = {"fitness_function": lambda x: next(values), "ndim_problem": n}
    problem |= {"lower_boundary": np.full(n, -5.0), "upper_boundary": np.full(n, 5.0)}
    options = {"max_function_evaluations": count, "sigma": 1.0, "seed_rng": 1, "verbose": False}
    return lambda: int(LMCMA(problem, options).optimize()["n_function_evaluations"])


def study_of_floats(n: int, sampler: Any, storage: str | None = None) -> Step:
    library = require("optuna", "optuna")
    library.logging.set_verbosity(library.logging.ERROR)
    study, values = library.create_study(sampler=sampler, storage=storage), falling_values()
    names = [f"x{index}" for index in range(n)]

    def step() -> int:
        trial = study.ask()
        for name in names:
            trial.suggest_float(name, -5, 5)
        study.tell(trial, next(values))
        return 1

    return step


def study_of_an_array(n: int, storage: str | None = None) -> tuple[Step, Any]:
    plugin, values = require("lmcma_plugins.optuna", "optuna"), falling_values()
    sampler = plugin.AsyncLMCMASampler(seed=1)
    study = require("optuna", "optuna").create_study(sampler=sampler, storage=storage)

    def step() -> int:
        trial = study.ask()
        plugin.suggest_array(trial, "x", -5, 5, shape=n)
        study.tell(trial, next(values))
        return 1

    return step, study


def idle_sampler(n: int) -> Any:
    optuna = require("optuna", "optuna")
    space = {f"x{i}": optuna.distributions.FloatDistribution(-5, 5) for i in range(n)}
    params = dict.fromkeys(space, 0.5)
    methods = {
        "infer_relative_search_space": lambda *args: space,
        "sample_relative": lambda *args: params,
        "sample_independent": lambda *args: 0.5,
    }
    return type("IdleSampler", (optuna.samplers.BaseSampler,), methods)()


def in_nevergrad(n: int, idle: bool) -> Step:
    ng, values = require("nevergrad", "nevergrad"), falling_values()
    factory = ng.optimizers.registry["AsyncLMCMA"]
    if idle:
        point = np.zeros(n)
        counter = itertools.count()
        # Points must differ, or the host's archive would treat them as re-evaluations.
        methods = {"_internal_ask": lambda self: point + next(counter)}
        factory = type("Idle", (ng.optimizers.base.Optimizer,), methods)
    optimizer = factory(n, budget=10**9)

    def step() -> int:
        optimizer.tell(optimizer.ask(), next(values))
        return 1

    return step
