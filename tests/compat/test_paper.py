"""The paper's functions through each host's own parallel loop."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import nevergrad as ng
import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.benchmarks.functions import Instance
from lmcma_plugins.benchmarks.runs import RunSpec, execute

WORKERS = 4

# Function, n, budget, threshold. Threads finish in any order, so budgets are twice the need.
# A random start on Rastrigin is near 290, and no method gets to the paper's thresholds there.
CASES = [
    ("sphere", 20, 4500, 1e-10),
    ("ellipsoid", 20, 7500, 1e-10),
    ("rosenbrock", 20, 3000, 100),
    ("rastrigin", 10, 6000, 40),
]


def through_optuna(problem, budget, threshold):
    names = [f"x{i}" for i in range(problem.n)]
    sampler = AsyncLMCMASampler(x0=dict(zip(names, problem.x0, strict=True)), sigma0=0.15, seed=1)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    study = optuna.create_study(sampler=sampler)
    study.optimize(
        lambda trial: problem(np.array([trial.suggest_float(name, -10, 10) for name in names])),
        n_trials=budget,
        n_jobs=WORKERS,
        callbacks=[lambda study, trial: trial.value <= threshold and study.stop()],
    )
    return study.best_value


def through_nevergrad(problem, budget, threshold, pool):
    array = ng.p.Array(init=problem.x0).set_mutation(sigma=problem.sigma0)
    array.random_state = np.random.RandomState(1)
    optimizer = ng.optimizers.registry["AsyncLMCMA"](array, budget, WORKERS)
    reached = ng.callbacks.EarlyStopping(lambda o: o.current_bests["minimum"].mean <= threshold)
    optimizer.register_callback("ask", reached)
    with pool:
        return optimizer.minimize(problem, executor=pool).loss


HOSTS = {
    "optuna": through_optuna,
    "nevergrad-threads": lambda *case: through_nevergrad(*case, ThreadPoolExecutor(WORKERS)),
    "nevergrad-processes": lambda *case: through_nevergrad(
        *case, ProcessPoolExecutor(WORKERS, get_context("spawn"))
    ),
}


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize(("function", "n", "budget", "threshold"), CASES)
def test_the_threshold_is_reached(host, function, n, budget, threshold):
    assert HOSTS[host](Instance(function, n, seed=21), budget, threshold) <= threshold


@pytest.mark.parametrize("host", ["optuna", "optuna-array", "nevergrad"])
@pytest.mark.parametrize("algorithm", ["default", "ranks"])
@pytest.mark.slow
def test_a_host_costs_no_search_quality(host, algorithm):
    run = RunSpec("sphere", n=100, workers=WORKERS, seed=21, algorithm=algorithm)
    # A descent's count moves in steps of n, so one run of the core may be a whole step short.
    counts = [execute(dataclasses.replace(run, seed=s))["evaluations"] for s in (21, 22, 23)]
    budget = int(1.25 * np.median(counts))
    assert execute(dataclasses.replace(run, host=host, budget=budget))["stop"] == "target"


@pytest.mark.parametrize("host", ["optuna-array", "nevergrad"])
@pytest.mark.parametrize("algorithm", ["default", "paper"])
@pytest.mark.parametrize(
    "function", ["sphere", *(pytest.param(case[0], marks=pytest.mark.slow) for case in CASES[1:])]
)
def test_a_thousand_dimensions_go_as_through_the_core(host, algorithm, function):
    run = RunSpec(function, n=1000, workers=WORKERS, seed=21, algorithm=algorithm, budget=3700)
    core, hosted = execute(run), execute(dataclasses.replace(run, host=host))
    assert hosted["error"] is None
    assert hosted["best"] < min(max(3 * core["best"], 1e-6), hosted["curve"][0][2])
