"""What Optuna's users do every day."""

import copy
import math
import pickle
from statistics import median

import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler
from tests.optuna_host.support import new_study, open_storage, points, sphere

both_searches = pytest.mark.parametrize("preset", ["default", "ranks"])


def six(trial, optimum=1.0):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - optimum) ** 2 for i in range(6))


def median_best(prepare=lambda study: None, objective=six, trials=100, **options):
    values = []
    for seed in range(7):
        study = new_study(seed=seed, **options)
        prepare(study)
        study.optimize(
            objective,
            n_trials=trials + len(study.get_trials(states=[optuna.trial.TrialState.WAITING])),
        )
        values.append(study.best_value)
    return median(values)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("kind", [float, lambda value: value > 0], ids=["float", "bool"])
@pytest.mark.slow
def test_constraints_work_with_the_default_pruner(seed, kind):
    def objective(trial):
        trial.report(value := sphere(trial, 4), 0)
        if trial.should_prune():
            raise optuna.TrialPruned
        return value

    study = new_study(seed=seed, constraints_func=lambda trial: [kind(trial.params["x0"] + 2)])
    study.optimize(objective, n_trials=200)
    feasible = [trial for trial in study.trials if trial.system_attrs["constraints"][0] <= 0]
    assert len(feasible) > 60
    assert min(trial.value for trial in feasible) < 11


def test_a_constraint_that_a_pruned_trial_never_reached_is_no_error():
    def objective(trial):
        if (value := sphere(trial)) > 20:
            raise optuna.TrialPruned
        trial.set_user_attr("c", -1)
        return value

    study = new_study(constraints_func=lambda trial: [trial.user_attrs["c"]])
    study.optimize(objective, n_trials=150)
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    assert study.best_value < 0.5


@both_searches
@pytest.mark.parametrize("queue", ["sweep", "baseline", "cloud"])
@pytest.mark.slow
def test_poor_queued_trials_do_not_hold_the_search(preset, queue):
    def prepare(study):
        rng = np.random.default_rng(0)
        for index in range({"sweep": 8, "baseline": 1, "cloud": 30}[queue]):
            x = rng.normal(-3, 0.01, 6) if queue == "cloud" else [-3 + index / 100, *[-3] * 5]
            study.enqueue_trial({f"x{i}": float(value) for i, value in enumerate(x)})

    assert median_best(prepare, preset=preset) < (2.0 if queue == "cloud" else 0.4)


def test_a_poor_baseline_does_not_override_x0():
    study = new_study(x0={f"x{i}": 1.1 for i in range(6)}, sigma0=0.01, preset="ranks")
    study.enqueue_trial({f"x{i}": -3 for i in range(6)})
    study.optimize(six, n_trials=10)
    assert max(trial.value for trial in study.trials[2:]) < 1


@both_searches
def test_an_outage_at_the_start_costs_only_its_trials(preset):
    def prepare(study):
        study.optimize(lambda trial: six(trial) * math.nan, n_trials=10)

    assert median_best(prepare, preset=preset) < 0.4


def test_source_trials_help_on_a_close_task_and_count_no_old_value():
    source = new_study()
    source.optimize(six, n_trials=150)

    def result(optimum, **options):
        objective = lambda trial: six(trial, optimum)  # noqa: E731
        return median_best(objective=objective, trials=60, preset="ranks", **options)

    assert result(1.5, source_trials=source.trials) < result(1.5) / 3
    assert result(-3, source_trials=source.trials) < result(-3) * 3
    study = new_study(source_trials=source.trials)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    study.optimize(lambda trial: six(trial, 1.5), n_trials=1)
    assert (study.best_params, len(study.trials)) == (source.best_params, 1)
    with pytest.raises(ValueError, match="source_trials must hold a complete trial"):
        AsyncLMCMASampler(source_trials=[])


def test_an_unseeded_sampler_draws_anew_for_each_study():
    sampler = AsyncLMCMASampler()
    studies = [optuna.create_study(sampler=sampler) for _ in range(3)]
    for study in studies:
        study.optimize(sphere, n_trials=5)
    assert len({point for study in studies for point in points(study)}) == 15


@both_searches
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_range_may_widen_again_and_again(preset, seed):
    study = new_study(seed=seed, preset=preset)
    for high, trials in ((1, 300), (2, 300), (4, 300), (16, 100)):
        objective = lambda t, high=high: (t.suggest_float("a", 0, high) - 13) ** 2 + sphere(t)  # noqa: E731
        study.optimize(objective, n_trials=trials)
    assert study.best_value < 10


@pytest.mark.parametrize("seed", range(3))
def test_a_dependent_range_does_not_return_its_end(seed):
    def objective(trial):
        a = trial.suggest_float("a", 0, 1)
        return (a - 0.7) ** 2 + (b := trial.suggest_float("b", a, 1)) + 1e-3 / (b - a)

    study = new_study(seed=seed)
    study.optimize(objective, n_trials=150)
    assert study.best_value < 0.6  # the least is 0.513


def test_a_key_of_x0_that_no_parameter_has_warns_once():
    with pytest.warns(UserWarning, match=r"x0 has the keys \['typo'\]") as caught:
        new_study(x0={"x0": 1, "typo": 2}).optimize(sphere, n_trials=5)
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("address", [None, "sqlite:///{}/db", "{}/study.log"])
def test_tuples_may_be_choices(address, tmp_path):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(64,), (64, 64), (8, 8, 8)])
        return (layers != (64, 64)) + abs(trial.suggest_float("x", -1, 1)) / 10

    study = new_study(storage=address and open_storage(address.format(tmp_path)), preset="ranks")
    study.optimize(objective, n_trials=50)
    assert sum(trial.value < 1 for trial in study.trials[-20:]) > 12


class Tagged(AsyncLMCMASampler):
    def __init__(self, tag):
        super().__init__(seed=1)
        self.tag = tag


def test_a_copy_of_a_subclass_keeps_its_attributes():
    for duplicate in (copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))):
        assert duplicate(Tagged("mine")).tag == "mine"


def test_recommend_is_the_best_trial_or_under_noise_a_better_estimate():
    study, rng = new_study("maximize"), np.random.default_rng(0)
    with pytest.raises(ValueError, match="must have a complete trial"):
        study.sampler.recommend(study)
    study.optimize(lambda t: -sphere(t) - t.suggest_int("k", 0, 3), n_trials=80)
    assert AsyncLMCMASampler().recommend(study) == study.best_params

    study = new_study(budget=2000)
    study.optimize(
        lambda t: sphere(t) + (t.suggest_categorical("c", "abc") != "b") + rng.normal(),
        n_trials=2000,
    )
    for sampler in (study.sampler, AsyncLMCMASampler()):
        params = sampler.recommend(study)
        assert params["c"] == "b"
        assert sphere(optuna.trial.FixedTrial(params)) < sphere(study.best_trial) / 3


@pytest.mark.slow
def test_two_hundred_flags_are_all_set():
    weights = np.random.default_rng(0).uniform(0.5, 2, 200)

    def wrong(trial):
        return weights @ [trial.suggest_categorical(f"f{i}", [True, False]) for i in range(200)]

    study = new_study()
    study.optimize(
        wrong, n_trials=3000, callbacks=[lambda study, trial: trial.value or study.stop()]
    )
    assert study.best_value == 0


@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.slow
def test_the_first_good_branch_does_not_lock_in(noise):
    rng = np.random.default_rng(0)

    def objective(trial):
        method = trial.suggest_categorical("method", ["adam", "rmsprop", "sgd"])
        rate = math.log10(trial.suggest_float("rate", 1e-6, 1, log=True))
        best, floor = {"adam": (-3.5, 0.2), "rmsprop": (-4.5, 0.3), "sgd": (-1, 0.1)}[method]
        if method == "sgd":
            floor += 2 * (trial.suggest_float("momentum", 0, 1) - 0.9) ** 2
        return floor + 0.2 * (rate - best) ** 2 + noise * rng.normal()

    studies = [new_study(seed=seed) for seed in range(10)]
    for study in studies:
        study.optimize(objective, n_trials=300)
    assert sum(study.best_params["method"] == "sgd" for study in studies) >= 6


def test_small_integer_spaces_are_not_repeated():
    study = new_study()
    study.optimize(lambda t: sum((t.suggest_int(f"k{i}", 0, 4) - 1) ** 2 for i in range(4)), 200)
    assert len(set(points(study))) > 160


@pytest.mark.parametrize(
    "pruner",
    [optuna.pruners.HyperbandPruner(1, 9), optuna.pruners.MedianPruner()],
    ids=["hyperband", "median"],
)
@pytest.mark.slow
def test_the_descent_works_although_a_pruner_stops_its_probes(pruner):
    def objective(trial):
        loss = sphere(trial, 6)
        for epoch in range(1, 10):
            trial.report(loss * (1 + 1 / epoch) + 2 / epoch, epoch)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    def best(seed):
        # Hyperband takes a trial's bracket from the study's name.
        sampler = AsyncLMCMASampler(seed=seed)
        study = optuna.create_study(study_name=str(seed), sampler=sampler, pruner=pruner)
        study.optimize(objective, n_trials=180)
        assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])
        return study.best_value

    assert np.median([best(seed) for seed in range(11, 16)]) < 1e-4
