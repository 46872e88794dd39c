import logging
import math
from statistics import median

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.optuna import suggest_array
from tests.optuna_host.support import new_study, points, sphere


def recent(study, count=20):
    return median(trial.value for trial in study.get_trials(deepcopy=False)[-count:])


@pytest.mark.slow
def test_every_kind_of_number_reaches_an_optimum_on_its_bound(monkeypatch):
    def objective(trial):
        return (
            trial.suggest_float("low", 0.1, 0.7)
            - trial.suggest_float("high", -3, 1e3) / 1e3
            + math.log(trial.suggest_float("log", 1e-7, 3, log=True)) / 10
            - trial.suggest_float("step", -1, 1.4, step=0.3)
            + trial.suggest_int("int", -7, 20, step=3) / 10
            - math.log(trial.suggest_int("log int", 1, 500, log=True))
            + trial.suggest_int("single", 2, 2)
        )

    study = new_study()
    study.optimize(objective, n_trials=1)
    monkeypatch.setattr(study.sampler, "sample_independent", None)  # no silent fall-back
    study.optimize(objective, n_trials=1200)
    expected = {"low": 0.1, "high": 1e3, "log": 1e-7, "step": 1.4, "int": -7, "log int": 500}
    assert study.best_params == pytest.approx({**expected, "single": 2}, rel=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.slow
def test_integers_do_not_freeze_while_sigma_shrinks(seed):
    def objective(trial):
        whole = sum((trial.suggest_int(f"k{i}", 0, 100) - 11 * i - 1) ** 2 for i in range(8))
        small = abs(trial.suggest_int("log", 1, 1000, log=True) - 2)
        return 1e3 * sphere(trial, 4) + whole + small

    study = new_study(seed=seed)
    study.optimize(objective, n_trials=2200)
    assert study.best_value < 1e-3


@pytest.mark.parametrize("floats", [0, 4])
@pytest.mark.slow
def test_categoricals_are_optimised(floats):
    def objective(trial):
        picks = [trial.suggest_categorical(f"c{i}", [None, "a", 2, 3.5, "e"]) for i in range(10)]
        return sum(pick != "a" for pick in picks) + sphere(trial, floats)

    study = new_study()
    study.optimize(objective, n_trials=900)
    assert study.best_value < 1e-3


def test_conditional_parameters_are_searched_with_the_shared_ones():
    def objective(trial):
        branch = trial.suggest_categorical("branch", ["a", "b", "c"])
        return sphere(trial) + (trial.suggest_float(branch, -3, 3) - 2) ** 2 + 9 * (branch != "b")

    study = new_study()
    study.optimize(objective, n_trials=900)
    assert study.best_value < 1e-5


@pytest.mark.parametrize("change", ["add", "drop", "widen", "move"])
@pytest.mark.parametrize("preset", ["default", "ranks"])
@pytest.mark.slow
def test_a_changed_space_keeps_the_progress_of_the_rest(change, preset):
    def objective(trial, high=2, low=-2):
        return (
            sphere(trial) + (trial.suggest_float("y", low, high) - 3) ** 2 - (3 - min(high, 3)) ** 2
        )

    later = {
        "add": lambda trial: objective(trial) + (trial.suggest_float("a", -5, 5) - 2) ** 2,
        "drop": sphere,
        "widen": lambda trial: objective(trial, high=6),
        "move": lambda trial: objective(trial, low=2.5, high=9),
    }[change]
    # By then the search has converged, and has not yet restarted to look for other optima.
    study, before = new_study(preset=preset), 400 if preset == "ranks" else 215
    study.optimize(objective, n_trials=before)
    study.optimize(later, n_trials=800 if preset == "ranks" else 200)
    after = study.get_trials(deepcopy=False)[before:]
    # The first trial shows the change. None shows a dropped parameter, so restarts go on.
    if (preset, change) != ("default", "drop"):
        assert max(abs(t.params[f"x{i}"] - 1) for t in after[1:30] for i in range(5)) < 0.1
    assert min(trial.value for trial in after) < 1e-4


def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        low = trial.suggest_float("low", -4, 4)
        return sphere(trial, 3) + low**2 + (trial.suggest_float("y", low, 5) - 2) ** 2

    study = new_study()
    study.optimize(objective, n_trials=700)
    assert study.best_value < 1e-6


def test_trial_zero_honours_x0_and_the_search_starts_there():
    x0 = {"x0": -4.25, "x1": np.float32(4), "k": 7, "c": "b"}
    study = new_study(x0=x0, sigma0=0.001)
    study.optimize(
        lambda t: sphere(t, 2) + t.suggest_int("k", 0, 9) + len(t.suggest_categorical("c", "abc")),
        n_trials=10,
    )
    assert study.trials[0].params == x0
    assert all(abs(trial.params["x0"] + 4.25) < 0.2 for trial in study.trials)


def test_an_x0_out_of_range_is_named():
    with pytest.raises(ValueError, match=r"x0\['x0'\] must lie in .*got 9"):
        new_study(x0={"x0": 9}).optimize(sphere, n_trials=1)


@pytest.mark.parametrize("way", ["enqueue", "add", "other sampler", "copied study"])
def test_earlier_results_warm_start_the_search(way):
    warm, cold = new_study(sigma0=0.02), new_study(sigma0=0.02)
    good = {f"x{i}": 1.05 for i in range(5)}
    if way == "enqueue":
        warm.enqueue_trial(good)
    elif way == "add":
        space = dict.fromkeys(good, FloatDistribution(-5, 5))
        warm.add_trial(optuna.create_trial(params=good, distributions=space, value=0.0125))
    elif way == "other sampler":
        ours, warm.sampler = warm.sampler, optuna.samplers.TPESampler(seed=1)
        warm.optimize(sphere, n_trials=150)
        warm.sampler = ours
    else:
        other = new_study(seed=2)
        other.optimize(sphere, n_trials=200)
        warm.add_trials(other.trials[100:])
    for study in (warm, cold):
        study.optimize(sphere, n_trials=12)
    assert recent(warm, 10) < recent(cold, 10) / 3


def test_partly_enqueued_and_out_of_range_trials_are_taken_as_they_ran():
    study = new_study()
    study.optimize(sphere, n_trials=20)
    study.enqueue_trial({"x0": 1.0})
    study.enqueue_trial({"x1": 50.0})
    with pytest.warns(UserWarning, match="out of range"):
        study.optimize(sphere, n_trials=500)
    assert study.best_value < 1e-6


def test_maximising_the_negative_is_the_same_search():
    low, high = new_study(), new_study("maximize")
    low.optimize(sphere, n_trials=150)
    high.optimize(lambda trial: -sphere(trial), n_trials=150)
    assert points(low) == points(high)


@pytest.mark.parametrize("outcome", ["prune", "raise", "nan", "inf"])
@pytest.mark.parametrize("preset", ["default", "ranks"])
@pytest.mark.slow
def test_bad_outcomes_steer_the_search_away(outcome, preset):
    def objective(trial):
        value = sphere(trial)
        if trial.params["x0"] > 0.5:
            return value
        if outcome in ("nan", "inf"):
            return float(outcome)
        raise optuna.TrialPruned if outcome == "prune" else KeyError

    study = new_study(x0={"x0": -1.0}, preset=preset)
    study.optimize(objective, n_trials=500 if preset == "ranks" else 250, catch=(KeyError,))
    good = [point[0] > 0.5 for point in points(study)]
    # The default converges early, and its restarts try the bad half again.
    assert all(good[-100:]) if preset == "ranks" else sum(good) >= 0.8 * len(good)
    assert study.best_value < 1e-4


@pytest.mark.parametrize("way", ["function", "method"])
def test_constraints_rank_feasible_points_first(way):
    if way == "method" and not hasattr(optuna.Trial, "set_constraint"):
        pytest.skip("set_constraint needs Optuna 5")

    def objective(trial):
        value = sphere(trial, 4)
        if way == "method":
            trial.set_constraint("sum", sum(trial.params.values()) + 4)
        return value

    function = (lambda trial: [sum(trial.params.values()) + 4]) if way == "function" else None
    study = new_study(constraints_func=function)
    study.optimize(objective, n_trials=900)
    feasible = [trial.value for trial in study.trials if sum(trial.params.values()) <= -4]
    assert min(feasible) == pytest.approx(16, abs=0.01)


def test_hyperband_brackets_share_one_search():
    def objective(trial):
        value = sphere(trial)
        for step in range(9):
            trial.report(value * (1 + 1 / (step + 1)), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = optuna.create_study(
        study_name="brackets depend on the name",
        sampler=AsyncLMCMASampler(seed=1),
        pruner=optuna.pruners.HyperbandPruner(1, 9),
    )
    study.optimize(objective, n_trials=450)
    assert study.get_trials(states=[optuna.trial.TrialState.PRUNED])
    assert study.best_value < 1e-3


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_partial_fixed_sampler_fixes_only_while_it_is_there():
    study = new_study()
    ours = study.sampler
    study.sampler = optuna.samplers.PartialFixedSampler({"x0": 3.0}, ours)
    study.optimize(sphere, n_trials=400)
    assert study.best_value == pytest.approx(4, abs=1e-4)
    study.sampler = ours
    study.optimize(sphere, n_trials=900)
    assert study.best_value < 1e-3


def test_a_new_parameter_goes_to_the_independent_sampler_with_one_warning(caplog, monkeypatch):
    class Edge(optuna.samplers.RandomSampler):
        def sample_independent(self, study, trial, name, distribution):
            return distribution.high

    monkeypatch.setattr(logging.getLogger("optuna"), "propagate", True)
    caplog.set_level(logging.WARNING, "optuna")
    for warn in (True, False):
        study = new_study(independent_sampler=Edge(), warn_independent_sampling=warn)
        study.optimize(lambda trial: sphere(trial, 1), n_trials=3)
        assert [study.ask().suggest_float("late", 0, 7) for _ in range(2)] == [7, 7]
    assert len({id(entry) for entry in caplog.records if "'late' is new" in entry.message}) == 1


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("x0", 3), ("sigma0", 0), ("seed", 0.5), ("independent_sampler", "tpe")],
        *[("constraints_func", 4), ("preset", "x"), ("warn_independent_sampling", None)],
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=f"^{name} .*{value}"):
        AsyncLMCMASampler(**{name: value})


@pytest.mark.parametrize("as_array", [False, True])
def test_a_range_that_dwarfs_the_start_sets_no_step(as_array):
    def objective(trial):
        if as_array:
            x = suggest_array(trial, "x", 0, 1e9, shape=2)
        else:
            x = np.array([trial.suggest_float(name, 0, 1e9) for name in "ab"])
        return float(np.sum(np.tanh(x - 1) ** 2))

    x0 = {"x": np.array([2.0, 3.0])} if as_array else {"a": 2.0, "b": 3.0}
    study = optuna.create_study(sampler=AsyncLMCMASampler(x0=x0, seed=1))
    for trial in [study.ask() for _ in range(4)]:
        study.tell(trial, objective(trial))
    assert max(trial.value for trial in study.trials) < 2
    study.optimize(objective, n_trials=80)
    assert study.best_value < 1e-9
