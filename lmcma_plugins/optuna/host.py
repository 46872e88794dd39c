"""This module holds every use of Optuna's private API and of its attribute names."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.storages import BaseStorage, InMemoryStorage
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, Trial

from ..core import Array

_CONSTRAINTS = "constraints"


def identity(study: Study) -> tuple[BaseStorage, tuple[int, str]]:
    return study._storage, (study._study_id, study.study_name)


def trial_reader(study: Study) -> Callable[[int], FrozenTrial | None]:
    """Return a look-up of trials in the storage, since Hyperband's study shows only one bracket."""
    storage, study_id = study._storage, study._study_id
    if not isinstance(storage, InMemoryStorage):
        trials = storage.get_all_trials(study_id, deepcopy=False)
        if trials and trials[-1].number != len(trials) - 1:
            return {trial.number: trial for trial in trials}.get
        return lambda number: trials[number] if number < len(trials) else None

    # Here a look-up is free, while the list of all trials costs more as the study grows.
    def read(number: int) -> FrozenTrial | None:
        try:
            trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, number)
        except KeyError:
            return None
        return storage.get_trial(trial_id)

    return read


def write(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, key, value)


def write_all(study: Study, trial: FrozenTrial, values: Mapping[str, Any]) -> None:
    for key, value in values.items():
        write(study, trial, key, value)


def write_constraints(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    write(study, trial, _CONSTRAINTS, values)


def constraints(trial: FrozenTrial) -> Array | None:
    """Return the constraints, from Optuna 4's list and Optuna 5's named entries."""
    values: list[float] = []
    for key in sorted(key for key in trial.system_attrs if key.startswith(_CONSTRAINTS)):
        value = trial.system_attrs[key]
        if key == _CONSTRAINTS:
            # None says that the constraints function failed.
            values.extend([math.inf] if value is None else value)
        elif key.startswith(f"{_CONSTRAINTS}:"):
            values.append(value)
    return np.array(values, float) if values else None


def attributes(trial: BaseTrial) -> Mapping[str, Any]:
    if isinstance(trial, Trial):
        return trial.storage.get_trial_system_attrs(trial._trial_id)
    return trial.system_attrs if isinstance(trial, FrozenTrial) else {}


def fixed_params(trial: BaseTrial) -> dict[str, Any]:
    """Return the values that were enqueued, or given to a FixedTrial. Additions take effect."""
    if not isinstance(trial, Trial):
        return trial._params if isinstance(trial, FixedTrial) else {}
    own: dict[str, Any] = dict(trial._fixed_params)  # The storage may hold the same dict.
    trial._fixed_params = own
    return own


def unwrapped(trial: Any) -> Any:
    """Return the trial behind a proxy that forwards to it, such as Ray Tune passes."""
    owner = getattr(getattr(trial, "set_user_attr", None), "__self__", None)
    return owner if isinstance(owner, Trial) else trial


def fixed_by_sampler(trial: BaseTrial) -> Mapping[str, Any]:
    """Return the parameters that a `PartialFixedSampler` holds fixed."""
    return getattr(trial.study.sampler, "_fixed_params", {}) if isinstance(trial, Trial) else {}


def frozen(trial: Trial, sampled: bool) -> FrozenTrial:
    """Return the frozen trial. ``sampled`` makes the sampler draw, as a first suggestion would."""
    _ = sampled and trial.relative_params
    return trial._cached_frozen_trial


def retried_numbers(trial: FrozenTrial) -> list[int]:
    return list(trial.system_attrs.get("retry_history", ()))


def contains(distribution: BaseDistribution, value: Any) -> bool:
    try:
        return distribution._contains(distribution.to_internal_repr(value))
    except (TypeError, ValueError):
        return False
