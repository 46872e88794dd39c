"""The sampler keeps only the best parameters of a related task's trials."""

from __future__ import annotations

import math
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from ..core import checks
from . import array_record, host


def extremes_of(source_trials: Any) -> list[FrozenTrial]:
    """Return the trials of lowest and highest value, since the direction is not yet known."""
    trials = checks.entries("source_trials", source_trials)
    if not all(isinstance(trial, FrozenTrial) for trial in trials):
        raise TypeError(f"source_trials must be a study's trials, got {checks.show(source_trials)}")
    complete = [t for t in trials if t.state == TrialState.COMPLETE and len(t.values) == 1]
    complete = [trial for trial in complete if math.isfinite(trial.values[0])]
    if not complete:
        raise ValueError(
            "source_trials must hold a complete trial with one finite value, "
            f"got {checks.show(source_trials)}"
        )
    ranked = sorted(list(filter(_is_feasible, complete)) or complete, key=lambda t: t.values[0])
    return [ranked[0], ranked[-1]]


def _is_feasible(trial: FrozenTrial) -> bool:
    constraints = host.constraints(trial)
    return constraints is None or bool((constraints <= 0).all())


def params_of(trial: FrozenTrial) -> dict[str, Any]:
    """Return a trial's parameters, its arrays included."""
    attributes = trial.system_attrs
    return trial.params | {
        name: array_record.from_attributes(attributes, name, trial.number).values
        for name in array_record.names_in(attributes)
    }
