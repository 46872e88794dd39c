import pickle
import shutil
import warnings

import nevergrad as ng
import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from lmcma_plugins.optuna import suggest_array
from tests.optuna_host.support import open_storage
from tests.pareto.support import BEST, is_front, spheres, two_floats, volume
from tests.support import FIXTURES, finish, start_python

DIRECTIONS = ["minimize", "maximize"]
optuna.logging.set_verbosity(optuna.logging.ERROR)


def mixed(trial):
    """The second objective is maximised, and a constraint cuts off a part of the front."""
    x = [trial.suggest_float("x", -2, 3), *suggest_array(trial, "rest", -2, 3, shape=2)]
    x.append(trial.suggest_int("count", -20, 30) / 10)
    extra = "abc".index(trial.suggest_categorical("kind", ["c", "b", "a"]))
    trial.set_user_attr("limit", x[0] - 0.8)
    first, second = spheres(x) + extra
    return 1e3 * first, -1e-2 * second


def new_sampler(**options):
    return AsyncLMCMASampler(constraints_func=lambda t: [t.user_attrs["limit"]], **options)


def front_of(study):
    return np.array([trial.values for trial in study.best_trials]) / [1e3, -1e-2]


def test_a_study_with_every_kind_of_parameter_and_a_constraint():
    study = optuna.create_study(directions=DIRECTIONS, sampler=new_sampler(seed=1, budget=600))
    study.optimize(mixed, 600)
    assert volume(front_of(study)) > 0.96 * BEST
    assert max(trial.params["x"] for trial in study.best_trials) <= 0.8
    with pytest.raises(ValueError, match=r"its front is study\.best_trials"):
        study.sampler.recommend(study)


def test_failed_pruned_and_enqueued_trials_and_a_parameter_that_comes_late():
    def objective(trial):
        x = [trial.suggest_float(f"x{i}", -2, 3) for i in range(2 + (trial.number > 20))]
        if trial.number % 7 == 3:
            raise optuna.TrialPruned if trial.number % 2 else ZeroDivisionError
        return tuple(spheres(x))

    def reached(seed):
        sampler = AsyncLMCMASampler(seed=seed)
        study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
        study.enqueue_trial({"x0": 3, "x1": 3})
        study.optimize(objective, 100, catch=ZeroDivisionError)
        return volume([t.values for t in study.trials[21:] if t.values])

    assert np.median([reached(seed) for seed in (1, 2, 3)]) > 0.87 * BEST


def test_a_space_of_choices_alone_and_one_with_branches():
    def choices(trial):
        picks = [trial.suggest_categorical(name, [0, 1, 2]) for name in "abc"]
        return picks[0] + picks[2], 2 - picks[0] + picks[1]

    def branches(trial):
        name = trial.suggest_categorical("branch", ["low", "high"])
        share = trial.suggest_int(name, 0, 1) + (name == "high")
        return share + trial.suggest_int("extra", 0, 5), 2 - share

    for objective in (choices, branches):
        sampler = AsyncLMCMASampler(seed=1, budget=1000, warn_independent_sampling=False)
        study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
        study.optimize(objective, 120)
        assert {tuple(trial.values) for trial in study.best_trials} == {(0, 2), (1, 1), (2, 0)}


@pytest.mark.slow
def test_processes_that_share_only_a_storage_advance_one_search(tmp_path):
    path = str(tmp_path / "study.log")
    study = optuna.create_study(study_name="s", directions=DIRECTIONS, storage=open_storage(path))
    script = f"""
import optuna
from tests.pareto.test_hosts import mixed, new_sampler, open_storage
storage, sampler = open_storage({path!r}), new_sampler(budget=600)
optuna.load_study(study_name="s", storage=storage, sampler=sampler).optimize(mixed, 200)
"""
    for worker in [start_python("-c", script) for _ in range(3)]:
        finish(worker)
    assert volume(front_of(study)) > 0.93 * BEST


def new_optimizer(budget=400, **options):
    optimizer = ng.optimizers.registry["AsyncLMCMA"](4, budget=budget, **options)
    optimizer.parametrization.random_state.seed(1)
    return optimizer


def losses(optimizer, *subset):
    return np.array([candidate.losses for candidate in optimizer.pareto_front(*subset)])


def test_nevergrad_gives_the_front_and_its_subsets_also_after_a_dump():
    optimizer = new_optimizer(num_workers=8)
    first = [optimizer.ask() for _ in range(8)]  # before the number of objectives is known
    for candidate in first:
        optimizer.tell(candidate, spheres(candidate.value).tolist())
    for step in range(390):
        optimizer = pickle.loads(pickle.dumps(optimizer)) if step == 200 else optimizer
        optimizer.tell(candidate := optimizer.ask(), spheres(candidate.value))
    front = optimizer.pareto_front()
    assert np.array_equal(losses(optimizer), [spheres(candidate.value) for candidate in front])
    assert is_front(losses(optimizer))
    assert volume(losses(optimizer)) > 0.98 * BEST
    assert len(optimizer._members) <= 1.1 * len(front) + 1
    for subset in ("random", "hypervolume", "loss-covering"):
        chosen = optimizer.pareto_front(3, subset, 2)
        assert len(chosen) == 3
        assert {c.uid for c in chosen} <= {c.uid for c in front}


def test_nevergrads_reference_limits_the_front_and_not_the_search():
    plain, limited = new_optimizer(150), new_optimizer(150)
    limited.tell(ng.p.MultiobjectiveReference(), [0.5, 0.5])
    for optimizer in (plain, limited):
        optimizer.minimize(spheres)
    whole = losses(plain)
    assert np.array_equal(losses(limited), whole[whole.max(axis=1) <= 0.5])
    assert 0 < len(losses(limited)) < len(whole)


def test_nevergrads_front_is_feasible_or_warns():
    optimizer = new_optimizer()
    optimizer.tell(optimizer.ask(), [0.0, 0.0], [1.0])
    with pytest.warns(ng.errors.FailedConstraintWarning, match="off by 1"):
        assert len(optimizer.pareto_front()) == 1
    optimizer.tell(optimizer.ask(), [np.nan, 0.0], [0.0])
    optimizer.tell(optimizer.ask(), [2.0, 3.0], [0.0])
    assert losses(optimizer).tolist() == [[2, 3]]


@pytest.mark.parametrize("version", ["v3", "v4"])  # in the first, the host kept the front
def test_a_stored_dump_keeps_its_front_and_goes_on(version):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimizer = ng.optimizers.base.Optimizer.load(FIXTURES / version / "nevergrad-front.pkl")
    before = losses(optimizer)
    optimizer.tell(candidate := optimizer.ask(), [9.0, 9.0])
    assert sorted(map(tuple, losses(optimizer))) == sorted(map(tuple, before))
    for _ in range(300):
        optimizer.tell(candidate := optimizer.ask(), spheres(candidate.value))
    assert volume(losses(optimizer)) > max(volume(before), 0.94 * BEST)


def test_a_stored_study_goes_on_in_its_subproblem(tmp_path):
    storage = open_storage(str(shutil.copy(FIXTURES / "v4" / "front.log", tmp_path)))
    sampler = AsyncLMCMASampler(budget=1000)
    study = optuna.load_study(study_name="front", storage=storage, sampler=sampler)
    assert sampler._replica(study, None).search.subproblem.serial == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study.optimize(two_floats, 60)
    assert volume([trial.values for trial in study.best_trials]) > 0.85 * BEST


@pytest.mark.slow
def test_ahead_of_the_hosts_own_methods():
    def volumes(run, peer, seeds):
        runs = (
            [RunSpec(**run, algorithm=name, seed=s) for s in seeds] for name in ("default", peer)
        )
        return [np.mean([execute(run)["best"] for run in each]) for each in runs]

    large = {"function": "zdt1-kinked", "n": 30, "host": "nevergrad", "budget": 3000}
    ours, theirs = volumes(large, "DE", [21])
    assert ours > max(theirs, 0.78)
    small = {"function": "loss-and-cost", "n": 9, "host": "optuna", "budget": 50}
    ours, theirs = volumes(small, "TPE", [21, 22, 23])
    assert ours > theirs


@pytest.mark.filterwarnings("ignore::nevergrad.common.errors.NevergradWarning")
def test_one_nan_stands_for_all_objectives_even_before_their_number_is_known():
    optimizer = ng.optimizers.registry["AsyncLMCMA"](3, budget=20)
    for loss in (float("nan"), [1.0, 2.0], float("nan"), [2.0, 1.0]):
        optimizer.tell(optimizer.ask(), loss)
    assert sorted(one.losses.tolist() for one in optimizer.pareto_front()) == [[1, 2], [2, 1]]
