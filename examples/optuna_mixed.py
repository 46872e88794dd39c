"""One Optuna sampler for floats, log scales, integers and categories."""

import math

import optuna

from lmcma_plugins import AsyncLMCMASampler


def objective(trial):
    weights = [trial.suggest_float(f"w{i}", -5, 5) for i in range(5)]
    rate = trial.suggest_float("rate", 1e-5, 1, log=True)
    depth = trial.suggest_int("depth", 1, 40)
    kind = trial.suggest_categorical("kind", ["plain", "gated", "wide"])
    smooth = sum((w - 1) ** 2 for w in weights) + (math.log10(rate) + 3) ** 2
    return smooth + abs(depth - 7) + (kind != "gated")


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=AsyncLMCMASampler(seed=1))
study.optimize(objective, n_trials=1000)
print(f"best value {study.best_value:.1e} at {study.best_params}")
