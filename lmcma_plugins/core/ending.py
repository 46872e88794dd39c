"""The owner of a search's end: when it claims to have converged, and its verdict."""

from __future__ import annotations

import math

import numpy as np

from .events import Cause, Event, OptimumConfirmed, PollEnded, RunEnded, SecondRunDue
from .reasons import Reason, Verdict, named
from .results.noise import RECENT
from .results.view import View

_RUNAWAY = 1e20  # times the size of the start, of the first step, or 1
_VISIBLE = 1e-3  # of a coordinate's size, or of its first step
_BRISK = 0.1  # of the time to converge: a move that takes longer must be longer in proportion
_MOST_RETRIES = 4  # from elsewhere, after a poll has found flat ground
_POLLED = ", and no step along any coordinate is lower"
_UNDER_NOISE = " by more than the noise"
_MOST_CREEPS = 5  # each costs a run of the rule, with a window twice as wide as the last


def note(event: Event, results: View) -> None:
    state = results.ending
    if isinstance(event, RunEnded):
        state.has_basin |= event.cause is Cause.SMOOTH
        if event.level < math.inf:
            if results.record < state.level:
                state.level, state.reached_at = event.level, results.evaluations
            state.level = max(state.level, event.level)
    elif isinstance(event, OptimumConfirmed):
        state.confirmed_down_to, state.confirmed_in = event.level, results.samples.epoch
        state.confirmed_at = results.evaluations
    elif isinstance(event, SecondRunDue):
        state.held = _claim(results)
    elif isinstance(event, PollEnded):
        state.fault, state.retries = event.fault, state.retries + (event.fault is not None)
        state.creeps += event.is_creeping
        if event.is_creeping and not results.noise.noisy:
            # In a narrow valley, small changes say nothing of the way that is left.
            state.xtol = state.ftol = 0.0
        if event.is_creeping and state.creeps > _MOST_CREEPS:
            state.fault, state.is_polled = Verdict(Reason.CREEPING), True
        else:
            state.is_polled = not _is_refuted(event, results)
        state.held = (state.held or _claim(results)) if state.is_polled else None
        if not state.is_polled:
            state.reached_at = state.moved_at = results.evaluations
            state.confirmed_down_to = math.inf


def _is_refuted(poll: PollEnded, results: View) -> bool:
    """Whether the search goes on after that poll."""
    is_stuck = poll.fault is not None and poll.fault.reason != Reason.CREEPING
    return poll.has_found_lower or (is_stuck and results.ending.retries <= _MOST_RETRIES)


def review(results: View) -> None:
    """After each result. Nothing is claimed unless somebody waits for the verdict."""
    state = results.ending
    is_ending = state.is_watched and not results.options.restarts
    if is_ending and results.incumbent is not None and results.improved_at == results.evaluations:
        place = results.space.place_of(results.incumbent.x)
        # A crawl would add up to a visible move again and again, and never be checked.
        slowness = (results.evaluations - state.moved_at) / (_BRISK * results.time_to_converge)
        sizes = np.maximum(np.abs(place), results.samples.first_steps)
        visible = _VISIBLE * max(slowness, 1.0) * sizes
        if state.place is None or (np.abs(place - state.place) > visible).any():
            state.place, state.moved_at = place, results.evaluations
    state.is_claimed = is_ending and _claim(results) is not None


def watch(results: View) -> None:
    results.ending.is_watched = True


def set_tolerances(results: View, xtol: float, ftol: float) -> None:
    results.ending.xtol, results.ending.ftol = xtol, ftol
    review(results)


def forget_checks(results: View) -> None:
    results.ending.is_polled, results.ending.held = False, None


def forget_optimum(results: View) -> None:
    forget_checks(results)
    results.ending.has_basin, results.ending.confirmed_down_to = False, math.inf
    results.ending.place = None


def verdict(results: View, is_checking: bool) -> Verdict | None:
    """A claim stands once its checks are over, unless the poll has found fault with it."""
    state = results.ending
    if not results.options.restarts and (failure := divergence(results)):
        return failure
    if is_checking or (reason := _claim(results)) is None:
        return None
    if state.is_polled:
        return state.fault or Verdict(reason, _POLLED + _UNDER_NOISE * results.noise.noisy, True)
    return Verdict(reason, is_checked=not (results.space.lower < results.space.upper).any())


def verdict_on_front(results: View, has_values: bool, on_ends: Verdict | None) -> Verdict | None:
    """``on_ends`` is that of the searches for the ends of a settled front, once they are over."""
    if results.options.restarts:
        return None
    if results.samples.stall == Reason.NO_VALUE and not has_values:
        return Verdict(Reason.NO_VALUE)
    if (failure := divergence(results)) or on_ends is None or not on_ends.is_checked:
        return failure or on_ends
    return Verdict(Reason.SETTLED_FRONT, ", and each of its ends is a checked optimum", True)


def divergence(results: View) -> Verdict | None:
    """Why the function seems to have no minimum, if it does."""
    if (best := results.incumbent) is None:
        return None
    if best.feasible_value == -math.inf:
        return Verdict(Reason.MINUS_INFINITY)
    place = results.space.place_of(best.x)
    scales = np.maximum(np.maximum(np.abs(results.origin), results.samples.first_steps), 1.0)
    if not (gone := np.flatnonzero(np.abs(place) / _RUNAWAY > scales)).size:
        return None
    return Verdict(Reason.RUNAWAY, f"{named(gone)} ran away, to {place[gone[0]]:.3g}")


def recent_changes(results: View) -> tuple[float, float]:
    """The samples' largest step and difference of value. Both are zero at a confirmed optimum."""
    recent = results.noise.recent
    if results.is_confirmed:
        return 0.0, 0.0
    if len(recent) < RECENT:
        return math.inf, math.inf
    steps, free = results.samples.steps, results.space.continuous
    longest = float(steps[free].max() if free.size else steps.max(initial=0))
    return longest, max(recent) - min(recent)


def _claim(results: View) -> Reason | None:
    """Why the search seems to have converged."""
    state = results.ending
    if results.options.restarts:  # only the paper's rule then stops
        return stall if (stall := results.samples.stall) != Reason.NO_VALUE else None
    if state.held is not None:
        return Reason(state.held)  # it is stored as a number
    if state.has_tolerance:
        step, change = recent_changes(results)
        if step <= state.xtol > 0:
            return Reason.XTOL
        if change <= state.ftol > 0:
            return Reason.FTOL
    if results.is_confirmed:
        return Reason.FITTED if results.is_fitted else Reason.CONFIRMED
    waited = results.evaluations - results.time_to_converge
    if state.level <= results.record < math.inf and waited > 2 * state.reached_at:
        return Reason.UNBEATEN
    # Under noise the incumbent is luck, and stays where it is while the samples go on.
    if state.place is not None and waited > 2 * state.moved_at and not results.noise.noisy:
        return Reason.NO_PROGRESS
    return results.samples.stall
