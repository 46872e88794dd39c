"""This module translates a study for its summary."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from ..summary import Summary, answer_points, summary_of
from . import seeds
from .replica import Replica


def study_summary(replica: Replica, trials: Sequence[FrozenTrial]) -> Summary:
    search, coordinates = replica.search, replica.coordinates
    points, bounds = answer_points(search), np.array([search.space.lower, search.space.upper])
    if replica.signs.size == 1:
        # The best trial says which parameters its branch uses, and which ranges they have there.
        params = replica.best_params
        x = coordinates.read(params, params)
        is_estimate = search.is_noisy and len(points) > 0
        points = np.where(np.isnan(x), np.nan, points[0] if is_estimate else x)[None]
        if best := next((t for t in trials if _has_params(t, params)), None):
            count = len(coordinates.names)
            bounds[:, :count] = coordinates.ranges(best, x)[:, :count]
    summary = summary_of(
        search,
        coordinates.element_names,
        points=points,
        bounds=bounds,
        evaluations=sum(trial.state.is_finished() for trial in trials),
        is_maximised=bool(replica.signs[0] < 0),
    )
    # A sampler without stochastic=True does not know that the differences have shared one seed.
    has_seeds = any(seeds.KEY in trial.system_attrs for trial in trials)
    if has_seeds and not search.options.stochastic and summary.landscape != "noisy":
        return replace(summary, landscape="unknown")
    return summary


def _has_params(trial: FrozenTrial, params: dict[str, object]) -> bool:
    is_complete = trial.state == TrialState.COMPLETE
    return is_complete and all(params.get(name) == value for name, value in trial.params.items())
