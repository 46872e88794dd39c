"""The answer is the point that a search reports. Under noise it is not the best result."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..portfolio.repeats import RepeatedPoint
from ..portfolio.state import SearchState
from ..problem.evaluation import ScoredPoint
from ..problem.jacobian import Fit
from ..problem.residuals import NO_RESIDUALS
from ..problem.space import Space
from ..problem.types import FEASIBLE, Array, Categories

_SEED_CHANGES = 5
_NEAR = 1e-3  # Within this share of a coordinate's size or initial step, the Jacobian is the same.
_ERRORS = 5  # Under noise, it is the same within this many standard errors along each coordinate.


class Answer(NamedTuple):
    """An answer is a point to report. Its values and errors have an entry for each objective."""

    x: Array
    categories: Categories
    values: Array
    stderr: Array  # This is 0 once f is shown to be exact, and else inf without fresh values.
    violation: float
    residuals: Array = NO_RESIDUALS


def recommendation(state: SearchState) -> ScoredPoint | None:
    """Return the best result on an exact function, and else an estimate with its typical value."""
    best, trusted, space = state.overall_best, state.measurements.most_trusted(), state.space
    if best is None or best.score[0] != FEASIBLE:
        return best
    estimates = []
    may_be_luck = state.is_paired or state.noise.has_noisy_constraints or not state.is_smooth
    if trusted is not None:
        estimates.append(
            _estimate(trusted.x, trusted.categories, trusted.mean, space.encode(trusted.x))
        )
    if (fit := state.fit) and fit.estimate is not None and state.is_fitted and state.noise.is_noisy:
        estimates.append(
            _estimate(fit.estimate, fit.categories, fit.value, space.encode(fit.estimate))
        )
    elif may_be_luck and (average := _average_of_means(state)):
        point, level = average
        if _is_far_below(level, best, state):
            estimates.append(best)
        estimates.append(_estimate(space.decode(point), state.es.categories, level, point))
    if estimates and state.measured_point is not None and not state.is_paired:
        estimates.append(state.measured_point)
    return min(estimates, key=lambda estimate: estimate.value, default=best)


def _average_of_means(state: SearchState) -> tuple[Array, float] | None:
    """Return that average with the typical value around it, if noise has made one worthwhile."""
    if (spsa := state.pairs.solver) is not None and spsa.approximation.pairs:
        return state.space.box.encode(spsa.approximation.average), spsa.approximation.level
    return None if (segment := state.es.average) is None else (segment.mean, segment.level)


def _is_far_below(level: float, best: ScoredPoint, state: SearchState) -> bool:
    """Return whether one seed's best value beats SPSA's by far more than a seed has changed any."""
    tests = state.pairs.solver and state.pairs.solver.seed_tests
    if not (tests and tests.other) or tests.has_rare_seeds:
        return False
    return best.value + _SEED_CHANGES * math.sqrt(tests.other) < level


def _estimate(x: Array, categories: Categories, value: float, point: Array) -> ScoredPoint:
    return ScoredPoint(x, categories, value, (FEASIBLE, value), point)


def worth_of_luck(state: SearchState) -> float:
    """Return how much lower a value can be that is feasible only by the noise of constraints."""
    if (adaptation := state.es.adaptation) is None or not state.noise.has_noisy_constraints:
        return 0.0
    return min(adaptation.luck(state.noise), state.safe_point.value - state.best_value)


def as_seen(state: SearchState) -> list[Answer]:
    """Return the incumbent or the front, with the values that they were chosen for."""
    error = 0.0 if state.noise.is_exact else math.inf
    front, best = state.front, state.overall_best
    if front is not None:
        errors = np.full(front.objectives, error)
        return [Answer(m.x, m.categories, m.values, errors, front.violation) for m in front.answer]
    if best is None or not best.has_value:
        return []
    return [
        Answer(best.x, best.categories, np.array([best.value]), np.array([error]), best.violation)
    ]


def answer_at(point: RepeatedPoint, state: SearchState) -> Answer:
    means, errors = point.mean_and_error
    if means.size == 1 and not errors.any():
        # After k equal values, the next one differs with a chance of about 1 / (k + 2).
        errors = np.array([state.noise.last_difference / (len(point.values) + 2)])
    return Answer(point.x, point.categories, means, errors, point.violation, point.residuals)


def without_fresh_values(state: SearchState, has_limits: bool) -> list[Answer]:
    """Return the answers as seen, or if they may be luck the estimate with its typical value.

    ``has_limits`` says that an estimate may be infeasible or fail, where the best result did not.
    """
    seen = as_seen(state)
    if not seen or state.noise.is_exact or state.front is not None:
        return seen
    recommended = recommendation(state)
    assert recommended is not None
    x = seen[0].x if has_limits else recommended.x
    _, categories, _, stderr, violation, _ = seen[0]
    return [Answer(x, categories, np.array([recommended.value]), stderr, violation)]


class Fitted(NamedTuple):
    space: Space
    answer: Answer
    # This is the Jacobian of `fit`, or without one that of the last Gauss-Newton model.
    jacobian: Array | None
    fit: Fit | None
    weight: float = 1.0  # A squared residual that counts in full has this weight.


def fitted(
    answer: Answer, target: float, estimate: Callable[[], Array | None], state: SearchState
) -> Fitted | None:
    space, fit, best = state.space, state.fit, state.incumbent
    if best is None or not best.residuals.size:
        return None
    if fit is not None and state.is_fitted:
        if state.noise.is_noisy:
            answer = answer if answer.residuals.size else answer._replace(residuals=fit.residuals)
        elif not best.value <= target < fit.value:
            # An incumbent that is lower by rounding alone may have drifted along flat directions.
            answer = answer._replace(
                x=fit.x,
                categories=fit.categories,
                values=np.array([fit.value]),
                residuals=fit.residuals,
            )
    elif fit is not None and state.is_paired:
        # The fit is that of one seed, whose optimum is close to the answer.
        offset = (space.place_of(answer.x) - space.place_of(fit.x))[space.continuous]
        change = np.sum(fit.weights * (fit.jacobian @ offset) ** 2)
        fit = fit if change <= _ERRORS**2 * offset.size * fit.value / fit.residuals.size else None
    elif fit is not None:
        place = space.place_of(answer.x)
        near = _NEAR * state.sizes_at(place)
        is_near = (np.abs(place - space.place_of(fit.x)) <= near).all()
        fit = (
            fit
            if is_near and fit.categories == answer.categories and fit.value < 1.01 * best.value
            else None
        )
    if not answer.residuals.size:
        answer = answer._replace(residuals=best.residuals)
    return Fitted(space, answer, estimate() if fit is None else fit.jacobian, fit)
