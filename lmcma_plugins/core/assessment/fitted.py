"""The answer of a search with residuals, and the Jacobian that goes with it."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fit import Fit
from ..results.view import View
from ..space.space import Space
from ..types import Array
from .estimate import Answer

_NEAR = 1e-3  # of a coordinate's size or first step: so near, the Jacobian is the same
_ERRORS = 5  # standard errors along each coordinate, for the same


class Fitted(NamedTuple):
    space: Space
    answer: Answer
    jacobian: Array | None  # as a `Fit` has it; from the last steps' model, unless there is one
    fit: Fit | None
    weight: float = 1.0  # of a square that counts in full


def fitted(
    answer: Answer, target: float, estimate: Callable[[], Array | None], results: View
) -> Fitted | None:
    space, fit, best = results.space, results.fit, results.incumbent
    if best is None or not best.residuals.size:
        return None
    if fit is not None and results.is_fitted:
        if results.noise.noisy:
            answer = answer if answer.residuals.size else answer._replace(residuals=fit.residuals)
        elif not best.value <= target < fit.value:
            # An incumbent that is lower by rounding alone may have drifted along flat directions.
            own = {"x": fit.x, "picks": fit.picks, "values": np.array([fit.value])}
            answer = answer._replace(residuals=fit.residuals, **own)  # type: ignore[arg-type]
    elif fit is not None and results.samples.is_paired:  # it is one seed's, and that is close
        way = (space.place_of(answer.x) - space.place_of(fit.x))[space.continuous]
        change = np.sum(fit.weights * (fit.jacobian @ way) ** 2)
        fit = fit if change <= _ERRORS**2 * way.size * fit.value / fit.residuals.size else None
    elif fit is not None:
        place = space.place_of(answer.x)
        near = _NEAR * np.maximum(np.abs(place), results.samples.first_steps)
        is_near = (np.abs(place - space.place_of(fit.x)) <= near).all()
        fit = (
            fit if is_near and fit.picks == answer.picks and fit.value < 1.01 * best.value else None
        )
    if not answer.residuals.size:
        answer = answer._replace(residuals=best.residuals)
    return Fitted(space, answer, estimate() if fit is None else fit.jacobian, fit)
