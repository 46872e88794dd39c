"""These criteria say that a search seems to have converged, or that it has no minimum."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..portfolio.noise import RECENT
from ..portfolio.state import SearchState
from ..problem.jacobian import USELESS, Fit, Spectrum
from ..problem.types import Array
from .status import Reason, TerminationStatus, named

_RUNAWAY = 1e20  # A point this many times as large as x0, its initial step and 1 has run away.
_VISIBLE = 1e-3  # A move counts from this share of a coordinate's size or initial step.
_BRISK = 0.1  # A move that takes more than this share of the time to converge must be longer.
_NO_GAIN, _NO_STEP = 1e-6, 1e-6  # These are shares of a fit's cost, and of the coordinates' sizes.
# Above this share of noise in a constraint, steps below this share of the sizes are negligible.
_NOISY, _FINE = 0.5, 1e-5
_LEAST_SIZE = 1e-13  # A smaller singular value of the scaled Jacobian is only rounding.


class Tolerances(NamedTuple):
    """A tolerance of zero is not set."""

    xtol: float = 0.0
    ftol: float = 0.0

    @property
    def are_set(self) -> bool:
        return bool(self.xtol or self.ftol)

    def ftol_at(self, state: SearchState) -> float:
        """Return ftol, which for a sum of squares below 1 is relative, as it is in SciPy."""
        return self.ftol * (min(state.best_value, 1.0) if state.residual_count else 1.0)


class Movement:
    """This remembers when the incumbent last moved by a visible step."""

    def __init__(self) -> None:
        self.place: Array | None = None
        self.moved_at = 0

    def observe(self, state: SearchState) -> None:
        if state.incumbent is None or state.improved_at != state.evaluations:
            return
        place = state.space.place_of(state.incumbent.x)
        # Slow progress would add up to a visible move again and again, and never be checked.
        slowness = (state.evaluations - self.moved_at) / (_BRISK * state.time_to_converge)
        visible = _VISIBLE * max(slowness, 1.0) * state.sizes_at(place)
        if self.place is None or (np.abs(place - self.place) > visible).any():
            self.place, self.moved_at = place, state.evaluations


def tentative_convergence(
    state: SearchState, tolerances: Tolerances, movement: Movement
) -> Reason | None:
    """Return the first criterion that a search without restarts meets."""
    if tolerances.are_set:
        step, change = recent_changes(state)
        if tolerances.xtol and step <= tolerances.xtol:
            return Reason.XTOL
        if tolerances.ftol and change <= tolerances.ftol_at(state):
            return Reason.FTOL
    if state.is_confirmed:
        return Reason.FITTED if state.is_fitted else Reason.CONFIRMED
    waited = state.evaluations - state.time_to_converge
    if state.optimum.level <= state.best_value < math.inf and waited > 2 * state.optimum.reached_at:
        return Reason.UNBEATEN
    # Under noise the incumbent is an outlier, and stays where it is while the samples go on.
    if movement.place is not None and waited > 2 * movement.moved_at and not state.noise.is_noisy:
        return Reason.NO_PROGRESS
    return Reason.NEGLIGIBLE_STEPS if _is_lost_in_noise(state) else stall_reason(state)


def _is_lost_in_noise(state: SearchState) -> bool:
    """Return whether the samples shrink on, although noise hides on which side of a boundary."""
    if not (state.noise.has_noisy_constraints and state.noise.noise_share > _NOISY):
        return False
    sizes = state.sizes_at(state.space.box.decode(state.mean))
    return bool((state.steps <= _FINE * sizes).all())


def is_determined_fit(state: SearchState) -> bool:
    """Return whether Gauss-Newton has come to an optimum where the data determine each parameter.

    Its steps lead away from a saddle, but x0 itself may lie on one.
    """
    fit, space = state.fit, state.space
    if fit is None or not (state.is_confirmed and state.is_fitted) or state.noise.is_noisy:
        return False
    if (
        fit.estimate is None
        or (fit.errors >= USELESS).any()
        or fit.residuals.size < fit.errors.size
    ):
        return False
    way = np.abs(space.place_of(fit.x) - state.origin) / state.es.initial_steps
    has_moved = (way[space.continuous] > _VISIBLE).all()
    if not (has_moved and Spectrum.of(fit.jacobian, fit.errors).is_seen.all()):
        return False
    # A damped step may gain nothing where the full step would gain much.
    place, free = space.place_of(fit.x), space.continuous
    sizes = state.sizes_at(place)[free]
    step, gain = _full_step(fit, ((space.box.lower < place) & (place < space.box.upper))[free])
    return gain <= _NO_GAIN or bool((np.abs(step) <= _NO_STEP * sizes).all())


def stall_reason(state: SearchState) -> Reason | None:
    if state.es.is_hopeless:
        return Reason.NO_VALUE
    return None if (stall := state.stall) is None else Reason[stall.name]


def recent_changes(state: SearchState) -> tuple[float, float]:
    """Return the samples' largest step and range of values, or zeros at a confirmed optimum."""
    recent = state.noise.recent
    if state.is_confirmed:
        return 0.0, 0.0
    if len(recent) < RECENT:
        return math.inf, math.inf
    steps, free = state.steps, state.space.continuous
    longest = float(steps[free].max() if free.size else steps.max(initial=0))
    return longest, max(recent) - min(recent)


def divergence(state: SearchState) -> TerminationStatus | None:
    """Return why the function seems to have no minimum, if it does."""
    if (best := state.incumbent) is None:
        return None
    if best.feasible_value == -math.inf:
        return TerminationStatus(Reason.MINUS_INFINITY)
    place = state.space.place_of(best.x)
    scales = np.maximum(state.sizes_at(state.origin), 1.0)
    if not (gone := np.flatnonzero(np.abs(place) / _RUNAWAY > scales)).size:
        return None
    return TerminationStatus(Reason.RUNAWAY, f"{named(gone)} ran away, to {place[gone[0]]:.3g}")


def suspect_directions(state: SearchState) -> list[Array]:
    """Return the Gauss-Newton step of a measured Jacobian, which a check must try.

    It may follow a valley that is too narrow for any axis to show a decrease.
    """
    if (fit := state.fit) is None or not np.isfinite(fit.jacobian).all():
        return []
    return [_full_step(fit, np.ones(fit.errors.size, bool))[0]]


def _full_step(fit: Fit, is_free: Array) -> tuple[Array, float]:
    """Return the undamped Gauss-Newton step, and the share of the cost that it would gain."""
    roots = np.sqrt(fit.weights * np.ones(fit.residuals.size))
    spectrum = Spectrum.of(fit.jacobian * roots[:, None] * is_free, fit.errors)
    residuals = roots * fit.residuals
    # Even a direction that the differences hardly show is worth one line of evaluations.
    along = np.where(spectrum.sizes > _LEAST_SIZE, residuals @ spectrum.left, 0.0)
    steps = (along / spectrum.sizes.clip(_LEAST_SIZE)) @ spectrum.right
    gain = float(along @ along / (residuals @ residuals or 1.0))
    return -steps / np.where(spectrum.norms > 0, spectrum.norms, np.inf), gain
