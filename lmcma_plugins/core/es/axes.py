"""This module applies C <- A exp(G) A' to a factor's axes, where G = sum_i rate_i z_i z_i'.

With few axes, the update has two parts. Within their span, it is an eigenproblem of their own
size. Outside that span, each axis v turns by itself towards the part of G v that lies there.
"""

from __future__ import annotations

import math
from itertools import repeat

import numpy as np

from .factor import Factor, squared_lengths
from .types import Array

_LOG_STRETCH_LIMIT = math.log(1e6)  # Beyond this, single precision cannot keep the axes apart.
_COLUMNS = 2**15  # Large n is handled in slices, which needs no third copy of the axes.
_STRONG = 0.9  # An axis with at least this |ln stretch| does not fade.
# Fading sets in over these ranges of |ln stretch|. The second is for short axes, which grow slowly.
_RAMP, _SHORT_RAMP = 0.3, 0.03


def update_all_axes(factor: Factor, rows: Array, rates: Array) -> None:
    """Update a factor that has all n axes. Each of the ``rows`` is a z_i."""
    along = rows.dot(factor.axes.T)
    logs, mix, _ = _solve_within(factor.stretch, (along.T * rates).dot(along))
    factor.axes = mix.dot(factor.axes)
    factor.stretch = _limited_exp(logs - logs.sum() / logs.size)


def update_few_axes(
    factor: Factor, rows: Array, rates: Array, rank: int, fading: tuple[float, float]
) -> None:
    """Update the axes, and keep the ``rank`` ones whose stretch is furthest from 1.

    The last row may become a new axis. ``fading`` has the limits that `_faded` takes. The axes come
    out strongest first, and the caller must `orthonormalise` them.
    """
    if not len(factor.axes):
        factor.axes = rows[:-1][:rank]
        factor.stretch = np.ones(len(factor.axes))
        orthonormalise(factor)
    span = _with_remainder(factor.axes, rows[-1])
    factor.axes = span[:0]  # This frees the memory of the old axes.
    along = rows.dot(span.T)
    weighted = along.T * rates.astype(span.dtype, copy=False)
    within = weighted.dot(along)
    all_logs, mix, damping = _solve_within(np.array([*factor.stretch.tolist(), 1.0]), within)
    order = (-np.abs(all_logs)).argsort()
    logs, mix = all_logs.take(order).tolist(), mix.take(order[:rank], 0).astype(span.dtype)

    # These are G v for each axis v, and its part within the span. The remainder turns the axis.
    axes, inside = mix.dot(weighted).dot(rows), mix.dot(within)
    couplings = [
        math.sqrt(max(whole - part, 1e-4 * whole)) + 1e-30
        for whole, part in zip(squared_lengths(axes), squared_lengths(inside), strict=True)
    ]
    turns, new_logs = zip(*map(_solve_across, logs, couplings, repeat(damping)), strict=True)
    column = np.array(turns, span.dtype)[:, None]
    axes *= column
    mix -= column * inside
    for start in range(0, span.shape[1], _COLUMNS):
        axes[:, start : start + _COLUMNS] += mix @ span[:, start : start + _COLUMNS]
    factor.axes = axes
    # Any ln stretch that the axes do not keep is spread over all other directions. That common
    # level is divided out, because the overall size belongs to sigma.
    level = (sum(logs) - sum(new_logs)) / (span.shape[1] - len(new_logs))
    factor.stretch = _limited_exp(np.array([_faded(log - level, *fading) for log in new_logs]))


def orthonormalise(factor: Factor) -> None:
    """Apply Gram-Schmidt, which least disturbs the first axes, where precision matters most."""
    axes = factor.axes
    gram = axes.dot(axes.T).astype(np.float64, copy=False)
    # A ridge lets weak axes be zero or dependent, as they are when most coordinates are fixed.
    diagonal = gram.ravel()[:: len(gram) + 1]
    diagonal += (diagonal + 1e-8) * (1e-2 / (factor.stretch + 1 / factor.stretch)) ** 2
    factor.axes = np.linalg.inv(np.linalg.cholesky(gram)).astype(axes.dtype, copy=False).dot(axes)


def _with_remainder(axes: Array, vector: Array) -> Array:
    """Return the axes, followed by the normalized part of the vector that is orthogonal to them."""
    rest = vector - axes.dot(vector).dot(axes)
    rest /= math.sqrt(rest.dot(rest) + 1e-8 * vector.dot(vector)) + 1e-20
    return np.concatenate([axes, rest[None]])


def _solve_within(stretch: Array, exponent: Array) -> tuple[Array, Array, float]:
    """Return the new ln stretches, their axes as rows, and the damping that kept |G| <= 2."""
    damping = 1 / max(1.0, math.sqrt(float(np.vdot(exponent, exponent))) / 2)
    half = exponent.astype(np.float64, copy=False) * (damping / 2)
    root = half + half.dot(half) / 2
    root.ravel()[:: len(root) + 1] += 1
    root *= stretch[:, None]
    variances, vectors = np.linalg.eigh(root.dot(root.T))
    return np.log(np.maximum(variances, 1e-14 * variances[-1])) / 2, vectors.T, damping


def _solve_across(log: float, coupling: float, damping: float) -> tuple[float, float]:
    """Return an axis's turn divided by its coupling c, and the new logarithm of its stretch s.

    Both come from the eigenproblem of [[s^2, s c], [s c, 1]].
    """
    damped = min(1.0, damping * coupling)
    # A short axis of C is a long axis of its inverse, so one formula serves s and 1/s.
    sign = 1.0 if log >= 0 else -1.0
    half_gap = math.sinh(sign * log)
    slope = damped / (half_gap + math.hypot(half_gap, damped))
    growth = math.log1p(slope * damped * math.exp(-sign * log)) / 2
    return sign * slope / coupling, log + sign * growth


def _faded(log: float, short: float, long: float) -> float:
    """Move ln stretch towards 0 by up to ``short`` or ``long``, as weak axes are mostly noise."""
    size = abs(log)
    if size >= _STRONG:
        return log
    # Fading sets in gradually from both ends, and never carries a stretch past 1.
    most, ramp = (long, _RAMP) if log > 0 else (short, _SHORT_RAMP)
    share = min(size / ramp, (_STRONG - size) / _RAMP, 1)
    return math.copysign(size - min(most, ramp) * share, log)


def _limited_exp(logs: Array) -> Array:
    stretch: Array = np.exp(np.minimum(np.maximum(logs, -_LOG_STRETCH_LIMIT), _LOG_STRETCH_LIMIT))
    return stretch
