import pickle
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import nevergrad as ng
import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler, least_squares, minimize, minimize_pareto, read_log
from lmcma_plugins.nevergrad import ParametrizedAsyncLMCMA
from lmcma_plugins.optuna import suggest_array, trial_seed
from tests.fitting.support import BEST, START, decay

from .support import SIZE, X0, excess, expected, shortage

OPTIONS = {"stochastic": True, "seed": 0}


@pytest.mark.parametrize("name", ["run.csv", "run.npy"])
def test_minimize_reports_a_fresh_value_and_logs_the_seeds(tmp_path, name):
    result = minimize(shortage, X0 + 3, max_evaluations=2000, log=tmp_path / name, **OPTIONS)
    assert excess(result.x) < 0.05
    assert abs(result.fun - expected(result.x)) < 3 * result.fun_stderr < 5
    log = read_log(tmp_path / name)
    assert log.names == ("x0", "x1", "x2", "x3")
    assert [shortage(x, seed) for x, seed in zip(log.x, log.seed, strict=True)] == list(log.fun)
    is_fresh = (log.strand == "assessment") & (log.x == result.x).all(axis=1)
    assert all(Counter(log.seed)[seed] == 1 for seed in log.seed[is_fresh])
    assert log.fun[is_fresh].mean() == pytest.approx(result.fun)


def scaled(x, factor, *, seed):
    return factor * shortage(x, seed)


@pytest.mark.parametrize("executor", ["thread", "process", ProcessPoolExecutor])
def test_each_executor_gets_the_seed_after_the_arguments(tmp_path, executor):
    pool = executor if isinstance(executor, str) else executor(2)
    options = {"executor": pool, "workers": 2, "max_evaluations": 30, "log": tmp_path / "run.csv"}
    minimize(scaled, X0, args=(2,), **options, **OPTIONS)
    log = read_log(tmp_path / "run.csv")
    assert [2 * shortage(x, seed) for x, seed in zip(log.x, log.seed, strict=True)] == list(log.fun)


def test_a_vectorized_function_gets_a_seed_for_each_row():
    def f(rows, seed):
        assert seed.shape == (len(rows),)
        return [shortage(x, one) for x, one in zip(rows, seed, strict=True)]

    assert excess(minimize(f, X0 + 3, vectorized=True, max_evaluations=2500, **OPTIONS).x) < 0.05


def test_without_a_budget_it_ends_at_a_checked_optimum():
    result = minimize(shortage, [4.0], **OPTIONS)
    assert result.converged
    assert excess(result.x) < 0.02
    assert result.nfev < 8000


@pytest.mark.parametrize("files", [["checkpoint", "log"], ["log"]])
def test_a_run_resumes_and_starts_from_its_log(tmp_path, files):
    paths = {name: tmp_path / name for name in files}
    minimize(shortage, X0 + 3, max_evaluations=600, **paths, **OPTIONS)
    result = minimize(shortage, X0 + 3, max_evaluations=1500, **paths, **OPTIONS)
    assert (result.nfev, len(read_log(paths["log"]))) == (1500, 1500)
    assert excess(result.x) < 0.1
    again = minimize(shortage, X0, evaluated=paths["log"], max_evaluations=1500, **OPTIONS)
    assert (again.known["used"], excess(again.x) < 0.1) == (1500, True)


def test_a_parameter_cannot_take_the_seeds_column(tmp_path):
    with pytest.raises(
        ValueError, match="names must differ from this log's own columns, got 'Seed'"
    ):
        minimize(shortage, [1.0], names=["Seed"], log=tmp_path / "run.csv", **OPTIONS)
    minimize(lambda x: 1.0, [1.0], names=["seed"], log=tmp_path / "run.csv", max_evaluations=2)
    assert read_log(tmp_path / "run.csv").names == ("seed",)


def test_least_squares_fits_the_expected_residuals_and_has_errors():
    def f(p, seed):
        return decay(p) + 0.02 * np.random.default_rng(seed).standard_normal(40)

    fit = least_squares(f, START, max_evaluations=1500, **OPTIONS)
    assert (np.abs(fit.x - BEST.x) < BEST.stderr / 2).all()
    assert fit.stderr == pytest.approx(BEST.stderr, rel=0.35)  # one seed's noise widens them


def test_a_front_gets_seeds():
    def f(x, seed):
        return np.array([x @ x, (x - 1) @ (x - 1)]) + 0.02 * np.random.default_rng(seed).normal(
            size=2
        )

    result = minimize_pareto(f, np.zeros(2), max_evaluations=800, **OPTIONS)
    truths = np.array([[x @ x, (x - 1) @ (x - 1)] for x in result.x])
    assert truths.min(axis=0) == pytest.approx([0, 0], abs=0.1)
    assert result.fun == pytest.approx(truths, abs=0.05)


def objective(trial):
    return shortage(suggest_array(trial, "x", 0, 10, shape=SIZE), trial_seed(trial))


def test_replicas_of_a_study_agree_on_the_seeds():
    storage, rng, running = optuna.storages.InMemoryStorage(), np.random.default_rng(0), {}
    options = {"storage": storage, "study_name": "seeds", "load_if_exists": True}
    samplers = [AsyncLMCMASampler(stochastic=True, seed=seed) for seed in range(3)]
    studies = [optuna.create_study(sampler=sampler, **options) for sampler in samplers]
    for _ in range(900):
        for index, study in enumerate(studies):
            if index not in running:
                running[index] = (trial := study.ask()), objective(trial)
        index = list(running)[rng.integers(2)]
        studies[index].tell(*running.pop(index))
    assert Counter(Counter(map(trial_seed, studies[0].trials)).values())[2] > 420
    for sampler in (samplers[1], pickle.loads(pickle.dumps(samplers[0]))):
        assert excess(sampler.recommend(studies[0])["x"]) < 0.15
    assert objective(studies[0].best_trial) == studies[0].best_value


def test_another_sampler_gives_each_trial_a_seed_of_its_own():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, n_trials=8)
    assert len({*map(trial_seed, study.trials)}) == 8
    assert objective(study.trials[3]) == study.trials[3].value
    assert 0 <= trial_seed(optuna.trial.FixedTrial({})) < 2**31


@pytest.mark.parametrize("workers", [0, 1, 3])
def test_nevergrad_passes_the_seed_or_tells_it(workers):
    parametrization = ng.p.Array(init=X0 + 3)
    parametrization.random_state.seed(0)
    optimizer = ParametrizedAsyncLMCMA(stochastic=True)(parametrization, 1500, workers or 1)
    if workers:
        with ThreadPoolExecutor(2) as pool:
            optimizer.minimize(shortage, executor=pool if workers > 1 else None)
    for _ in range(0 if workers else 1500):
        candidate = optimizer.ask()
        optimizer.tell(candidate, shortage(candidate.value, optimizer.seed_of(candidate)))
    assert excess(optimizer.recommend().value) < 0.3  # 2.8 at the start


def test_nevergrad_passes_the_seed_beside_a_parameter_of_any_name():
    parametrization = ng.p.Instrumentation(f=ng.p.Scalar())
    optimizer, seen = ParametrizedAsyncLMCMA(stochastic=True)(parametrization, 5), []
    optimizer.minimize(lambda **arguments: seen.append(set(arguments)) or 1.0)
    assert seen == [{"f", "seed"}] * 5


def test_nevergrad_has_no_seed_without_the_option():
    optimizer = ParametrizedAsyncLMCMA()(2)
    with pytest.raises(ValueError, match="stochastic=True"):
        optimizer.seed_of(optimizer.ask())
