"""Small studies with many workers, branches, and ranges that depend on other parameters."""

from collections import Counter
from statistics import median

import numpy as np
import pytest

from lmcma_plugins.optuna import suggest_array
from tests.optuna_host.support import new_study, replica_of


def run(study, objective, trials, workers=8):
    running = []
    for number in range(trials + workers):
        if number >= workers:
            study.tell(*running.pop(0))
        if number < trials:
            trial = study.ask()
            running.append((trial, objective(trial)))
    return study


def ascending(trial):
    marks = [0.0]
    for index in range(5):
        marks.append(trial.suggest_float(f"mark{index}", marks[-1], 6))
    return float(np.sum((marks[1:] - np.arange(1, 6)) ** 2))


def descending(trial):
    marks = [6.0]
    for index in range(5):
        marks.append(trial.suggest_float(f"mark{index}", 0, marks[-1]))
    return float(np.sum((marks[:0:-1] - np.arange(1, 6)) ** 2))


def test_trials_that_begin_at_once_fill_every_range_and_option():
    study = new_study()
    trials = [study.ask() for _ in range(24)][8:]
    for name in "abc":
        eighths = Counter(int(trial.suggest_float(name, 0, 8)) for trial in trials)
        assert eighths == dict.fromkeys(range(8), 2)
    assert Counter(t.suggest_categorical("d", "wxyz") for t in trials) == dict.fromkeys("wxyz", 4)


@pytest.mark.parametrize("options", [{"sigma0": 0.02}, {"budget": 5000}, {"preset": "ranks"}])
def test_a_local_or_a_long_search_begins_around_its_start(options):
    study = new_study(**options)
    values = [study.ask().suggest_float("a", -1, 1) for _ in range(64)]
    assert np.mean(np.abs(values) > 0.6) < 0.2


@pytest.mark.parametrize("seed", range(3))
def test_a_flat_branch_does_not_starve_one_that_is_better_in_a_part(seed):
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["plain", "fussy", "poor"])
        if kind != "fussy":
            return 1 + (kind == "poor") + 0.1 * (trial.suggest_float(kind, 0, 1) - 0.3) ** 2
        a, b = (trial.suggest_float(name, 0, 1) for name in "ab")
        return min(20 * ((a - 0.75) ** 2 + (b - 0.3) ** 2), 3)

    study = run(new_study(seed=seed), objective, 60)
    counts = Counter(trial.params["kind"] for trial in study.trials[:30])
    assert min(counts["plain"], counts["poor"]) >= 4
    assert counts["fussy"] >= 6
    assert study.best_value < 0.1


@pytest.mark.parametrize("objective", [ascending, descending])
def test_ordered_numbers_do_not_pile_up_at_one_end(objective):
    assert median(run(new_study(seed=seed), objective, 48).best_value for seed in range(5)) < 0.2


def test_a_start_may_fall_outside_a_range_that_earlier_draws_have_moved():
    x0 = {f"mark{index}": index + 1.0 for index in range(5)}
    study = run(new_study(x0=x0), ascending, 24)
    assert study.trials[0].params == x0


def test_an_array_start_may_do_so_too():
    def objective(trial):
        return suggest_array(trial, "w", trial.suggest_float("low", 0, 1), 2, shape=2).sum()

    study = run(new_study(x0={"low": 0.1, "w": [0.2, 0.3]}), objective, 16)
    assert study.trials[0].value == 0.5


def test_trial_zero_warns_if_a_drawn_parameter_excludes_its_start():
    with pytest.warns(UserWarning, match="mark4.*nearest"):
        params = run(new_study(x0={"mark4": 0.01}), ascending, 1, 1).trials[0].params
    assert params["mark4"] == params["mark3"]


def test_a_range_that_the_user_narrows_does_not_count_as_dependent():
    study = new_study()
    for high in (64, 32, 16, 8):
        study.optimize(lambda t, high=high: abs(t.suggest_float("a", 0, high) - 3), n_trials=10)
    assert min(trial.value for trial in study.trials[-8:]) < 0.3
    search = replica_of(study).search
    assert not search._state.history.relative_numbers("surrogate", search.space).size
