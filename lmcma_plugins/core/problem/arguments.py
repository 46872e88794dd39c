"""Users of arrays state a problem by a start, step sizes, bounds and integers."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from . import checks
from .space import Space
from .types import Array

Limits = tuple[Array, Array]

# Within these limits, the step size can grow and shrink without leaving the range of a float.
_SMALLEST_SIGMA, _LARGEST_SIGMA = 1e-150, 1e150
_ROUNDINGS = 16  # x0 may lie this many rounding errors outside the bounds.
_SHARE_OF_RANGE = 0.25  # Two such steps reach either bound from the middle.
_SHARE_OF_START = 0.5
# A range of this many times |x0| says nothing about the scale. The first limit is for a range that
# fixes the sign. The second is for any other, in which x0 may well lie near zero.
_WIDE_SIGNED_RANGE, _WIDE_RANGE = 500, 1e4
# These two set how unlikely the small coordinates of x0 must be as random draws (see `_sizes`).
_FEWER, _FEW_COORDINATES = 0.4, 4
_DECADES = 1e4  # A range of this ratio may get a log scale by default.
# Its start must then lie within the first ratio of the lower bound, or beyond the second ratio from
# the upper one, for each pair. It must also lie within `_GUARD` of the lower bound.
_NO_GUARD, _GUARD = ((1e3, 10), (1e5, 1e3)), 1e8
_LOG_STEP = 2.0  # From a start that the user has chosen, a logarithm's first step is at most this.
_LARGEST_LOG = 1e300  # This bound keeps the exponential finite.


def checked_problem(
    x0: Any, sigma0: Any, bounds: Any, integrality: Any = None, log_scale: Any = False
) -> tuple[Space, Array]:
    """Return the space and the start. With ``log_scale`` None, the bounds choose the scales."""
    x = None if x0 is None else checks.point("x0", [x0] if _length(x0) is None else x0)
    lower, upper = checked_limits(bounds, x)
    if x is None:
        if not np.isfinite([lower, upper]).all():
            raise ValueError(f"x0 may be None only with finite bounds, got {checks.show(bounds)}")
        x = lower / 2 + upper / 2
    checks.each("x0", x, np.abs(x.clip(lower, upper) - x) <= _rounding(x0, x), "within bounds")
    x = x.clip(lower, upper)
    whole = _flags("integrality", integrality, x.size)
    if log_scale is None:
        # Given steps are lengths in the user's units, and so speak for those units.
        is_log = _spans_decades(None if x0 is None else x, lower, upper) & ~whole & (sigma0 is None)
    else:
        is_log = _flags("log_scale", log_scale, x.size)
        checks.each("bounds", lower, ~is_log | (lower > 0), "above 0 where log_scale is set")
    upper = np.where(is_log, upper.clip(max=_LARGEST_LOG), upper)
    if x0 is None:
        x[is_log] = np.sqrt(lower[is_log]) * np.sqrt(upper[is_log])
    if sigma0 is None:
        sigma = default_steps(x, lower, upper, is_guess=x0 is not None)
        sigma = sigma.clip(_SMALLEST_SIGMA, _LARGEST_SIGMA)
        shares = _SHARE_OF_RANGE * (np.log(upper[is_log]) - np.log(lower[is_log]))
        longest = math.inf if x0 is None else _LOG_STEP
        sigma[is_log] = np.where(shares > 0, shares.clip(max=longest), _LOG_STEP)
    else:
        sigma = checks.per_coordinate("sigma0", sigma0, x.size)
        good = (sigma >= _SMALLEST_SIGMA) & (sigma <= _LARGEST_SIGMA)
        checks.each("sigma0", sigma, good, f"positive, from {_SMALLEST_SIGMA} to {_LARGEST_SIGMA}")
        sigma = sigma.copy()
        sigma[is_log] = np.logaddexp(0, np.log(sigma[is_log]) - np.log(x[is_log]))
        sigma = sigma.clip(min=_SMALLEST_SIGMA)
    low, high = np.where(whole, np.ceil(lower), lower), np.where(whole, np.floor(upper), upper)
    checks.each("bounds", lower, low <= high, "around a whole number where integrality is set")
    return Space(low, high, sigma, step=whole.astype(float), logarithmic=is_log), x.clip(low, high)


def _flags(name: str, value: Any, size: int) -> Array:
    flags = checks.per_coordinate(name, False if value is None else value, size, kinds="biuf")
    checks.each(name, flags, (flags == 0) | (flags == 1), "True or False")
    return np.asarray(flags == 1)


def _spans_decades(x: Array | None, lower: Array, upper: Array) -> Array:
    """Mark the positive ranges of many decades whose lower bound is more than a guard against 0.

    A logarithm is slow to reach such a guard. The bound is taken for one if the start is about as
    large as the upper bound, or lies very many decades above the lower one.
    """
    is_wide = (lower > 0) & (upper < math.inf) & (upper / _DECADES >= lower)
    if x is None:
        return np.asarray(is_wide)
    for above_lower, below_upper in _NO_GUARD:
        is_wide &= (x / above_lower <= lower) | (x <= upper / below_upper)
    return np.asarray(is_wide & (x / _GUARD < lower))


def _rounding(x0: Any, x: Array) -> Array:
    """Return how far rounding in the precision of x0 may have moved each coordinate."""
    precision = np.finfo(np.float32 if getattr(x0, "dtype", None) == np.float32 else float).eps
    return _ROUNDINGS * float(precision) * np.maximum(np.abs(x), 1.0)


def checked_limits(bounds: Any, x: Array | None) -> Limits:
    """Read (lower, upper), n pairs, or SciPy's Bounds."""
    n = None if x is None else x.size
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        sides = [np.squeeze(side) if n else side for side in (bounds.lb, bounds.ub)]
        return _ordered(_sides(sides, n, bounds))
    try:
        items = [None, None] if bounds is None else list(bounds)
    except TypeError:
        items = []
    are_pairs = bool(items) and all(_length(item) == 2 for item in items)
    if are_pairs and len(items) == 2 and n in (None, 2):
        return _resolve_ambiguity(
            _sides(items, 2, bounds), _sides(zip(*items, strict=True), 2, bounds), x
        )
    if are_pairs and n in (None, len(items)):
        return _ordered(_sides(zip(*items, strict=True), len(items), bounds))
    if len(items) != 2:
        raise ValueError(
            f"bounds must be (lower, upper), {n or 'n'} pairs or SciPy's Bounds, "
            f"got {checks.show(bounds)}"
        )
    return _ordered(_sides(items, n, bounds))


def _length(item: Any) -> int | None:
    try:
        return len(item)
    except TypeError:
        return None


def _sides(sides: Any, n: int | None, bounds: Any) -> Limits:
    lower, upper = sides
    n = n or _length(lower) or _length(upper)
    if not n:
        raise ValueError(f"x0 may be None only if bounds give its size, got {checks.show(bounds)}")
    return _side("bounds[0]", lower, -math.inf, n), _side("bounds[1]", upper, math.inf, n)


def _side(name: str, side: Any, missing: float, n: int) -> Array:
    if isinstance(side, (list, tuple)) or getattr(side, "dtype", None) == np.dtype(object):
        side = [missing if value is None else value for value in side]
    return checks.per_coordinate(name, missing if side is None else side, n)


def _ordered(limits: Limits) -> Limits:
    lower, upper = limits
    if not (lower <= upper).all():
        index = int(np.argmin(lower <= upper))
        raise ValueError(
            f"bounds must have lower <= upper, got {lower[index]} and {upper[index]} "
            f"at index {index}"
        )
    return limits


def _resolve_ambiguity(as_sides: Limits, as_pairs: Limits, x: Array | None) -> Limits:
    """Choose a reading of two pairs for two coordinates, and warn if both readings fit."""
    sides_fit, pairs_fit = (
        bool((lower <= upper).all() if x is None else ((lower <= x) & (x <= upper)).all())
        for lower, upper in (as_sides, as_pairs)
    )
    if sides_fit and pairs_fit and not np.array_equal(as_sides, as_pairs):
        taken, other = (
            f"scipy.optimize.Bounds({lower.tolist()}, {upper.tolist()})"
            for lower, upper in (as_sides, as_pairs)
        )
        warnings.warn(
            f"bounds is ambiguous with two coordinates. It is read as (lower, upper), which is "
            f"{taken}. As one pair for each coordinate it would be {other}. Pass the one you mean.",
            stacklevel=5,
        )
    return _ordered(as_pairs if pairs_fit and not sides_fit else as_sides)


def default_steps(x: Array, lower: Array, upper: Array, is_guess: bool = True) -> Array:
    """Return sigma0 as a share of the range, or of |x| where the range is far wider than that.

    ``is_guess`` is false if x is merely the middle of the box, whose size says nothing.
    """
    sizes = _sizes(x)
    half_range = upper / 2 - lower / 2
    is_signed = ((lower >= 0) | (upper <= 0)) & (x != 0)
    is_wide = half_range / np.where(is_signed, _WIDE_SIGNED_RANGE, _WIDE_RANGE) > sizes / 2
    from_range = 2 * _SHARE_OF_RANGE * half_range
    return np.where((is_wide & is_guess) | (half_range == 0), _SHARE_OF_START * sizes, from_range)


def _sizes(x: Array) -> Array:
    """Return the scale of each coordinate, which is |x_i| if the coordinates differ in scale.

    If x_i is zero, or x looks like random draws of one scale, the scale is at least the median.
    """
    sizes = np.abs(x)
    ranked = np.sort(sizes[sizes > 0])
    if not ranked.size:
        return np.full(x.size, 1 / _SHARE_OF_START)
    typical = float(ranked[ranked.size // 2])
    # Among n draws around zero, about r n / 2 are below r times their median size. Finding k where
    # far fewer are expected is no chance. The test is stricter at large n, where errors cost more.
    expected = ranked.clip(max=typical) / typical * ranked.size / 2
    found = np.arange(ranked.size) + 1
    is_scaled = (expected < _FEWER * found * (_FEW_COORDINATES / ranked.size) ** (1 / found)).any()
    return np.where(is_scaled & (sizes > 0), sizes, np.maximum(sizes, typical))
