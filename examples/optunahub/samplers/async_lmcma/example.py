"""Thirty floats and four threads, with the sampler loaded as an OptunaHub package."""

from pathlib import Path

import optuna
import optunahub

# From the registry, this is optunahub.load_module("samplers/async_lmcma").
module = optunahub.load_local_module(
    "samplers/async_lmcma", registry_root=str(Path(__file__).resolve().parents[2])
)


def objective(trial: optuna.Trial) -> float:
    weights = module.suggest_array(trial, "weights", -5, 5, shape=30)
    return float(((weights - 1) ** 2).sum())


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=module.AsyncLMCMASampler(seed=1))
study.optimize(objective, n_trials=400, n_jobs=4)
print(f"best value {study.best_value:.3g}")
