"""Several processes advance one Optuna search through a shared storage."""

import tempfile
from concurrent.futures import ProcessPoolExecutor

import optuna
from optuna.storages.journal import JournalFileBackend

from lmcma_plugins import AsyncLMCMASampler

optuna.logging.set_verbosity(optuna.logging.WARNING)


def objective(trial):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - 1) ** 2 for i in range(4))


def open_study(path):
    # Across machines, use a database URL as the storage.
    storage = optuna.storages.JournalStorage(JournalFileBackend(path))
    return optuna.create_study(
        study_name="shared", storage=storage, sampler=AsyncLMCMASampler(), load_if_exists=True
    )


def work(path):
    open_study(path).optimize(objective, n_trials=200)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(3) as pool:
        path = f"{folder}/study.log"
        study = open_study(path)
        list(pool.map(work, [path] * 3))
        print(f"best value {study.best_value:.1e} after {len(study.trials)} trials")
