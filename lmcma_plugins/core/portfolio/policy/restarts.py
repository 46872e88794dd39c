"""This policy says what a solver's events mean, and where the evolution strategy goes on."""

from __future__ import annotations

import math

import numpy as np

from ...problem.evaluation import ScoredPoint
from ...problem.solver import (
    Cause,
    Event,
    JacobianMeasured,
    NoiseSeen,
    OptimumConfirmed,
    RegionFound,
    RunEnded,
)
from ..evolution.strategy import Restart
from ..state import SearchState

_NOTICE = 10  # Within this many horizons, every replica hears that an optimum is confirmed.
_CONFIRMED = 1e-6  # This sigma / sigma0 is enough around an optimum that needs no more polish.


def is_exhausted(state: SearchState) -> bool:
    """Return whether to restart before a stall, since the optimum is confirmed."""
    if not (state.is_settled and state.options.restarts):
        return False
    horizon = state.space.parameters + 4 + state.workers.average
    return state.evaluations - state.optimum.confirmed_at > _NOTICE * horizon


def after_event(event: Event, state: SearchState) -> Restart | None:
    """Note in the state what an event has shown, and return the restart that it calls for."""
    best, optimum = state.incumbent, state.optimum
    if isinstance(event, JacobianMeasured):
        if state.fit is None or event.fit.level <= state.fit.value:
            state.fit = event.fit
    elif isinstance(event, NoiseSeen):
        state.noise.confirm_noise()
    elif state.is_paired or best is None:  # Beside SPSA, an optimum holds for one seed only.
        return None
    elif isinstance(event, RegionFound):
        return Restart(best.point, best.score, event.relative_sigma)
    elif isinstance(event, OptimumConfirmed):
        optimum.confirmed_level, optimum.confirmed_at = event.level, state.evaluations
        optimum.confirmed_in = state.es.restart_index
        if state.noise.has_noisy_constraints and best.value < state.safe_point.value:
            return None  # The optimum may be feasible only by luck.
        return Restart(best.point, best.score, min(_CONFIRMED, state.es.relative_sigma))
    elif isinstance(event, RunEnded):
        restart = _after_run(event.cause, best, state)
        optimum.is_smooth |= event.cause is Cause.SMOOTH
        if event.level < math.inf:
            if state.best_value < optimum.level:
                optimum.level, optimum.reached_at = event.level, state.evaluations
            optimum.level = max(optimum.level, event.level)
        return restart
    return None


def _after_run(cause: Cause, best: ScoredPoint, state: SearchState) -> Restart | None:
    es, options = state.es, state.options
    # Later restarts are there to look elsewhere, and a front's subproblems are too short.
    if es.restart_index or state.front is not None or state.optimum.is_smooth:
        return None
    # A kink or a step is no optimum. A lead within the samples' spread saves them no time.
    is_ahead = best.score < (es.best_score[0], es.best_score[1] - state.noise.spread)
    is_stuck = cause is Cause.STUCK and not state.noise.is_noisy
    if is_stuck and is_ahead and state.stride and options.tuning.takeover:
        return Restart(best.point, best.score, min(state.stride, es.relative_sigma), 1.0)
    return None


def restart_at_incumbent(state: SearchState) -> Restart:
    """Return a restart with steps as long as the way from the mean to the incumbent."""
    best = state.incumbent
    assert best is not None
    distance = float(np.abs((best.point - state.mean) / state.es.initial_steps).max())
    return Restart(best.point, best.score, min(distance, 1.0) or 1.0, forgets_shape=True)


def restart_at_random(state: SearchState) -> Restart:
    rng, space = np.random.default_rng(state.evaluations), state.space
    point = space.random_point(space.box.encode(state.origin), state.es.initial_steps, rng)
    return Restart(point, forgets_shape=True)
