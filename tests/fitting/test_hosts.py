import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler, SumOfSquares
from lmcma_plugins.optuna import set_residuals, suggest_array
from tests.optuna_host.support import open_storage

from .support import BEST, START, decay, wide


def by_name(trial):
    a, k = trial.suggest_float("a", 0, 10), trial.suggest_float("b", 0.01, 10, log=True)
    return set_residuals(trial, decay([a, k, trial.suggest_float("c", -2, 2)]))


def by_array(trial):
    return set_residuals(trial, decay(suggest_array(trial, "p", 0, 5, shape=3)))


def check(report, names):
    assert report.names == names
    assert report.x == pytest.approx(BEST.x, rel=1e-4)
    assert report.covariance == pytest.approx(BEST.covariance, rel=2e-3)
    assert report.jac == pytest.approx(BEST.jac, abs=2e-3)


@pytest.mark.parametrize(
    ("objective", "names"), [(by_name, ("a", "b", "c")), (by_array, ("p[0]", "p[1]", "p[2]"))]
)
def test_a_study_fits_and_reports(objective, names):
    study = optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(objective, n_trials=60)
    assert study.best_value == pytest.approx(2 * BEST.cost, rel=1e-7)
    check(study.sampler.fit_report(study), names)


@pytest.mark.parametrize("seed", range(4))
def test_replicas_share_one_fit_which_a_new_one_reports(seed):
    storage, rng, running = optuna.storages.InMemoryStorage(), np.random.default_rng(seed), {}
    options = {"storage": storage, "study_name": "fit", "load_if_exists": True}
    studies = [
        optuna.create_study(sampler=AsyncLMCMASampler(seed=seed), **options) for _ in range(6)
    ]
    for _ in range(200):
        for index, study in enumerate(studies):
            if index not in running:
                running[index] = (trial := study.ask()), by_name(trial)
        index = list(running)[rng.integers(4)]
        studies[index].tell(*running.pop(index))
    for sampler in (studies[0].sampler, AsyncLMCMASampler()):
        check(sampler.fit_report(studies[0]), ("a", "b", "c"))


def work(path):
    options = {"study_name": "fit", "storage": open_storage(path)}
    optuna.load_study(sampler=AsyncLMCMASampler(seed=0), **options).optimize(by_array, n_trials=60)


@pytest.mark.slow
def test_processes_share_the_residuals(tmp_path):
    study = optuna.create_study(
        study_name="fit", storage=open_storage(path := f"{tmp_path}/fit.log")
    )
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(work, [path] * 2))
    check(AsyncLMCMASampler().fit_report(study), ("p[0]", "p[1]", "p[2]"))


def test_a_large_array_in_a_study():
    f, study = wide(100, 10), optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(lambda t: set_residuals(t, f(suggest_array(t, "x", -4, 4, shape=100))), 250)
    assert study.best_value < 1e-6


def test_other_samplers_and_fixed_trials_get_the_sum():
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    study.optimize(by_name, n_trials=12)
    residuals = decay([study.best_params[name] for name in "abc"])
    assert study.best_value == pytest.approx(residuals @ residuals)
    assert by_name(optuna.trial.FixedTrial(study.best_params)) == study.best_value
    assert by_name(study.best_trial) == study.best_value
    study.sampler = AsyncLMCMASampler(seed=0)
    study.optimize(by_name, n_trials=40)
    assert study.best_value == pytest.approx(2 * BEST.cost, rel=1e-6)


def test_a_study_refuses_another_length_and_tells_of_a_value_that_is_not_the_sum():
    study = optuna.create_study(sampler=AsyncLMCMASampler(seed=0))
    study.optimize(by_name, n_trials=3)
    with pytest.raises(ValueError, match="residuals must have 40 entries, as before, got 1"):
        study.optimize(lambda trial: set_residuals(trial, [trial.suggest_float("a", 0, 10)]), 1)
    with pytest.warns(UserWarning, match="Return what set_residuals returns"):
        study.optimize(lambda trial: by_name(trial) + 1, n_trials=2)


def squares(a, k, c):
    return SumOfSquares(decay([a, k, c[0]]))


@pytest.mark.parametrize("pool", [None, ThreadPoolExecutor, ProcessPoolExecutor])
def test_nevergrad_fits_and_reports_in_the_users_units(pool):
    parametrization = ng.p.Instrumentation(
        a=ng.p.Scalar(init=1, lower=0, upper=10),
        k=ng.p.Log(init=0.5, lower=0.01, upper=10),
        c=ng.p.Array(init=[1.0]).set_mutation(sigma=0.3),
    )
    parametrization.random_state.seed(0)
    workers = 4 if pool else 1
    optimizer = ng.optimizers.registry["AsyncLMCMA"](parametrization, 40 + 30 * workers, workers)
    if pool is None:
        best = optimizer.minimize(squares)
    else:
        with pool(2) as executor:
            best = optimizer.minimize(squares, executor=executor, batch_mode=False)
    assert best.loss == pytest.approx(2 * BEST.cost, rel=1e-7)
    report = pickle.loads(pickle.dumps(optimizer)).fit_report()
    assert report.names == ("a", "c[0]", "k")
    assert report.x == pytest.approx(BEST.x[[0, 2, 1]], rel=1e-4)
    assert report.stderr == pytest.approx(BEST.stderr[[0, 2, 1]], rel=1e-3)


def test_nevergrad_refuses_another_length_and_its_other_optimizers_see_a_float():
    optimizer = ng.optimizers.registry["AsyncLMCMA"](3, 10)
    optimizer.tell(optimizer.ask(), SumOfSquares(decay(START)))
    with pytest.raises(ValueError, match="must have 40 entries, as before, got 2"):
        optimizer.tell(optimizer.ask(), SumOfSquares([1, 2]))
    other = ng.optimizers.OnePlusOne(3, 20)
    other.parametrization.random_state.seed(0)
    best = other.minimize(lambda p: SumOfSquares(decay(p)))
    assert best.loss == pytest.approx(decay(best.value) @ decay(best.value))
