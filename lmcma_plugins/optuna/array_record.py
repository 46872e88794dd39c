"""A trial keeps an array parameter in its attributes. docs/formats.md gives the format."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, checks
from . import blobs

VERSION = 1
# This is a megabyte a trial, so a study soon takes more than a machine has.
MOST_ELEMENTS = 100_000

# This attribute has the shapes of a trial's arrays whose elements are ordinary parameters.
ELEMENTS_KEY = "lmcma:elements"
_PREFIX, _SUFFIX = "lmcma:array[", "]"


@dataclass(frozen=True, eq=False)
class ArrayRange:
    shape: tuple[int, ...]
    low: Array  # Both bounds are flat, with one number or one for each element.
    high: Array

    @classmethod
    def checked(cls, name: str, low: Any, high: Any, shape: Any) -> ArrayRange:
        low, high = (
            checks.real_array(f"low of {name!r}", low),
            checks.real_array(f"high of {name!r}", high),
        )
        if shape is not None:
            sizes = shape if isinstance(shape, (tuple, list)) else [shape]
            shape = tuple(checks.integer(f"shape of {name!r}", size, 1) for size in sizes)
        try:
            shape = np.broadcast_shapes(low.shape, high.shape) if shape is None else shape
            if low.ndim or high.ndim:  # Two scalars need no copy for each element.
                low, high = np.broadcast_to(low, shape), np.broadcast_to(high, shape)
        except ValueError:
            raise ValueError(
                f"low and high of {name!r} must fit the shape {shape}, "
                f"got shapes {low.shape} and {high.shape}"
            ) from None
        if not (shape and 0 < math.prod(shape) <= MOST_ELEMENTS):
            raise ValueError(
                f"shape of {name!r} must have 1 to {MOST_ELEMENTS:,} elements, got {shape}"
            )
        low, high = low.ravel(), high.ravel()
        checks.each(
            f"low of {name!r}", low, np.isfinite(low) & (low <= high), "finite and at most high"
        )
        checks.each(f"high of {name!r}", high, np.isfinite(high), "finite")
        if low.size > 1 and low.min() == low.max() and high.min() == high.max():
            low, high = low[:1].copy(), high[:1].copy()
        return cls(shape, low, high)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ArrayRange)
            and self.shape == other.shape
            and np.array_equal(self.low, other.low)
            and np.array_equal(self.high, other.high)
        )

    def hull(self, other: ArrayRange) -> ArrayRange:
        low, high = np.minimum(self.low, other.low), np.maximum(self.high, other.high)
        return ArrayRange(self.shape, low, high)

    def flat(self, what: str, value: Any) -> Array:
        """Check a value from the user against the shape."""
        array = checks.real_array(what, value)
        if array.shape not in ((), self.shape):
            raise ValueError(f"{what} must have shape {self.shape}, got {array.shape}")
        flat = np.broadcast_to(array, self.shape).flatten()
        checks.each(what, flat, np.isfinite(flat), "finite")
        return flat


@dataclass
class StoredArray:
    values: Array  # The values have the array's shape.
    # The range is None if each element has its own bounds, and an earlier trial has stored them.
    range: ArrayRange | None


def element_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of the ordinary parameters that stand for an array under other samplers."""
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def key_of(name: str) -> str:
    return f"{_PREFIX}{name}{_SUFFIX}"


def names_in(attributes: Mapping[str, Any]) -> list[str]:
    keys = (key for key in attributes if key.startswith(_PREFIX) and key.endswith(_SUFFIX))
    return [key[len(_PREFIX) : -len(_SUFFIX)] for key in keys]


def to_attributes(name: str, values: Array, limits: ArrayRange, is_known: bool) -> dict[str, Any]:
    omitted = is_known and limits.low.size > 1
    numbers = values if omitted else np.concatenate([values, limits.low, limits.high])
    content = numbers.astype("<f8", copy=False).tobytes()
    return blobs.to_attributes(key_of(name), VERSION, {"shape": list(limits.shape)}, content)


def from_attributes(attributes: Mapping[str, Any], name: str, number: int) -> StoredArray:
    main = attributes[key_of(name)]
    with blobs.reading(f"the array {name!r} of trial {number}", main, VERSION):
        numbers = np.frombuffer(blobs.content_of(attributes, key_of(name), ("shape",)), "<f8")
        shape = tuple(main["shape"])
        values, sides = numbers[: math.prod(shape)], numbers[math.prod(shape) :]
        limits = ArrayRange(shape, *sides.reshape(2, -1).copy()) if sides.size else None
        return StoredArray(values.reshape(shape), limits)
