"""Small studies with stray values, branches, and options that each have their own best numbers."""

from collections import Counter

import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMASampler


def study_of(objective, trials, seed):
    study = optuna.create_study(sampler=AsyncLMCMASampler(seed=seed))
    study.optimize(objective, trials)
    return study


def floats(trial):
    return np.array([trial.suggest_float(name, 0, 1) for name in "abc"])


def test_stray_bad_values_cost_little():
    def excess(seed):
        rng = np.random.default_rng(seed)
        centre = rng.uniform(0.2, 0.8, 3)

        def objective(trial):
            return np.sum((floats(trial) - centre) ** 2) + 30 * (rng.random() < 0.2)

        return study_of(objective, 32, seed).best_value

    assert np.median([excess(seed) for seed in range(7)]) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_branch_without_floats_is_not_run_again_and_again(seed):
    def objective(trial):
        if trial.suggest_categorical("model", ["linear", "tree"]) == "linear":
            return 2 + trial.suggest_float("penalty", -1, 1) ** 2
        depth, leaf = trial.suggest_int("depth", 1, 12), trial.suggest_int("leaf", 5, 50, step=5)
        return abs(depth - 4) / 10 + abs(leaf - 20) / 100

    study = study_of(objective, 90, seed)
    counts = Counter(tuple(trial.params.items()) for trial in study.trials)
    assert (study.best_value, max(counts.values()) <= 4, len(counts) > 78) == (0, True, True)


@pytest.mark.slow
def test_the_best_option_is_found_although_each_has_its_own_numbers():
    def best_option(seed):
        rng = np.random.default_rng(seed)
        centres, costs = rng.uniform(0.1, 0.9, (4, 3)), 0.03 * rng.permutation(4)

        def objective(trial):
            option = trial.suggest_categorical("option", range(4))
            distance = np.sum((floats(trial) - centres[option]) ** 2)
            return costs[option] + distance + 0.002 * rng.normal()

        return costs[study_of(objective, 65, seed).best_params["option"]] == 0

    assert sum(map(best_option, range(8))) >= 7
