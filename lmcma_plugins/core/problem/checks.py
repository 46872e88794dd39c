"""These functions validate what users pass in. Every error names the argument and its value."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Set
from numbers import Integral
from typing import Any

import numpy as np

from .types import Array

_MOST_OBJECTIVES = 32  # With more objectives, nearly every point is on the front.
_NOT_REAL = (bool, np.bool_, complex, np.complexfloating, str, bytes, np.ndarray)

_brief = reprlib.Repr()
_brief.maxother = _brief.maxstring = 120
show = _brief.repr


def real(name: str, value: Any) -> float:
    """Return a real scalar as a float. NaN and infinities pass."""
    if isinstance(value, float):
        return float(value)
    number = value
    if isinstance(value, np.ndarray) and value.size == 1:
        if np.ma.is_masked(value):
            return math.nan
        number = value.item()
    elif getattr(value, "shape", ()) != () and math.prod(value.shape) == 1:
        # A tensor or a table of one element is a scalar to its users.
        number = value.reshape(()) if hasattr(value, "reshape") else np.asarray(value).item()
    if hasattr(number, "__float__") and not isinstance(number, _NOT_REAL):
        try:
            return float(number)
        except OverflowError:
            return -math.inf if number < 0 else math.inf
        except (TypeError, ValueError, RuntimeError):  # Each array library raises its own.
            pass
    raise TypeError(f"{name} must be a real scalar, got {show(value)}")


def entries(name: str, values: Any, count: int | None = None) -> list[Any]:
    try:
        items = list(values)
    except TypeError:
        raise TypeError(f"{name} must be a sequence, got {show(values)}") from None
    if count not in (None, len(items)):
        raise ValueError(f"{name} must have {count} entries, got {len(items)}: {show(values)}")
    return items


def reals(name: str, values: Any, count: int) -> list[float]:
    """Return a real scalar for each of ``count`` points."""
    if type(values) is np.ndarray and values.dtype.kind == "f" and values.shape == (count,):
        numbers: list[float] = values.astype(float, copy=False).tolist()
        return numbers
    return [real(f"each of {name}", value) for value in entries(name, values, count)]


def objective_values(name: str, value: Any, count: int) -> Array:
    """Return a private vector of ``count`` values, or of two or more if ``count`` is 0.

    A single NaN or inf stands for a failure of all objectives, and gives [NaN].
    """
    if type(value) is np.ndarray and value.dtype.kind == "f" and value.ndim == 1:
        values = value.astype(float)
    elif isinstance(value, (Mapping, Set, str, bytes)):
        raise TypeError(f"{name} must be a sequence of numbers, got {show(value)}")
    else:
        is_scalar = getattr(value, "shape", None) == () or not isinstance(value, Iterable)
        values = np.array([real(f"each of {name}", v) for v in ([value] if is_scalar else value)])
    if values.size == 1 and not values[0] < math.inf:
        return np.array([math.nan])
    if values.size < 2 or count not in (0, values.size):
        wanted = (
            f"{count} numbers, as before" if count else "a number for each of several objectives"
        )
        raise ValueError(f"{name} must be {wanted}, got {show(value)}")
    objective_count(name, values.size)
    return values


def objective_count(name: str, count: int) -> None:
    if count > _MOST_OBJECTIVES:
        raise ValueError(
            f"{name} must have at most {_MOST_OBJECTIVES} objectives, got {count}: "
            "add some of them up, or make them constraints"
        )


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


def optional_count(name: str, value: Any) -> int | None:
    """Return None or a positive integer, which the user may write as a float such as 1e4."""
    whole = isinstance(value, (float, np.floating)) and float(value).is_integer()
    return optional_integer(name, int(value) if whole else value, 1)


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


def real_array(name: str, value: Any, kinds: str = "iuf") -> Array:
    """Return a private copy, of any shape."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be an array of numbers, got {show(value)}") from error
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold real numbers, got {show(value)}")
    return array.astype(np.float64)


def point(name: str, value: Any, dimension: int | None = None) -> Array:
    """Return a private copy of a finite vector."""
    array = real_array(name, value)
    if array.ndim != 1 or not array.size or dimension not in (None, array.size):
        raise ValueError(
            f"{name} must have shape ({dimension or 'n'},) with at least one coordinate, "
            f"got shape {array.shape}: {show(value)}"
        )
    each(name, array, np.isfinite(array), "finite")
    return array


def per_coordinate(name: str, value: Any, dimension: int, kinds: str = "iuf") -> Array:
    array = real_array(name, value, kinds)
    if array.shape not in ((), (dimension,)):
        raise ValueError(
            f"{name} must be a scalar or have shape ({dimension},), "
            f"got shape {array.shape}: {show(value)}"
        )
    return np.full(dimension, array)


def constraint_values(name: str, value: Any) -> Array | None:
    """Return a private vector, or None if there are no constraints. True counts as violated."""
    if value is None:
        return None
    if isinstance(value, (list, tuple)) and not all(type(entry) is float for entry in value):
        parts = [constraint_values(name, math.nan if v is None else v) for v in value]
        value = np.concatenate([part for part in parts if part is not None] or [np.zeros(0)])
    elif np.ma.isMaskedArray(value):
        value = np.ma.filled(value.astype(float), math.nan)
    elif np.ndim(value) == 0 and not isinstance(value, (bool, np.bool_, np.ndarray)):
        value = real(name, value)
    array = real_array(name, value, "biuf").ravel()
    return array if array.size else None


def generator(seed: Any) -> np.random.Generator:
    """Return a private generator, so that the user's other draws do not disturb the search."""
    if isinstance(seed, np.random.RandomState):
        return np.random.default_rng(seed.randint(2**31, size=4))
    if isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed.integers(2**63, size=2))
    return np.random.default_rng(optional_integer("seed", seed, 0))
