"""The update C <- A exp(G) A of a factor's axes, for G = sum of rate z z' over a block of rows.

With few axes it is split in two. Within their span it is an eigenproblem of their own size. Across
the span's edge, each axis turns by itself towards the direction that G couples it with.
"""

from __future__ import annotations

import math
from itertools import repeat

import numpy as np

from .factor import Factor, squared_lengths
from .types import Array

_LOG_STRETCH_LIMIT = math.log(1e6)  # beyond it, single precision cannot keep the axes apart
_COLUMNS = 2**15  # at a time, so that large n needs no third copy of the axes
_STRONG = 0.9  # the size of a log stretch that no longer fades
_RAMP, _SHORT_RAMP = 0.3, 0.03  # log stretches over which fading sets in; short axes grow slowly


def update_all_axes(factor: Factor, rows: Array, rates: Array) -> None:
    """For a factor with n axes."""
    along = rows.dot(factor.axes.T)
    logs, mix, _ = _solve_within(factor.stretch, (along.T * rates).dot(along))
    factor.axes = mix.dot(factor.axes)
    factor.stretch = _limited_exp(logs - logs.sum() / logs.size)


def update_few_axes(
    factor: Factor, rows: Array, rates: Array, rank: int, fading: tuple[float, float]
) -> None:
    """The last row may become an axis, and the ``rank`` axes that differ most from the rest stay.

    ``fading`` is for `_faded`. The axes come out strongest first, and need `orthonormalise`.
    """
    if not len(factor.axes):
        factor.axes = rows[:-1][:rank]
        factor.stretch = np.ones(len(factor.axes))
        orthonormalise(factor)
    span = _with_remainder(factor.axes, rows[-1])
    factor.axes = span[:0]  # frees their memory
    along = rows.dot(span.T)
    weighted = along.T * rates.astype(span.dtype, copy=False)
    within = weighted.dot(along)
    all_logs, mix, damping = _solve_within(np.array([*factor.stretch.tolist(), 1.0]), within)
    order = (-np.abs(all_logs)).argsort()
    logs, mix = all_logs.take(order).tolist(), mix.take(order[:rank], 0).astype(span.dtype)

    # G v for each axis v, and its part within the span. The rest is what turns the axis.
    axes, inside = mix.dot(weighted).dot(rows), mix.dot(within)
    couplings = [
        math.sqrt(max(whole - part, 1e-4 * whole)) + 1e-30
        for whole, part in zip(squared_lengths(axes), squared_lengths(inside), strict=True)
    ]
    turns, grown = zip(*map(_solve_across, logs, couplings, repeat(damping)), strict=True)
    column = np.array(turns, span.dtype)[:, None]
    axes *= column
    mix -= column * inside
    for start in range(0, span.shape[1], _COLUMNS):
        axes[:, start : start + _COLUMNS] += mix @ span[:, start : start + _COLUMNS]
    factor.axes = axes
    # What the axes do not keep goes to all other directions, and their size belongs to sigma.
    level = (sum(logs) - sum(grown)) / (span.shape[1] - len(grown))
    factor.stretch = _limited_exp(np.array([_faded(log - level, *fading) for log in grown]))


def orthonormalise(factor: Factor) -> None:
    """Gram-Schmidt, so the first axes, which need the precision, are disturbed least."""
    axes = factor.axes
    gram = axes.dot(axes.T).astype(np.float64, copy=False)
    # Slack lets weak axes be empty or dependent, as when most coordinates are held fixed.
    diagonal = gram.ravel()[:: len(gram) + 1]
    diagonal += (diagonal + 1e-8) * (1e-2 / (factor.stretch + 1 / factor.stretch)) ** 2
    factor.axes = np.linalg.inv(np.linalg.cholesky(gram)).astype(axes.dtype, copy=False).dot(axes)


def _with_remainder(axes: Array, vector: Array) -> Array:
    """The axes, and the direction of what they leave of the vector."""
    rest = vector - axes.dot(vector).dot(axes)
    rest /= math.sqrt(rest.dot(rest) + 1e-8 * vector.dot(vector)) + 1e-20
    return np.concatenate([axes, rest[None]])


def _solve_within(stretch: Array, exponent: Array) -> tuple[Array, Array, float]:
    """Return the new log stretches, their axes as rows, and the share of G that was safe."""
    damping = 1 / max(1.0, math.sqrt(float(np.vdot(exponent, exponent))) / 2)
    half = exponent.astype(np.float64, copy=False) * (damping / 2)
    root = half + half.dot(half) / 2
    root.ravel()[:: len(root) + 1] += 1
    root *= stretch[:, None]
    variances, vectors = np.linalg.eigh(root.dot(root.T))
    return np.log(np.maximum(variances, 1e-14 * variances[-1])) / 2, vectors.T, damping


def _solve_across(log: float, coupling: float, damping: float) -> tuple[float, float]:
    """Solve [[s^2, s c], [s c, 1]]. Return the axis's turn over its coupling, and the new ln s."""
    safe = min(1.0, damping * coupling)
    # A long axis is a vector and a short one a normal, so one formula serves s and 1/s.
    sign = 1.0 if log >= 0 else -1.0
    half_gap = math.sinh(sign * log)
    slope = safe / (half_gap + math.hypot(half_gap, safe))
    gain = math.log1p(slope * safe * math.exp(-sign * log)) / 2
    return sign * slope / coupling, log + sign * gain


def _faded(log: float, short: float, long: float) -> float:
    """Weak axes are mostly noise, so up to ``short`` or ``long`` comes off their log stretch."""
    size = abs(log)
    if size >= _STRONG:
        return log
    # Fading sets in gradually from both ends, and never carries an axis past 1.
    most, ramp = (long, _RAMP) if log > 0 else (short, _SHORT_RAMP)
    share = min(size / ramp, (_STRONG - size) / _RAMP, 1)
    return math.copysign(size - min(most, ramp) * share, log)


def _limited_exp(logs: Array) -> Array:
    stretch: Array = np.exp(np.minimum(np.maximum(logs, -_LOG_STRETCH_LIMIT), _LOG_STRETCH_LIMIT))
    return stretch
