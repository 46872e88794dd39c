"""Real tasks, run through Optuna and Nevergrad with default arguments on a virtual clock."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._hosts import require
from ..clocks import SCHEDULES
from . import objectives

PEERS = {"optuna": ("TPE", "Random"), "nevergrad": ("NgIohTuned",)}


class RealTask(NamedTuple):
    host: str
    problem: Callable[..., Any]  # an objective for Optuna, or what makes a Nevergrad function
    budget: int
    floor: float = 0.0  # below every value that any optimizer has found


def _shipped(module: str, name: str, *arguments: Any) -> Callable[[], Any]:
    return lambda: getattr(require(f"nevergrad.functions.{module}", "bench"), name)(*arguments)


def _large_blend() -> Any:
    weights = require("nevergrad", "bench").p.Array(shape=(120,), lower=0, upper=1).set_name("")
    return _shipped("base", "ExperimentFunction", objectives.blend_errors, weights)()


def _clustering() -> Any:
    return _shipped("mlda", "Clustering", objectives.bundled("wine")[0], 5)()


# Constants are tuned on these tasks alone.
TUNING = {
    "cut-points": RealTask("optuna", objectives.cut_points, 50),
    "classifier-choice": RealTask("optuna", objectives.classifier_choice, 80),
    "blend-40": RealTask("optuna", objectives.blend, 300),
    "blend-120": RealTask("nevergrad", _large_blend, 1000),
    "fishing": RealTask("nevergrad", _shipped("fishing", "OptimizeFish", 50), 600, -5.0),
    "coating": RealTask("nevergrad", _shipped("arcoating", "ARCoating", 10, 400), 400),
    "salesman": RealTask("nevergrad", _shipped("stsp", "STSP", 50), 600),
    "unit-commitment": RealTask(
        "nevergrad", _shipped("unitcommitment", "UnitCommitmentProblem"), 600
    ),
}
HELD_OUT = {
    "mixture": RealTask("optuna", objectives.mixture, 60),
    "funnel": RealTask("optuna", objectives.funnel, 40),
    "regressor-choice": RealTask("optuna", objectives.regressor_choice, 80),
    "pruned-network": RealTask("optuna", objectives.pruned_network, 50),
    "pruned-boosting": RealTask("optuna", objectives.pruned_boosting, 50),
    "bragg-mirror": RealTask("nevergrad", _shipped("photonics", "Photonics", "bragg", 20), 600),
    "chirped-mirror": RealTask("nevergrad", _shipped("photonics", "Photonics", "chirped", 16), 300),
    "clustering": RealTask("nevergrad", _clustering, 1000),
}
TASKS = TUNING | HELD_OUT

Tell = Callable[[], object]


def _keep_busy(start_job: Callable[[], Tell], workers: int, seed: int, budget: int) -> None:
    """``start_job`` asks for a point and evaluates it. It returns a call that tells the value."""
    rng, now = np.random.default_rng([seed, 2]), 0.0
    running: list[tuple[float, int, Tell]] = []
    for number in range(budget + workers):
        if number >= workers and running:
            now, _, tell = heapq.heappop(running)
            tell()
        if number < budget:
            end = now + SCHEDULES["lognormal"](rng, np.zeros(0))
            heapq.heappush(running, (end, number, start_job()))


def _in_optuna(task: RealTask, algorithm: str, workers: int, seed: int, budget: int) -> float:
    optuna = require("optuna", "optuna")
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    if algorithm in PEERS["optuna"]:
        sampler = getattr(optuna.samplers, f"{algorithm}Sampler")(seed=seed)
    else:
        plugin = require("lmcma_plugins.optuna", "optuna")
        sampler = plugin.AsyncLMCMASampler(seed=seed, preset=_preset(algorithm))
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.MedianPruner())

    def start_job() -> Tell:
        trial = study.ask()
        try:
            return partial(study.tell, trial, task.problem(trial))
        except optuna.TrialPruned:
            return partial(study.tell, trial, state=optuna.trial.TrialState.PRUNED)

    _keep_busy(start_job, workers, seed, budget)
    return float(study.best_value)


def _in_nevergrad(task: RealTask, algorithm: str, workers: int, seed: int, budget: int) -> float:
    if algorithm in PEERS["nevergrad"]:
        factory = require("nevergrad", "nevergrad").optimizers.registry[algorithm]
    else:
        plugin = require("lmcma_plugins.nevergrad", "nevergrad")
        factory = plugin.ParametrizedAsyncLMCMA(preset=_preset(algorithm))
    np.random.seed(seed)  # noqa: NPY002 - Nevergrad draws the salesman's cities from it.
    function = task.problem()
    function.parametrization.random_state = np.random.RandomState(seed)
    optimizer = factory(function.parametrization, budget=budget, num_workers=workers)

    def value_of(candidate: Any) -> float:
        return float(function(*candidate.args, **candidate.kwargs))

    def start_job() -> Tell:
        candidate = optimizer.ask()
        return partial(optimizer.tell, candidate, value_of(candidate))

    _keep_busy(start_job, workers, seed, budget)
    return value_of(optimizer.recommend())


def _preset(algorithm: str) -> str:
    return algorithm if algorithm in ("ranks", "paper") else "default"


def run_task(name: str, algorithm: str, workers: int, seed: int, budget: int) -> dict[str, Any]:
    """The record's best is the answer's value above the task's floor."""
    task = TASKS[name]
    run = _in_optuna if task.host == "optuna" else _in_nevergrad
    return {"best": run(task, algorithm, workers, seed, budget) - task.floor}
