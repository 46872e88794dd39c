"""The first step sizes, where the user gives none."""

from __future__ import annotations

import numpy as np

from ..types import Array

_SHARE_OF_RANGE = 0.25  # from the middle, two steps reach either bound
_SHARE_OF_START = 0.5
# A range of so many times the start's size says nothing about the scale: one that only gives the
# sign, and any other, in which a start may well lie near zero.
_WIDE_SIGNED_RANGE, _WIDE_RANGE = 500, 1e4
_FEWER, _FEW_COORDINATES = 0.4, 4


def default_steps(x: Array, lower: Array, upper: Array, is_guess: bool = True) -> Array:
    """A share of the range, or of the start's size where the range is far wider than that.

    A start that is no guess of the user's, but the middle of the box, says nothing.
    """
    sizes = _sizes(x)
    half_range = upper / 2 - lower / 2
    is_signed = ((lower >= 0) | (upper <= 0)) & (x != 0)
    is_wide = half_range / np.where(is_signed, _WIDE_SIGNED_RANGE, _WIDE_RANGE) > sizes / 2
    from_range = 2 * _SHARE_OF_RANGE * half_range
    return np.where((is_wide & is_guess) | (half_range == 0), _SHARE_OF_START * sizes, from_range)


def _sizes(x: Array) -> Array:
    """Each coordinate's own, unless it is zero or they look like random draws of one size."""
    sizes = np.abs(x)
    ranked = np.sort(sizes[sizes > 0])
    if not ranked.size:
        return np.full(x.size, 1 / _SHARE_OF_START)
    typical = float(ranked[ranked.size // 2])
    # Of n draws around zero, about r n / 2 are below r times their median. Finding k where far
    # fewer are expected is no chance. The larger n, the more a wrong guess of that would cost.
    expected, found = (
        ranked.clip(max=typical) / typical * ranked.size / 2,
        np.arange(ranked.size) + 1,
    )
    is_scaled = (expected < _FEWER * found * (_FEW_COORDINATES / ranked.size) ** (1 / found)).any()
    return np.where(is_scaled & (sizes > 0), sizes, np.maximum(sizes, typical))
