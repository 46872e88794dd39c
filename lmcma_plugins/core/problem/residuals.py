"""A value that is a sum of squares carries its residuals with it."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .types import Array, read_only

NO_RESIDUALS = read_only(np.zeros(0))
_MOST_LISTED = 10


class SumOfSquares(float):
    """A float that is a sum of squared residuals, and that lets the search use each of them.

    Return it as the value of an objective. Arithmetic on it gives a plain float.

    Args:
        residuals: An array of any shape, which is kept as the flat, read-only attribute
            ``residuals``. Masked entries are left out, and a NaN makes the evaluation a failure.

    Attributes:
        weights: The derivative of the value by each squared residual, which is 1 for a plain sum.

    Raises:
        TypeError: The residuals are not real numbers.
        ValueError: There are no residuals.

    Examples:
        >>> from lmcma_plugins import SumOfSquares
        >>> value = SumOfSquares([3.0, 4.0])
        >>> value, value.residuals.tolist()
        (25.0, [3.0, 4.0])
    """

    __slots__ = ("residuals", "weights")
    residuals: Array
    weights: Array | float  # These are the derivatives of the value by each squared residual.

    def __new__(cls, residuals: ArrayLike) -> SumOfSquares:
        vector = residual_vector("residuals", residuals)
        with np.errstate(over="ignore"):
            return weighted(float(np.square(vector).sum()), vector, 1.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return weighted, (float(self), self.residuals, self.weights)


def weighted(value: float, residuals: Array, weights: Array | float) -> SumOfSquares:
    """Return a value that sums any increasing function of each square, such as a robust loss."""
    squares = float.__new__(SumOfSquares, value)
    squares.residuals, squares.weights = read_only(residuals), weights
    return squares


def with_value(value: float, residuals: Array) -> float:
    """Attach residuals to a stored value, which may be any multiple of their sum of squares."""
    if not (residuals.size and np.isfinite(residuals).all() and 0 <= value < math.inf):
        return value
    squares = SumOfSquares(residuals)
    return weighted(value, squares.residuals, value / squares if squares else 1.0)


def residual_vector(name: str, value: Any) -> Array:
    """Return a private, flat copy. Masked entries are left out. If all are masked, all are NaN."""
    if isinstance(value, SumOfSquares):
        return value.residuals
    vector = checks.real_array(name, value).ravel()
    if not vector.size:
        raise ValueError(f"{name} must have at least one entry, got {checks.show(value)}")
    if np.ma.is_masked(value):
        is_masked = np.ma.getmaskarray(value).ravel()
        return np.full(vector.size, math.nan) if is_masked.all() else vector[~is_masked]
    return vector


def checked_value(name: str, value: Any) -> float:
    """Return a real scalar, which keeps its residuals if it has any."""
    return value if isinstance(value, SumOfSquares) else checks.real(name, value)


def checked_values(name: str, values: Any, count: int) -> list[float]:
    if type(values) is np.ndarray and values.dtype.kind == "f":
        return checks.reals(name, values, count)
    return [checked_value(f"each of {name}", v) for v in checks.entries(name, values, count)]


def checked_length(name: str, value: Any, count: int) -> int:
    """Return the number of residuals that later results must have.

    ``count`` is that number so far, or 0 if it is unknown. A failure may have any number.
    """
    if not (isinstance(value, SumOfSquares) and value < math.inf):
        return count
    if count not in (0, size := value.residuals.size):
        raise ValueError(
            f"{name} must have {count} entries, as before, got {size}: "
            f"{checks.show(value.residuals)}. A mask must be the same each time"
        )
    return size


def not_finite(value: Any) -> str:
    """Return a sentence that says which residuals are NaN or infinite, or "" if none is."""
    vector = value.residuals if isinstance(value, SumOfSquares) else NO_RESIDUALS
    if not (bad := np.flatnonzero(~np.isfinite(vector))).size:
        return ""
    kind = "NaN" if np.isnan(vector[bad]).all() else "NaN or infinite"
    listed = ", ".join(map(str, bad[:_MOST_LISTED])) + ", ..." * (bad.size > _MOST_LISTED)
    return f"{bad.size} of the {vector.size} residuals are {kind}, at index {listed}"


def warn_of_failed_start(value: Any) -> None:
    """Missing data make every evaluation fail, so the first one says where to look."""
    if fault := not_finite(value):
        advice = "If data are missing there, mask them with np.ma.masked_invalid(data)."
        warnings.warn(f"At the start, {fault}. {advice}", stacklevel=3)
