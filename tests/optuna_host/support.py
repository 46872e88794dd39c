import optuna

from lmcma_plugins import AsyncLMCMASampler
from lmcma_plugins.optuna import suggest_array, trial_array


def new_study(direction="minimize", storage=None, pruner=None, **options):
    sampler = AsyncLMCMASampler(**{"seed": 1, **options})
    return optuna.create_study(sampler=sampler, direction=direction, storage=storage, pruner=pruner)


def join(study, **options):
    sampler = AsyncLMCMASampler(**options)
    return optuna.load_study(study_name=study.study_name, storage=study._storage, sampler=sampler)


def sphere(trial, n=5):
    return sum((trial.suggest_float(f"x{i}", -5, 5) - 1) ** 2 for i in range(n))


def points(study):
    return [tuple(trial.params.values()) for trial in study.get_trials(deepcopy=False)]


def points_off_the_optimum(study, array=False):
    """At the optimum, descents end on the very same floats."""
    trials = [trial for trial in study.trials if (trial.value or 0) > 1e-9]
    return [tuple(trial_array(t, "w") if array else t.params.values()) for t in trials]


def open_storage(address):
    if address.endswith(".log"):
        return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(address))
    if address.startswith("grpc:"):
        return optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=int(address[5:]))
    patient = {"connect_args": {"timeout": 120}} if address.startswith("sqlite") else {}
    return optuna.storages.RDBStorage(address, engine_kwargs=patient)


def small_mixed_objective(trial):
    return sphere(trial, 2) + abs(trial.suggest_int("k", 0, 9) - 2)


def array_objective(trial):
    return float(((suggest_array(trial, "w", -5, [4, 5, 6]) - 1) ** 2).sum())


def replica_of(study):
    return study.sampler._replica(study, study.ask()._cached_frozen_trial, catch_up=True)
