"""These functions read a parametrization's standardized space from its private layers."""

from __future__ import annotations

from typing import Any

import numpy as np
from nevergrad.parametrization import _datalayers, _layering, choice, helpers, utils

from ..core import Array

_PROBE = 1e-3  # This step measures how quickly a value changes before it is rounded.
# Logits have this step too, since the search of release 0.1.0 had them as numbers.
_LONGEST_INTEGER_STEP = 3.0
# A bound moves inwards by this share, so that undoing its operations stays inside.
_INSET = 8 * float(np.finfo(float).eps)


def leaves(parametrization: Any) -> list[Any]:
    """Return the arrays of a parametrization, in the order of its standardized data."""
    arrays: list[Any] = helpers.list_data(parametrization)
    return arrays


def names(parametrization: Any) -> list[str]:
    """Return the name of each number, such as "rate" or "weights[0,1]"."""
    paths = {id(part): path for path, part in helpers.flatten(parametrization)}
    listed = []
    for leaf in (leaf for leaf in leaves(parametrization) if not options(leaf)):
        path = paths[id(leaf)] or "x"
        indices = (",".join(map(str, index)) for index in np.ndindex(np.shape(leaf.value)))
        listed += [f"{path}[{index}]" if index else path for index in indices]
    return listed


def numbers(candidate: Any) -> Array:
    """Return the value of each number, in the order of `names`."""
    values = [np.ravel(leaf.value) for leaf in leaves(candidate) if not options(leaf)]
    return np.concatenate([np.zeros(0), *values])


def is_used(candidate: Any) -> Array:
    """Return a mask of the numbers that the function gets, unlike those of options not chosen."""
    unused: set[int] = set()
    for _, part in helpers.flatten(candidate, with_containers=True):
        if isinstance(part, choice.BaseChoice):
            for index in set(range(len(part))) - set(np.ravel(part.indices.value).tolist()):
                unused.update(map(id, leaves(part.choices[index])))
    numeric = [leaf for leaf in leaves(candidate) if not options(leaf)]
    flags = [id(leaf) not in unused for leaf in numeric for _ in range(leaf.dimension)]
    return np.array(flags, bool)


def limits(leaf: Any) -> tuple[Array, Array]:
    """Return the standardized range beyond which the host would clip, bounce or reject."""
    lower, upper = np.full(leaf.dimension, -np.inf), np.full(leaf.dimension, np.inf)
    operations: list[Any] = []
    for layer in leaf._layers[1:]:
        if isinstance(layer, _datalayers.ForwardableOperation):
            operations.insert(0, layer)
        elif isinstance(layer, _datalayers.BoundLayer):
            hard = getattr(layer, "_method", "clipping") in ("clipping", "bouncing")
            if not hard or isinstance(layer, _datalayers.Modulo):
                break  # The layer itself maps all numbers into the range.
            ends = [
                _standardized(leaf, missing if bound is None else bound, operations)
                for bound, missing in zip(layer.bounds, (-np.inf, np.inf), strict=True)
            ]
            # A negative factor swaps the ends, and a logarithm makes a missing one NaN.
            ends[0] = np.where(np.isnan(ends[0]), -np.inf, ends[0])
            ends[1] = np.where(np.isnan(ends[1]), np.inf, ends[1])
            low, high = np.minimum(*ends), np.maximum(*ends)
            if operations:
                sizes = np.abs(np.nan_to_num([low, high], posinf=0, neginf=0)).sum(axis=0)
                inset = _INSET * (sizes + (1 + np.abs(frame(leaf)[0])) / frame(leaf)[1])
                low, high = low + inset, high - inset
            sound = (low <= 1e-9) & (high >= -1e-9) & (low < high)  # The range must hold the start.
            lower = np.where(sound, np.maximum(lower, low), lower)
            upper = np.where(sound, np.minimum(upper, high), upper)
        elif isinstance(layer, _datalayers.Operation):
            break
    return lower, upper


def _is_softmax(leaf: Any) -> bool:
    return bool(_datalayers.SoftmaxSampling.filter_from(leaf))


def options(leaf: Any) -> int:
    """Return the number of options if the leaf holds the logits of a Choice, and else 0."""
    return int(leaf._value.shape[-1]) if _is_softmax(leaf) else 0


def is_squashed(leaf: Any) -> bool:
    """Return whether a continuous leaf goes straight through a tanh bound."""
    acting = [layer for layer in leaf._layers if isinstance(layer, _datalayers.Operation)]
    tanh = bool(acting) and getattr(acting[0], "_method", "") == "tanh"
    return tanh and not _layering.Int.filter_from(leaf)


def frame(leaf: Any) -> Array:
    """Return the raw value and the sigma of each element, as two rows."""
    return np.array(
        [leaf._value.ravel(), np.broadcast_to(leaf.sigma.value, leaf._value.shape).ravel()]
    )


def _standardized(leaf: Any, value: Any, operations: list[Any]) -> Array:
    raw = np.broadcast_to(value, leaf._value.shape).astype(float)
    with np.errstate(all="ignore"):
        for operation in operations:
            raw = operation.backward(raw)
    data: Array = ((raw - leaf._value) / leaf.sigma.value).ravel()
    return data


def _steps_of_leaf(leaf: Any, data: Array) -> Array:
    """Return the standardized distance between neighbouring integers or choices near ``data``."""
    casts = _layering.Int.filter_from(leaf)
    if not casts:
        return np.zeros(data.size)
    if _is_softmax(leaf):
        return np.full(data.size, _LONGEST_INTEGER_STEP)

    def before_rounding(shift: float) -> Array:
        probe = leaf.copy()
        probe._value = leaf._value + leaf.sigma.value * (data + shift).reshape(leaf._value.shape)
        return np.array(probe._layers[casts[0]._layer_index - 1]._layered_get_value()).ravel()

    here = before_rounding(0.0)
    rise = np.maximum(abs(before_rounding(_PROBE) - here), abs(before_rounding(-_PROBE) - here))
    integer_steps: Array = _PROBE / np.maximum(rise, 1e-300)
    linear = not any(
        getattr(layer, "_method", "") in ("arctan", "tanh", "gaussian") for layer in leaf._layers
    )
    # A saturating bound flattens out, which must not blow the step size up.
    return integer_steps if linear else np.minimum(integer_steps, _LONGEST_INTEGER_STEP)


def integer_steps(parametrization: Any, data: Array) -> Array:
    arrays = leaves(parametrization)
    parts = np.split(data, np.cumsum([leaf.dimension for leaf in arrays])[:-1])
    return np.concatenate(
        [_steps_of_leaf(leaf, part) for leaf, part in zip(arrays, parts, strict=True)]
    )


def fingerprint(candidate: Any) -> bytes:
    """Return bytes that are equal for candidates whose rounded values are equal."""
    return b"".join(
        np.asarray(leaf.value).tobytes() for leaf in leaves(candidate) if not options(leaf)
    )


def cheap_constraints(candidate: Any) -> list[float]:
    """Return the cheap constraints of all parts of a candidate, feasible at zero or below."""
    values = []
    for check in candidate._constraint_checkers:
        result = check(candidate.value)
        values.append(-float(result) if isinstance(result, float) else utils.float_penalty(result))
    for _, part in candidate._subobjects.items():
        values += cheap_constraints(part)
    return values
