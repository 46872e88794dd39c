"""Several samplers on one storage, and the records that tie them together."""

import json
import pickle
from statistics import median

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.optuna.record import KEY
from tests.optuna_host.support import (
    join,
    new_study,
    open_storage,
    points,
    points_off_the_optimum,
    replica_of,
    sphere,
)
from tests.support import valley


def trials_to_target(seed, separate, preset, objective):
    first, rng = new_study(seed=seed, preset=preset), np.random.default_rng(seed)
    workers = [
        join(first, seed=100 * seed + i, preset=preset) if separate else first for i in range(8)
    ]
    running = {}
    for count in range(5000):
        for index in set(range(8)) - running.keys():
            if separate and rng.random() < 0.01:
                workers[index] = join(first, seed=count, preset=preset)
            trial = workers[index].ask()
            running[index] = (count + 8 * rng.lognormal(0, 0.5), trial, objective(trial))
        index = min(running, key=lambda i: running[i][0])
        _, trial, value = running.pop(index)
        workers[index].tell(trial, value)
        if value < 1e-7:
            return count
    raise AssertionError("no convergence")


@pytest.mark.parametrize(
    ("preset", "objective"),
    [
        ("ranks", lambda trial: sphere(trial, 12)),
        ("default", lambda trial: valley([trial.suggest_float(f"x{i}", -5, 5) for i in range(20)])),
    ],
)
@pytest.mark.slow
def test_eight_workers_replaced_as_they_run_match_one_sampler(preset, objective):
    one, eight = (
        median(trials_to_target(s, apart, preset, objective) for s in (1, 2, 3))
        for apart in (False, True)
    )
    assert eight <= 1.2 * one


def test_a_late_joiner_uses_each_finished_trial_once_and_agrees():
    study, rng, running = new_study(preset="ranks"), np.random.default_rng(0), []
    for _ in range(400):
        running += [(t := study.ask(), sphere(t)) for _ in range(6 - len(running))]
        study.tell(*running.pop(rng.integers(6)))
    live, late = (replica_of(s).search._state.es.rule for s in (study, join(study, preset="ranks")))
    assert live._results == late._results == 400
    assert late.sigma == pytest.approx(live.sigma, rel=1e-9)
    assert np.linalg.norm(late.mean - live.mean) < 3 * live.sigma


@pytest.mark.slow
def test_replicas_follow_each_other_through_restarts():
    first = new_study()
    workers = [first, join(first), join(first)]
    for turn in range(1800):
        workers[turn % 3].optimize(lambda trial: 1 + sphere(trial, 2), n_trials=1)
    epochs = [
        replica_of(study).search._state.es.rule.restart_index for study in (*workers, join(first))
    ]
    assert min(epochs) == max(epochs) >= 1


def test_n_jobs_works_with_no_arguments():
    study = optuna.create_study(sampler=AsyncLMCMASampler())
    study.optimize(sphere, n_trials=1300, n_jobs=4)
    assert study.best_value < 1e-5


def test_a_trial_may_be_told_by_another_worker():
    asker = new_study()
    teller = join(asker)
    for _ in range(100):
        trial = asker.ask()
        teller.tell(trial.number, sphere(trial))
    alone = new_study()
    alone.optimize(sphere, n_trials=100)
    assert points(asker) == points(alone)


def test_no_point_repeats_among_workers_with_one_seed():
    first = new_study(seed=7)
    for _ in range(3):
        copied = join(first)
        copied.sampler = pickle.loads(pickle.dumps(first.sampler))
        for _ in range(10):
            asked = [(study, study.ask()) for study in (first, copied, join(first, seed=7))]
            for study, trial, value in [(s, t, sphere(t)) for s, t in asked]:
                study.tell(trial, value)
    distinct = points_off_the_optimum(first)
    assert len(set(distinct)) == len(distinct) > 30


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.slow
def test_trials_may_be_sampled_long_after_they_got_their_numbers(seed):
    first, rng = new_study(), np.random.default_rng(seed)
    workers = [join(first, seed=1) for _ in range(3)]
    for _ in range(10):
        asked = [(study := workers[i], study.ask()) for i in rng.integers(3, size=10)]
        for study, trial in reversed(asked):
            study.tell(trial, sphere(trial, 2))
    distinct = points_off_the_optimum(first)
    assert len(set(distinct)) == len(distinct) > 10
    assert first.best_value < 1e-8


def test_one_sampler_keeps_two_studies_apart_and_a_seed_repeats():
    alone, first = new_study(), new_study()
    alone.optimize(sphere, n_trials=60)
    others = [optuna.create_study(sampler=first.sampler, storage=s) for s in (None, first._storage)]
    for _ in range(60):
        first.optimize(sphere, n_trials=1)
        for other in others:
            other.optimize(lambda trial: -sphere(trial, 3), n_trials=1)
    assert points(first) == points(alone)


def test_a_study_deleted_and_made_again_starts_afresh(tmp_path):
    storage, sampler = open_storage(f"sqlite:///{tmp_path}/db"), AsyncLMCMASampler(seed=1)
    runs = []
    for _ in range(2):
        study = optuna.create_study(study_name="same", storage=storage, sampler=sampler)
        study.optimize(lambda trial: sphere(trial, 2), n_trials=8)
        runs.append(points(study))
        optuna.delete_study(study_name="same", storage=storage)
    assert runs[0] == runs[1]


@pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::optuna.exceptions.ExperimentalWarning"
)
def test_a_lost_trial_does_not_count_but_its_retry_does():
    study = new_study()
    study.optimize(sphere, n_trials=30)
    lost = study.ask()
    sphere(lost)
    study._storage.set_trial_state_values(lost._trial_id, TrialState.FAIL)  # as a heartbeat does
    assert replica_of(study).search.evaluations == 30
    optuna.storages.RetryFailedTrialCallback()(study, study.trials[lost.number])
    study.optimize(sphere, n_trials=1)
    assert study.trials[-1].params == lost.params
    assert replica_of(study).search.evaluations == 31


@pytest.mark.parametrize("n", [1, 100, 6000])
def test_the_record_is_small_strict_json(n):
    study = new_study()
    study.optimize(lambda trial: sphere(trial, n), n_trials=3 if n > 100 else 30)
    attributes = study.trials[-1].system_attrs
    sizes = [len(json.dumps(value, allow_nan=False)) for value in attributes.values()]
    assert 13 * n < sum(sizes) <= 16 * n + 512
    assert max(sizes) <= 60_000
    assert replica_of(join(study)).search.evaluations == len(study.trials) - 1


def copy_with_records(study, change):
    copied = new_study()
    for trial in study.trials:
        if trial.number in (20, 25):
            trial.system_attrs[KEY] = change(trial.system_attrs[KEY])
        copied.add_trial(trial)
    return copied


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: "junk",
        lambda record: None,
        lambda record: {"version": 1},
        lambda record: {**record, "data": record["data"][:-8]},
        lambda record: {**record, "data": record["data"].swapcase()},
        lambda record: {**record, "sources": [-3, "x"]},
        lambda record: {**record, "parts": 2},
    ],
)
@pytest.mark.slow
def test_damaged_records_give_one_warning_and_count_as_outside_results(damage):
    study = new_study()
    study.optimize(sphere, n_trials=30)
    copied = copy_with_records(study, damage)
    with pytest.warns(UserWarning, match="trial 20 is damaged") as caught:
        copied.optimize(sphere, n_trials=400)
    assert len(caught) == 1
    assert replica_of(copied).search.evaluations == 430
    assert copied.best_value < 1e-4


def test_a_newer_record_asks_for_an_upgrade_every_time():
    study = new_study()
    study.optimize(sphere, n_trials=30)
    copied = copy_with_records(study, lambda record: {"version": 6})
    for _ in range(2):
        with pytest.raises(ValueError, match=r"trial 20 has format version 6.*upgrade"):
            copied.optimize(sphere, n_trials=1)


@pytest.mark.slow
def test_workers_that_run_one_trial_each_do_as_well_as_one_that_lasts():
    def objective(trial):
        option = trial.suggest_categorical("option", [0, 1])
        return 1 - option + valley([trial.suggest_float(f"x{i}", -5, 5) + option for i in range(3)])

    lasting, first = new_study(seed=3), new_study(seed=3)
    lasting.optimize(objective, n_trials=160)
    for _ in range(160):
        join(first, seed=3).optimize(objective, n_trials=1)
    assert max(lasting.best_value, first.best_value) < 1e-8
