"""What a parametrization's private layers say about its standardized space."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from nevergrad.parametrization import _datalayers, _layering, helpers, utils

from ..core.box import Box
from ..core.types import Array

_PROBE = 1e-3
_COARSEST_GRAIN = 3.0
# About the share of samples in which a settled search tries another option.
_LEAST_EXPLORATION = 0.05


def _leaves(parametrization: Any) -> list[Any]:
    """The arrays of a parametrization, in the order of its standardized data."""
    leaves: list[Any] = helpers.list_data(parametrization)
    return leaves


def _limits(leaf: Any) -> tuple[Array, Array]:
    """The standardized range beyond which the host would clip, bounce or reject."""
    lower, upper = np.full(leaf.dimension, -np.inf), np.full(leaf.dimension, np.inf)
    operations: list[Any] = []
    for layer in leaf._layers[1:]:
        if isinstance(layer, _datalayers.ForwardableOperation):
            operations.insert(0, layer)
        elif isinstance(layer, _datalayers.BoundLayer):
            hard = getattr(layer, "_method", "clipping") in ("clipping", "bouncing")
            if not hard or isinstance(layer, _datalayers.Modulo):
                break  # the layer itself maps all numbers into the range
            ends = [
                _standardized(leaf, missing if bound is None else bound, operations)
                for bound, missing in zip(layer.bounds, (-np.inf, np.inf), strict=True)
            ]
            # A negative factor swaps the ends, and a logarithm makes a missing one NaN.
            ends[0] = np.where(np.isnan(ends[0]), -np.inf, ends[0])
            ends[1] = np.where(np.isnan(ends[1]), np.inf, ends[1])
            low, high = np.minimum(*ends), np.maximum(*ends)
            sound = (low <= 1e-9) & (high >= -1e-9) & (low < high)  # it holds the start
            lower = np.where(sound, np.maximum(lower, low), lower)
            upper = np.where(sound, np.minimum(upper, high), upper)
        elif isinstance(layer, _datalayers.Operation):
            break
    return lower, upper


def _is_softmax(leaf: Any) -> bool:
    return bool(_datalayers.SoftmaxSampling.filter_from(leaf))


def _logit_limits(leaf: Any, options: int) -> tuple[Array, Array]:
    """Unbounded logits drift apart until an option is never tried again."""
    reach = math.log(options / _LEAST_EXPLORATION) / 2
    lower, upper = _standardized(leaf, -reach, []), _standardized(leaf, reach, [])
    return np.minimum(lower, 0.0), np.maximum(upper, 0.0)  # they hold the start


def _standardized(leaf: Any, value: Any, operations: list[Any]) -> Array:
    raw = np.broadcast_to(value, leaf._value.shape).astype(float)
    with np.errstate(all="ignore"):
        for operation in operations:
            raw = operation.backward(raw)
    data: Array = ((raw - leaf._value) / leaf.sigma.value).ravel()
    return data


def _grain(leaf: Any, data: Array) -> Array:
    """The standardized distance between neighbouring integers or choices, around ``data``."""
    casts = _layering.Int.filter_from(leaf)
    if not casts:
        return np.zeros(data.size)
    if _is_softmax(leaf):
        return np.full(data.size, _COARSEST_GRAIN)

    def before_rounding(shift: float) -> Array:
        probe = leaf.copy()
        probe._value = leaf._value + leaf.sigma.value * (data + shift).reshape(leaf._value.shape)
        return np.array(probe._layers[casts[0]._layer_index - 1]._layered_get_value()).ravel()

    here = before_rounding(0.0)
    rise = np.maximum(abs(before_rounding(_PROBE) - here), abs(before_rounding(-_PROBE) - here))
    grain: Array = _PROBE / np.maximum(rise, 1e-300)
    linear = not any(
        getattr(layer, "_method", "") in ("arctan", "tanh", "gaussian") for layer in leaf._layers
    )
    # A saturating bound flattens out, which must not blow the step size up.
    return grain if linear else np.minimum(grain, _COARSEST_GRAIN)


def grain(parametrization: Any, data: Array) -> Array:
    leaves = _leaves(parametrization)
    parts = np.split(data, np.cumsum([leaf.dimension for leaf in leaves])[:-1])
    return np.concatenate([_grain(leaf, part) for leaf, part in zip(leaves, parts, strict=True)])


def box(parametrization: Any, sigma0: Array, grains: Array) -> Box:
    leaves = _leaves(parametrization)
    options = sum(leaf.dimension for leaf in leaves if _is_softmax(leaf))
    limits = (
        _logit_limits(leaf, options) if _is_softmax(leaf) else _limits(leaf) for leaf in leaves
    )
    lower, upper = zip(*limits, strict=True)
    return Box(np.concatenate(lower), np.concatenate(upper), sigma0, grains)


def cheap_violation(candidate: Any) -> float:
    """By how much a candidate breaks the cheap constraints of all its parts."""
    own = sum(
        utils.float_penalty(check(candidate.value)) for check in candidate._constraint_checkers
    )
    return float(own + sum(cheap_violation(part) for _, part in candidate._subobjects.items()))
