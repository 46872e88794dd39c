"""This policy says what a solver's events mean, and where the evolution strategy goes on."""

from __future__ import annotations

import math

import numpy as np

from ...es.window import GROWTH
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

_MOST_GROWTH = 4.0  # The first window grows at most this much, however long the budget is.
_CONVERGENCE = 100  # The evolution strategy converges within this many horizons.
_CHOSEN = 0.003  # Below this sigma / sigma0, a wider window no longer leads to another optimum.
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
    es, space, options = state.es, state.space, state.options
    # Later restarts are there to look elsewhere, and a front's subproblems are too short.
    if es.restart_index or state.front is not None or state.optimum.is_smooth:
        return None
    if (
        cause is Cause.STUCK
        and state.stride
        and options.tuning.takeover
        and not state.noise.is_noisy
    ):
        # A kink or a step is no optimum. A lead within the samples' spread saves them no time.
        if best.score < (es.best_score[0], es.best_score[1] - state.noise.spread):
            return Restart(best.point, best.score, min(state.stride, es.relative_sigma), 1.0)
    elif (
        cause is Cause.SMOOTH
        and options.tuning.wider_after_optimum
        and space.has_only_floats
        and options.restarts
        and es.relative_sigma >= _CHOSEN
    ):
        # A descent is quicker in any smooth basin, so samples can only help by finding another.
        affordable = (state.budget_left / _CONVERGENCE - space.dimension) / es.first_window
        growth = GROWTH if affordable == math.inf else min(max(affordable, 1.0), _MOST_GROWTH)
        return Restart(None, window_growth=growth)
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
