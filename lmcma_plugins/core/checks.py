"""Validation of what users pass in. Every error names the argument and its value."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from .types import Array

# Leaves the step size room to grow and shrink without leaving the range of a float.
SMALLEST_SIGMA, LARGEST_SIGMA = 1e-150, 1e150

_brief = reprlib.Repr()
_brief.maxother = _brief.maxstring = 120
show = _brief.repr


def real(name: str, value: Any) -> float:
    """Return a real scalar as a float. NaN and infinities pass."""
    if isinstance(value, float):
        return float(value)
    # 0-d arrays and tensors are scalars to their users.
    number = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(number, bool) or not isinstance(number, Real):
        raise TypeError(f"{name} must be a real scalar, got {show(value)}")
    try:
        return float(number)
    except OverflowError:
        return -math.inf if number < 0 else math.inf


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {show(value)}")
    return number


def integer(name: str, value: Any, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {show(value)}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def optional_integer(name: str, value: Any, minimum: int) -> int | None:
    return None if value is None else integer(name, value, minimum)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, (bool, np.bool_)):
        raise TypeError(f"{name} must be True or False, got {show(value)}")
    return bool(value)


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {sorted(choices)}, got {show(value)}")
    return value


class NewerFormatError(ValueError):
    """Something was stored by a later release than this one."""


def readable(what: str, version: int, newest: int) -> None:
    if version > newest:
        raise NewerFormatError(
            f"{what} has format version {version}, which is newer than this release's {newest}: "
            "upgrade lmcma-plugins"
        )


def each(name: str, values: Array, good: Array, rule: str) -> None:
    """Raise for the first coordinate that is not good."""
    if not good.all():
        index = int(np.argmin(good))
        raise ValueError(f"{name} must be {rule}, got {values[index]} at index {index}")


def _reals(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a flat list of numbers, got {show(value)}") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, got {show(value)}")
    return array.astype(np.float64)


def point(name: str, value: Any, dimension: int | None = None) -> Array:
    """Return a private copy of a finite vector."""
    array = _reals(name, value)
    if array.ndim != 1 or not array.size or dimension not in (None, array.size):
        raise ValueError(
            f"{name} must have shape ({dimension or 'n'},) with at least one coordinate, "
            f"got shape {array.shape}: {show(value)}"
        )
    each(name, array, np.isfinite(array), "finite")
    return array


def per_coordinate(name: str, value: Any, dimension: int) -> Array:
    array = _reals(name, value)
    if array.shape not in ((), (dimension,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({dimension},), "
            f"got shape {array.shape}: {show(value)}"
        )
    return np.full(dimension, array)


def step_sizes(value: Any, dimension: int) -> Array:
    sigma = per_coordinate("sigma0", value, dimension)
    good = (sigma >= SMALLEST_SIGMA) & (sigma <= LARGEST_SIGMA)
    each("sigma0", sigma, good, f"positive, from {SMALLEST_SIGMA} to {LARGEST_SIGMA}")
    return sigma


def limits(bounds: Any, dimension: int) -> tuple[Array, Array]:
    """Return lower and upper bounds, infinite where there is none."""
    try:
        sides = (None, None) if bounds is None else tuple(bounds)
    except TypeError:
        sides = ()
    if len(sides) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), got {show(bounds)}")
    lower = _limit("bounds[0]", sides[0], -math.inf, dimension)
    upper = _limit("bounds[1]", sides[1], math.inf, dimension)
    if not (lower <= upper).all():
        index = int(np.argmin(lower <= upper))
        raise ValueError(
            f"bounds must have lower <= upper, got {lower[index]} and {upper[index]} "
            f"at index {index}"
        )
    return lower, upper


def _limit(name: str, side: Any, missing: float, dimension: int) -> Array:
    if isinstance(side, (list, tuple)):
        side = [missing if value is None else value for value in side]
    return per_coordinate(name, missing if side is None else side, dimension)
