import json

import numpy as np
import optuna
import pytest
from optuna.trial import FixedTrial, TrialState

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.optuna import suggest_array, trial_array
from tests.optuna_host.support import join, new_study, open_storage, replica_of

GOAL = np.linspace(-1, 6, 6).reshape(2, 3)  # the last is beyond its bound
HIGH = np.array([5, 5, 5.5])


def objective(trial):
    w = suggest_array(trial, "w", -5, HIGH, shape=(2, 3))
    decay = trial.suggest_float("decay", 1e-5, 1, log=True)
    return float(((w - GOAL) ** 2).sum()) - 0.25 + (np.log10(decay) + 2 + w[0, 0] + 1) ** 2


@pytest.mark.parametrize(("preset", "trials"), [("default", 300), ("ranks", 1200), ("paper", 1500)])
@pytest.mark.slow
def test_arrays_and_ordinary_parameters_are_one_search(preset, trials):
    study = new_study(preset=preset)
    study.optimize(objective, n_trials=trials)
    assert study.best_value < 1e-6
    assert study.best_params.keys() == {"decay"}
    params = AsyncLMCMASampler(preset=preset).recommend(study)
    assert np.array_equal(params["w"], trial_array(study.best_trial, "w"))
    assert objective(FixedTrial(params)) == objective(study.best_trial) == study.best_value


def test_a_replica_rebuilds_the_same_candidates():
    study = new_study(preset="ranks")
    study.optimize(objective, n_trials=300)
    live, late = replica_of(study).search, replica_of(join(study, preset="ranks")).search
    assert late.sigma == pytest.approx(live.sigma, rel=1e-9)
    np.testing.assert_allclose(late.mean, live.mean, atol=1e-9)


@pytest.mark.parametrize("address", [None, "sqlite:///{}/db", "{}/study.log"])
def test_a_trial_keeps_exactly_what_the_objective_saw(address, tmp_path):
    study, seen = new_study(storage=address and open_storage(address.format(tmp_path))), []

    def twice(trial):
        seen.append(suggest_array(trial, "w", -5, 5, shape=7))
        suggest_array(trial, "w", -5, 5, shape=7)[:] = 0
        assert np.array_equal(suggest_array(trial, "w", -5, 5, shape=7), trial_array(trial, "w"))
        return float(seen[-1] @ seen[-1])

    study.optimize(twice, n_trials=30)
    target = optuna.storages.InMemoryStorage()
    optuna.copy_study(
        from_study_name=study.study_name, from_storage=study._storage, to_storage=target
    )
    copied = optuna.load_study(study_name=None, storage=target, sampler=AsyncLMCMASampler())
    assert np.array_equal([trial_array(trial, "w") for trial in copied.trials], seen)
    copied.optimize(twice, n_trials=40)
    assert copied.best_value < 1e-10


def test_x0_and_enqueued_arrays_are_used():
    study = new_study(x0={"w": GOAL / 2}, sigma0=0.001)
    study.optimize(objective, n_trials=3)
    study.enqueue_trial({"w": GOAL.clip(max=5).tolist()})
    study.optimize(objective, n_trials=4)
    arrays = [trial_array(trial, "w") for trial in study.trials]
    assert np.array_equal(arrays[0], GOAL / 2)
    np.testing.assert_allclose(arrays[2], GOAL / 2, atol=0.2)
    assert np.array_equal(arrays[3], GOAL.clip(max=5))
    assert np.array_equal(study.sampler.recommend(study)["w"], trial_array(study.best_trial, "w"))


@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::optuna.exceptions.ExperimentalWarning"
)
def test_a_retry_gets_the_same_array():
    study = new_study()
    study.optimize(objective, n_trials=10)
    objective(lost := study.ask())
    study._storage.set_trial_state_values(lost._trial_id, TrialState.FAIL)
    optuna.storages.RetryFailedTrialCallback()(study, study.trials[lost.number])
    study.optimize(objective, n_trials=1)
    assert np.array_equal(trial_array(study.trials[-1], "w"), trial_array(lost, "w"))
    assert replica_of(study).search.evaluations == 11


def test_pruning_constraints_and_an_array_that_comes_and_goes():
    def pruned(trial):
        w = suggest_array(trial, "w", -5, 5, shape=3)
        if w[1] > 2:
            raise optuna.TrialPruned
        extra = suggest_array(trial, "extra", 0, 1, shape=2).sum() if trial.number % 7 == 3 else 0
        return float(((w - 1) ** 2).sum()) + 1e-9 * extra

    study = new_study(constraints_func=lambda trial: [trial_array(trial, "w")[0]])
    study.optimize(pruned, n_trials=500)
    assert study.sampler.recommend(study)["w"] == pytest.approx([0, 1, 1], abs=0.02)


def test_another_sampler_gets_ordinary_parameters():
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(1))
    study.enqueue_trial({"w": (GOAL / 2).tolist()})
    study.optimize(objective, n_trials=3)
    assert np.array_equal(trial_array(study.trials[0], "w"), GOAL / 2)
    assert trial_array(study.trials[2], "w")[1, 2] == study.trials[2].params["w[1,2]"]


@pytest.mark.parametrize("n", [1000, 10_000])
def test_a_trial_takes_twelve_bytes_a_coordinate(n):
    study, high = new_study(sigma0=0.4), np.linspace(1, 5, n)
    study.optimize(lambda trial: suggest_array(trial, "w", -5, high).sum(), n_trials=30)
    sizes = [len(json.dumps(value)) for value in study.trials[-1].system_attrs.values()]
    assert 10 * n < sum(sizes) <= 12 * n + 2000
    assert max(sizes) < 60_000
    assert replica_of(join(study)).search.evaluations == 30


def test_a_damaged_array_is_named():
    study = new_study()
    study.optimize(objective, n_trials=10)
    trials = study.trials
    trials[5].system_attrs["lmcma:array[w]"]["data"] += "AAAA"
    with pytest.raises(ValueError, match="array 'w' of trial 5 is damaged"):
        trial_array(trials[5], "w")
    with pytest.raises(KeyError, match=r"has \['w'\], got 'v'"):
        trial_array(trials[5], "v")
    (copied := new_study()).add_trials(trials)
    with pytest.warns(UserWarning, match="array 'w' of trial 5 is damaged"):
        copied.optimize(objective, n_trials=300)
    assert copied.best_value < 1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shape": (3, 2), "high": 5}, r"shape of 'w' must stay \(2, 3\) .*got \(3, 2\)"),
        ({"shape": (2, 4)}, r"must fit the shape \(2, 4\)"),
        ({"shape": (1000, 1000), "high": 5}, r"1 to 100,000 elements, got \(1000, 1000\)"),
        ({"shape": None, "high": 5}, "shape of 'w' must have"),
        ({"low": 9}, "low of 'w' must be finite and at most high, got 9"),
        ({"high": np.inf}, "high of 'w' must be finite, got inf"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    study = new_study()
    study.optimize(objective, n_trials=2)
    with pytest.raises(ValueError, match=message):
        suggest_array(study.ask(), "w", **{"low": -5, "high": HIGH, "shape": (2, 3), **arguments})
