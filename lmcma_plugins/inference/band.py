"""The delta method carries the errors of the parameters over to any function of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import Array, checks
from .errors import ErrorModel

_STEP = 1e-4  # A difference is this share of the parameter's standard error.
_LEAST_STEP = 1e-12  # It is at least this share of the parameter.
_FLAT_STEP = 1e-6  # For an undetermined parameter, it is this share of the parameter.
_UNSEEN = 1e-4  # A gradient with more than this share along flat directions is undetermined.


def propagated(model: Callable[[Array], Any], x: Array, errors: ErrorModel) -> tuple[Array, Array]:
    """Return the model's values at x, and their standard errors."""
    values = checks.real_array("what model returns", model(x.copy()))
    slopes, stderr = np.zeros((x.size, values.size)), errors.stderr
    for index in np.flatnonzero(stderr > 0).tolist():
        size, error = abs(float(x[index])), float(stderr[index])
        longest = error if error < np.inf else size or 1.0
        step = max((_STEP if error < np.inf else _FLAT_STEP) * longest, _LEAST_STEP * size)
        slopes[index] = _slope(model, x, index, step, errors, values.shape)
        if not slopes[index].any():  # The model may round its inputs or its outputs.
            slopes[index] = _slope(model, x, index, longest, errors, values.shape)
    with np.errstate(all="ignore"):
        spread = np.linalg.norm(errors.factor @ slopes, axis=0)
        spread[_is_undetermined(slopes, errors)] = np.inf
    return values, spread.reshape(values.shape)


def _slope(
    model: Callable[[Array], Any],
    x: Array,
    index: int,
    step: float,
    errors: ErrorModel,
    shape: tuple[int, ...],
) -> Array:
    """Return a central difference, which is cut short at a bound."""
    ends, outputs = (x[index] + [-step, step]).clip(errors.lower[index], errors.upper[index]), []
    for end in ends:
        point = np.where(np.arange(x.size) == index, end, x)
        outputs.append(checks.real_array("what model returns", model(point)))
        if outputs[-1].shape != shape:
            raise ValueError(f"model must always return shape {shape}, got {outputs[-1].shape}")
    slope: Array = (outputs[1] - outputs[0]).ravel() / (ends[1] - ends[0])
    return slope


def _is_undetermined(slopes: Array, errors: ErrorModel) -> Array:
    """Mark the values that change along a direction that the data do not see."""
    is_flat = np.isinf(errors.marks)
    if not (is_flat.any() and np.isfinite(errors.scatter.variance)):
        return np.asarray(slopes[is_flat].any(axis=0))
    is_idle = errors.sizes == 0
    scaled = slopes / np.where(is_idle, np.inf, errors.sizes)[:, None]
    seen = errors.root * errors.sizes
    seen /= np.linalg.norm(seen, axis=1, keepdims=True)
    outside = np.linalg.norm((scaled - seen.T @ (seen @ scaled))[is_flat], axis=0)
    is_outside = outside > _UNSEEN * np.linalg.norm(scaled, axis=0)
    return np.asarray(is_outside | slopes[is_flat & is_idle].any(axis=0))
