"""Warm starts hold whatever came first, and an array behaves as the same floats would."""

from collections import deque

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.optuna import suggest_array, trial_array
from tests import support
from tests.optuna_host.support import join, new_study, sphere


def on_array(low=-5, high=5, shape=6):
    return lambda trial: support.sphere(suggest_array(trial, "w", low, high, shape=shape))


def values_of(trials):
    return [trial.value for trial in trials]


@pytest.mark.parametrize("objective", [sphere, on_array()], ids=["floats", "array"])
@pytest.mark.parametrize(
    "first", ["added", "queued", "sampled", TrialState.FAIL, TrialState.PRUNED]
)
def test_source_trials_are_tried_whatever_came_first(first, objective):
    (old := new_study()).optimize(objective, 90)
    study = new_study(source_trials=old.trials)
    if first == "added":
        study.add_trial(max(old.trials, key=lambda trial: trial.value))
    elif first == "sampled":
        join(study).optimize(objective, 1)
    elif first == "queued":
        study.enqueue_trial({"w": [-4.0] * 6, **{f"x{i}": -4.0 for i in range(5)}})
        study.optimize(objective, 1)
    else:
        objective(trial := study.ask())
        study.tell(trial, state=first)
    for _ in range(4):  # each by a worker that has just joined
        join(study, source_trials=old.trials).optimize(objective, 1)
    assert values_of(study.trials[1:]).count(old.best_value) == 1


def test_source_trials_leave_a_space_of_choices_its_search():
    def misses(trial, shift):
        return sum(trial.suggest_categorical(f"c{i}", range(3)) != (i < shift) for i in range(30))

    (old := new_study()).optimize(lambda trial: misses(trial, 0), 250)
    (study := new_study(source_trials=old.trials)).optimize(lambda trial: misses(trial, 5), 250)
    assert study.best_value <= 1
    assert np.mean(values_of(study.trials[-50:])) < 5


def test_an_array_whose_range_follows_another_parameter():
    def objective(trial):
        top = trial.suggest_float("top", 2, 9)
        return on_array(-top, top, 4)(trial) + (top - 3) ** 2

    (study := new_study()).optimize(objective, 250)
    assert study.best_value < 1e-4
    assert all(abs(trial_array(t, "w")).max() <= t.params["top"] for t in study.trials)


def test_an_array_that_another_sampler_drew_is_searched_on():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(1))
    study.optimize(on_array(shape=(2, 2)), 40)
    ours = join(study, seed=1)
    ours.optimize(on_array(shape=(2, 2)), 40)
    assert np.median(values_of(ours.trials[40:45])) < 2 * min(values_of(ours.trials[:40]))
    fresh = join(study)
    assert fresh.sampler.recommend(fresh)["w"] == pytest.approx(np.ones((2, 2)), abs=1e-3)


def test_trials_copied_without_the_one_that_has_the_bounds_count():
    objective = on_array(-5 - np.arange(6.0))
    (old := new_study()).optimize(objective, 100)
    (study := new_study(seed=2)).add_trials(old.trials[60:])
    assert support.sphere(study.sampler.recommend(study)["w"]) == study.best_value
    study.optimize(objective, 1)
    assert study.sampler._replica(study, None).search.evaluations == 41


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("fixed", [{"w": [1.0, 1.0, 1.0]}, {"x0": 1.0}])
def test_an_array_under_a_partly_fixed_sampler(fixed):
    sampler = optuna.samplers.PartialFixedSampler(fixed, AsyncLMCMASampler(seed=1))
    study = optuna.create_study(sampler=sampler)
    study.optimize(lambda trial: on_array(shape=3)(trial) + sphere(trial, 2), 100)
    assert study.best_value < 1e-3
    if "w" in fixed:
        assert all(trial_array(trial, "w").tolist() == fixed["w"] for trial in study.trials)


def test_an_array_through_a_stand_in_for_the_trial():
    class StandIn:
        def __init__(self, trial):
            self.trial = trial

        def __getattr__(self, name):
            return getattr(self.trial, name)

    (study := new_study()).optimize(lambda trial: on_array(shape=3)(StandIn(trial)), 80)
    assert study.sampler.recommend(study)["w"] == pytest.approx(np.ones(3), abs=1e-4)


def test_a_trial_shows_a_summary_of_its_array():
    (study := new_study(x0={"w": np.arange(10.0).reshape(2, 5) / 2})).optimize(
        on_array(shape=(2, 5)), 1
    )
    summary = "2 x 5 from 0 to 4.5: 0, 0.5, 1, 1.5, 2, 2.5, 3, 3.5, ..."
    assert study.trials[0].user_attrs == {"w (array)": summary}


@pytest.mark.parametrize("violation", [0.0, 0.1])
def test_recommend_takes_a_finished_trial_over_any_pruned_one(violation):
    def objective(trial):
        value = sphere(trial, 1)
        if trial.number == 2:
            raise optuna.TrialPruned
        return value

    study = new_study(constraints_func=lambda t: [violation if t.number == 2 else 9 + t.number])
    study.optimize(objective, 6)
    with pytest.warns(UserWarning, match="off by 9"):
        assert study.sampler.recommend(study) == study.trials[0].params


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_trials_that_were_pre_empted_and_told_fail_do_not_mislead(seed):
    study, running = new_study(seed=seed), deque()
    for done in range(1, 301):
        while len(running) < 8:
            running.append((trial := study.ask(), sphere(trial, 8)))
        study.tell(*running.popleft())
        while running and not done % 20:
            study.tell(running.pop()[0], state=TrialState.FAIL)
    assert study.best_value < 1e-8
