"""A study of any sampler can be read as a log."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from optuna import Study
from optuna.distributions import CategoricalDistribution
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from ..core import Array
from ..logs.columns import PRUNED, Log
from . import array_record, host, record, residual_record, seeds
from .blobs import DamagedRecordError

_FAILURES = {TrialState.COMPLETE: "", TrialState.PRUNED: PRUNED, TrialState.FAIL: "failed"}


def log_of(study: Study) -> Log:
    """Return a row for each finished trial, in the order of their numbers."""
    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
    count, objectives = len(trials), len(study.directions)
    is_complete = np.array([trial.state == TrialState.COMPLETE for trial in trials], bool)
    # The value of a pruned trial is from an earlier step, and so does not compare with the others.
    values = np.full((count, objectives), np.nan)
    for row in np.flatnonzero(is_complete).tolist():
        values[row] = trials[row].values
    constraints = _padded([host.constraints(trial) for trial in trials], 0.0)
    constraints[~is_complete] = np.nan
    names, x, choices = _parameters(trials)
    return Log(
        x=x,
        fun=values if objectives > 1 else values[:, 0],
        constraints=constraints,
        names=names,
        number=np.arange(1, count + 1),
        start=np.array([_seconds(trial.datetime_start) for trial in trials]),
        end=np.array([_seconds(trial.datetime_complete) for trial in trials]),
        failure=np.array([_FAILURES[trial.state] for trial in trials], object),
        strand=np.array([_solver(trial) for trial in trials], object),
        step_size=np.full(count, np.nan),
        residuals=_padded([_residuals(trial) for trial in trials], np.nan),
        seed=np.array([trial.system_attrs.get(seeds.KEY, -1) for trial in trials], int),
        job=np.array([trial.number for trial in trials], int),
        outputs=_outputs(trials),
        directions=tuple(
            "maximize" if d == StudyDirection.MAXIMIZE else "minimize" for d in study.directions
        ),
        choices=choices,
    )


def _parameters(
    trials: Sequence[FrozenTrial],
) -> tuple[tuple[str, ...], Array, dict[str, tuple[Any, ...]]]:
    """Return the names in the order of first use, the points, and the options of each category."""
    columns: dict[str, int] = {}
    choices: dict[str, tuple[Any, ...]] = {}
    arrays: dict[tuple[str, tuple[int, ...]], list[int]] = {}
    rows = []
    for trial in trials:
        places, numbers = [], []
        for name, distribution in trial.distributions.items():
            if isinstance(distribution, CategoricalDistribution):
                choices.setdefault(name, tuple(distribution.choices))
            places.append(columns.setdefault(name, len(columns)))
            numbers.append(distribution.to_internal_repr(trial.params[name]))
        for name in array_record.names_in(trial.system_attrs):
            with contextlib.suppress(DamagedRecordError):
                array = array_record.from_attributes(trial.system_attrs, name, trial.number).values
                if (key := (name, array.shape)) not in arrays:
                    elements = array_record.element_names(*key)
                    arrays[key] = [columns.setdefault(each, len(columns)) for each in elements]
                places += arrays[key]
                numbers += array.ravel().tolist()
        rows.append((np.array(places, int), np.array(numbers, float)))
    x = np.full((len(trials), len(columns)), np.nan)
    for point, (where, given) in zip(x, rows, strict=True):
        point[where] = given
    return tuple(columns), x, choices


def _padded(rows: Sequence[Array | None], fill: float) -> Array:
    table = np.full(
        (len(rows), max((row.size for row in rows if row is not None), default=0)), fill
    )
    for target, row in zip(table, rows, strict=True):
        if row is not None:
            target[: row.size] = row
    return table


def _seconds(time: datetime | None) -> float:
    return math.nan if time is None else time.timestamp()


def _solver(trial: FrozenTrial) -> str:
    try:
        own = record.from_attributes(trial.system_attrs, trial.number)
    except DamagedRecordError:
        return ""
    is_own = own is not None and own.trace.number in (trial.number, *host.retried_numbers(trial))
    return own.solver if own is not None and is_own else ""


def _residuals(trial: FrozenTrial) -> Array | None:
    try:
        squares = residual_record.from_attributes(trial.system_attrs, trial.number)
    except DamagedRecordError:
        return None
    return None if squares is None else squares.residuals


def _outputs(trials: Sequence[FrozenTrial]) -> dict[str, Array]:
    """Return the user attributes, as floats where those hold all the entries."""
    outputs = {}
    for name in dict.fromkeys(name for trial in trials for name in trial.user_attrs):
        column = np.empty(len(trials), object)
        for row, trial in enumerate(trials):
            column[row] = trial.user_attrs.get(name, math.nan)
        outputs[name] = column.astype(float) if all(map(_fits_float, column)) else column
    return outputs


def _fits_float(entry: object) -> bool:
    """A long integer, such as a seed or a hash, would lose its last digits."""
    if isinstance(entry, (int, np.integer)):
        return abs(int(entry)) <= 2**53
    return isinstance(entry, (float, np.floating))
