"""When an epoch is over, and where the (m+1) rule goes on after what another strand has found."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..events import Cause, Event, OptimumConfirmed, PollEnded, RegionFound, RunEnded, SecondRunDue
from ..results.view import View
from ..types import WORST, Array, Score

GROWTH = 2.0  # of the window, as in IPOP-CMA-ES: all earlier epochs then cost as much as the last
_MOST_GROWTH = 4.0  # of the first window, however much the budget affords
_EPOCH = 100  # horizons that an epoch takes to converge
_CHOSEN = 0.003  # of the first steps: a wider window no longer leads to another optimum
_NOTICE = 10  # horizons, in which every replica hears that an optimum is confirmed
_CONFIRMED = 1e-6  # of the first steps, around an optimum that needs no more polish


class Restart(NamedTuple):
    point: Array | None  # None leaves the mean and the steps as they are
    score: Score = WORST  # of that point, if it is known
    scale: float = 1.0  # of the first step sizes
    window: float | None = None  # times the first one; None leaves it
    forgets_shape: bool = False
    steps: Array | None = None  # of each coordinate, for a new epoch; in place of `scale`


def is_over(results: View) -> bool:
    """Before the rule stalls: at a confirmed optimum it has nothing left to find."""
    if not (results.is_settled and results.options.restarts):
        return False
    horizon = results.space.parameters + 4 + results.workers.average
    return results.evaluations - results.ending.confirmed_at > _NOTICE * horizon


def after_event(event: Event, results: View) -> Restart | None:
    best, samples = results.incumbent, results.samples
    if best is None:
        return None
    if isinstance(event, RunEnded):
        return _after_run(event, best.score, results)
    if isinstance(event, RegionFound):
        return Restart(best.point, best.score, event.scale)
    if isinstance(event, OptimumConfirmed):
        return Restart(best.point, best.score, min(_CONFIRMED, samples.step_share))
    if isinstance(event, SecondRunDue | PollEnded) and event.steps is not None:
        return Restart(event.point, steps=event.steps)
    if not isinstance(event, PollEnded):
        return None
    if event.fault is not None:
        rng, start = np.random.default_rng(results.evaluations), results.origin
        point = results.space.random_point(
            results.space.box.encode(start), samples.first_steps, rng
        )
        return Restart(point, forgets_shape=True)
    distance = float(np.abs((best.point - samples.mean) / samples.first_steps).max())
    return Restart(best.point, best.score, min(distance, 1.0) or 1.0, forgets_shape=True)


def _after_run(run: RunEnded, score: Score, results: View) -> Restart | None:
    """Later epochs are there to look elsewhere, and a front's subproblems are too short."""
    samples, tuning = results.samples, results.options.tuning
    if samples.epoch or results.front is not None or results.ending.has_basin:
        return None
    if run.cause is Cause.STUCK and run.scale and tuning.takeover and not results.noise.noisy:
        # A kink or a step is no optimum. A lead within the samples' spread saves them no time.
        if score < (samples.best[0], samples.best[1] - results.noise.spread):
            return Restart(run.point, score, min(run.scale, samples.step_share), window=1.0)
    elif run.cause is Cause.SMOOTH and tuning.wider_after_optimum:
        # The descent is quicker in any smooth basin, so samples can only gain by finding another.
        space = results.space
        if space.has_only_floats and results.options.restarts and samples.step_share >= _CHOSEN:
            affordable = (results.left / _EPOCH - space.dimension) / samples.first_window
            growth = GROWTH if affordable == math.inf else min(max(affordable, 1.0), _MOST_GROWTH)
            return Restart(None, window=growth)
    return None
