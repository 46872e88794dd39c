"""The Jacobian and the residuals at an answer give its error model."""

from __future__ import annotations

import math

import numpy as np

from ..core import Array, Fit, Fitted
from ..uncertainty import uncertainty
from .errors import ErrorModel
from .scatter import Influence, scatter_of


def fit_at_answer(fitted: Fitted) -> Fit | None:
    """Return the measured fit, unless it has other integers or categories than the answer."""
    fit, answer = fitted.fit, fitted.answer
    if fit is None or fit.categories != answer.categories:
        return None
    return None if np.delete(fit.x != answer.x, fitted.space.continuous).any() else fit


def error_model(
    fitted: Fitted, fit: Fit, scales: Array, is_absolute: bool, psi: Influence | None
) -> ErrorModel:
    """``scales`` has the derivatives of the user's parameters by the places of the search."""
    space, answer = fitted.space, fitted.answer
    free, found = space.continuous, uncertainty(fit.jacobian, fit.errors)
    # Under noise, the answer rests on many evaluations, and so has the scatter of their mean.
    is_mean = 0 < answer.stderr.item() < math.inf
    residuals = answer.residuals if is_mean else fit.residuals
    dof = residuals.size - len(found.root)
    scatter = scatter_of(residuals, dof, psi, is_absolute)

    root, sizes = np.zeros((len(found.root), space.dimension)), np.zeros(space.dimension)
    with np.errstate(divide="ignore", invalid="ignore"):
        root[:, free], sizes[free] = found.root * scales[free], found.sizes / np.abs(scales[free])
    marks = np.where(space.lower == space.upper, 0.0, np.nan)
    marks[free] = found.marks
    if scatter.variance == math.inf:
        marks[free] += math.inf
    factor = root * (math.sqrt(scatter.variance) if scatter.variance < math.inf else 0.0)
    if is_mean and scatter.variance < math.inf:
        # The mean residuals also show how far noise has left the answer from the optimum.
        place = space.place_of(answer.x)
        is_inside = (space.box.lower < place) & (place < space.box.upper)
        moving = uncertainty(fit.jacobian * is_inside[free], fit.errors)
        offset = np.zeros(space.dimension)
        along = scatter.scores @ moving.basis
        # The mean's own noise would show as an offset too, and is already in the variance.
        excess = max(1 - along.size * scatter.variance / (float(along @ along) or 1.0), 0.0)
        offset[free] = math.sqrt(excess) * along @ moving.root * scales[free]
        factor = np.vstack([factor, offset])
    known = math.inf if is_absolute else dof
    return ErrorModel(
        root, marks, sizes, found.basis, scatter, known, factor, space.lower, space.upper
    )
