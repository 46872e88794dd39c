"""The geometry of several objectives. Each row of an array holds one point's values."""

from __future__ import annotations

import functools
import math

import numpy as np

from .types import Array

LARGEST, LARGEST_VALUE = 1e100, 1e300  # the first is in ranges; then no sum or ratio overflows
_RAYS = 512
_REFERENCE = 1.5  # of the hypervolume; beyond the front's ends, so that extending it counts
_STEEPEST = 1e-3  # a gain in one objective below this share of the loss in others is no trade-off
_PASSES = 3
_CLIFF, _LEAST_BELOW = 20, 3  # a gap over the range below it, and the rows that span that
_FEW = 48  # rows, which are compared all with all


def _shortfalls(rows: Array) -> Array:
    """At [i, j], the most by which row j is worse than row i in any objective."""
    gaps = (column - column[:, None] for column in rows.T)
    largest: Array = functools.reduce(np.maximum, gaps)
    np.fill_diagonal(largest, np.inf)
    return largest


def non_dominated(rows: Array) -> Array:
    """Their indices, by the first objective. Of equal rows, the first."""
    order = np.lexsort(rows.T[::-1])
    kept: Array = order[_unbeaten(rows[order, 1:])] if rows.shape[1] > 1 else order[:1]
    return kept


def _unbeaten(rows: Array) -> Array:
    """The indices of those that no earlier row matches or beats in every column."""
    if rows.shape[1] == 1:
        is_lower = rows[1:, 0] < np.minimum.accumulate(rows[:, 0])[:-1]
        return np.flatnonzero(np.append([True] * bool(len(rows)), is_lower))
    if len(rows) <= _FEW:
        return np.flatnonzero(~np.tril((rows <= rows[:, None]).all(axis=2), -1).any(axis=1))
    half = len(rows) // 2  # Bentley's divide and conquer, in n log^k n
    first, second = _unbeaten(rows[:half]), half + _unbeaten(rows[half:])
    return np.append(first, second[~_is_beaten(rows[second], rows[first])])


def _is_beaten(rows: Array, rivals: Array) -> Array:
    """For each row, whether some rival matches or beats it in every column."""
    if min(len(rows), len(rivals)) <= _FEW:
        return np.asarray(np.any(np.all(rivals <= rows[:, None], axis=2), axis=1))
    if rows.shape[1] == 1:
        return np.asarray(rows[:, 0] >= rivals.min())
    # Split both at the median of the first column. Of equal entries, the rival comes first.
    ranks = np.append(rivals[:, 0], rows[:, 0]).argsort(kind="stable").argsort()
    low_rival, low = np.split(ranks < ranks.size // 2, [len(rivals)])
    beaten = np.empty(len(rows), bool)
    beaten[low] = _is_beaten(rows[low], rivals[low_rival])
    beaten[~low] = _is_beaten(rows[~low], rivals[~low_rival])
    beaten[~low] |= _is_beaten(rows[~low, 1:], rivals[low_rival, 1:])
    return beaten


def feasible_front(values: Array, violations: Array) -> Array:
    """The indices of the non-dominated rows among those that are feasible and finite."""
    rows = np.flatnonzero((violations == 0) & np.isfinite(values).all(axis=1))
    front: Array = rows[non_dominated(values[rows])]
    return front


def ideal_and_range(rows: Array) -> tuple[Array, Array]:
    """Of non-dominated rows, without those that pay hugely for next to nothing.

    Such rows lie far out where one objective ignores some parameters, and would set the scale.
    """
    for _ in range(_PASSES):
        ideal, extent = rows.min(axis=0), np.ptp(rows, axis=0)
        shares = (rows - ideal) / np.where(extent > 0, extent, 1.0)
        proper = non_dominated(shares + _STEEPEST * shares.sum(axis=1, keepdims=True))
        if proper.size in (1, len(rows)):
            break
        rows = rows[proper]
    return rows.min(axis=0), np.ptp(rows, axis=0)


def without_penalties(rows: Array, recent: Array) -> Array:
    """Without those beyond a gap in some objective that dwarfs the range of all values below it.

    Any other gap soon closes. ``recent`` has the values of results, dominated or not.
    """
    for index, column in enumerate(recent.T):
        ranked = np.sort(rows[:, index])
        count = int(np.diff(ranked, prepend=ranked[0]).argmax())  # below the widest gap
        edge, gap = ranked[count - 1], ranked[count] - ranked[count - 1]
        # With more objectives, a front's faces are such clusters too, so only a constant counts.
        is_cluster = rows.shape[1] == 2 and ranked[-1] - ranked[count] < gap
        if count >= _LEAST_BELOW and (is_cluster or (column == ranked[count]).sum() > 1):
            below = np.append(column[column < edge + gap / 2], ranked[:count])
            rows = rows[rows[:, index] <= edge] if np.ptp(below) < gap / _CLIFF else rows
    return rows


def thinned(rows: Array, count: int) -> Array:
    """The indices of so many. A row goes first if another is nearly as good in every objective."""
    gaps = _shortfalls(rows)
    rivals, kept = gaps.argmin(axis=1), np.ones(len(rows), bool)
    leads = gaps.min(axis=1)
    leads[ends := rows.argmin(axis=0)] = np.inf
    for _ in range(len(rows) - count):
        dropped = int(leads.argmin())
        kept[dropped], leads[dropped], gaps[:, dropped] = False, np.inf, np.inf
        stale = np.flatnonzero((rivals == dropped) & kept)
        rivals[stale], leads[stale] = gaps[stale].argmin(axis=1), gaps[stale].min(axis=1)
        leads[ends] = np.inf
    return np.flatnonzero(kept)


@functools.cache
def _rays(objectives: int) -> Array:
    """Evenly over the directions in which all objectives improve, one a column."""
    rays = np.abs(np.random.default_rng(0).standard_normal((objectives, _RAYS)))
    if objectives == 2:
        angles = (np.arange(_RAYS) + 0.5) * (math.pi / 2 / _RAYS)
        rays = np.array([np.cos(angles), np.sin(angles)])
    unit: Array = rays / np.linalg.norm(rays, axis=0)
    return unit


def volumes(rows: Array, every: int = 1) -> Array:
    """What each row dominates along each ray from the reference point, or along every so many.

    For rows scaled to the unit cube. The mean of the columns' maxima is about their hypervolume.
    """
    count = rows.shape[1]
    rooms = (_REFERENCE - rows).clip(0, 2 * _REFERENCE).T[:, :, None]
    lengths = functools.reduce(np.minimum, map(np.divide, rooms, _rays(count)[:, ::every]))
    orthant = (math.sqrt(math.pi) / 2) ** count / math.gamma(count / 2 + 1)
    parts: Array = orthant * lengths**count
    return parts


def position(direction: Array, share: float) -> Array:
    """A place along a scaled front: from its middle towards a direction, a share of the way."""
    across, count = direction - direction.mean(), direction.size
    place: Array = across * (share * math.sqrt(1 - 1 / count) / (np.linalg.norm(across) or 1.0))
    return place
