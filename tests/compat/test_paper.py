"""The paper's functions through each host's own parallel loop."""

import dataclasses
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import nevergrad as ng
import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.benchmarks.functions import Problem
from lmcma_plugins.benchmarks.runs import Run, execute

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
    assert HOSTS[host](Problem(function, n, seed=21), budget, threshold) <= threshold


@pytest.mark.parametrize("host", ["optuna", "nevergrad"])
def test_a_host_costs_no_search_quality(host):
    run = Run("sphere", n=100, workers=WORKERS, seed=21)
    budget = int(1.25 * execute(run)["evaluations"])
    assert execute(dataclasses.replace(run, host=host, budget=budget))["stop"] == "target"
