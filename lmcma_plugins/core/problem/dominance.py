"""These functions compare points by several objectives. Each row holds one point's values."""

from __future__ import annotations

import functools
import math

import numpy as np

from .types import Array

# Scaled values are clipped to the first and raw ones to the second, so no sum or ratio overflows.
LARGEST, LARGEST_VALUE = 1e100, 1e300
_RAYS = 512  # The hypervolume is integrated along this many rays.
_REFERENCE = 1.5  # The reference point lies beyond the front's ends, so that extending it counts.
_STEEPEST = 1e-3  # A decrease below this share of the rise in other objectives is no trade-off.
_PASSES = 3
# `without_penalties` explains these ratios of a gap to the range of the values below it.
_VAST_GAP, _PENALTY_GAP = 1e3, 20
_LEAST_BELOW = 3  # Fewer rows than this show no range.
_WIDE = 10  # A gap is wide if it is within this factor of the widest.
_FEW_ROWS = 48  # Up to this many rows are compared all with all.


def _shortfalls(rows: Array) -> Array:
    """Return the additive epsilon indicator max_k (rows[j, k] - rows[i, k]) at [i, j != i]."""
    gaps = (column - column[:, None] for column in rows.T)
    largest: Array = functools.reduce(np.maximum, gaps)
    np.fill_diagonal(largest, np.inf)
    return largest


def non_dominated(rows: Array) -> Array:
    """Return the indices of the non-dominated rows, in the order of the first objective.

    Among equal rows, only the first counts.
    """
    order = np.lexsort(rows.T[::-1])
    kept: Array = order[_unbeaten(rows[order, 1:])] if rows.shape[1] > 1 else order[:1]
    return kept


def _unbeaten(rows: Array) -> Array:
    """Return the indices of the rows that no earlier row matches or beats in every column."""
    if rows.shape[1] == 1:
        is_lower = rows[1:, 0] < np.minimum.accumulate(rows[:, 0])[:-1]
        return np.flatnonzero(np.append([True] if len(rows) else [], is_lower))
    if len(rows) <= _FEW_ROWS:
        return np.flatnonzero(~np.tril((rows <= rows[:, None]).all(axis=2), -1).any(axis=1))
    half = len(rows) // 2  # Bentley's divide and conquer takes O(n log^k n) time.
    first, second = _unbeaten(rows[:half]), half + _unbeaten(rows[half:])
    return np.append(first, second[~_is_beaten(rows[second], rows[first])])


def _is_beaten(rows: Array, others: Array) -> Array:
    """Return a mask of the rows that one of the ``others`` matches or beats in every column."""
    if min(len(rows), len(others)) <= _FEW_ROWS:
        return np.asarray(np.any(np.all(others <= rows[:, None], axis=2), axis=1))
    if rows.shape[1] == 1:
        return np.asarray(rows[:, 0] >= others.min())
    # Both sets are split at the median of the first column. In a tie, ``others`` come first.
    ranks = np.append(others[:, 0], rows[:, 0]).argsort(kind="stable").argsort()
    low_other, low = np.split(ranks < ranks.size // 2, [len(others)])
    beaten = np.empty(len(rows), bool)
    beaten[low] = _is_beaten(rows[low], others[low_other])
    beaten[~low] = _is_beaten(rows[~low], others[~low_other])
    beaten[~low] |= _is_beaten(rows[~low, 1:], others[low_other, 1:])
    return beaten


def feasible_front(values: Array, violations: Array) -> Array:
    """Return the indices of the non-dominated rows among those that are feasible and finite."""
    rows = np.flatnonzero((violations == 0) & np.isfinite(values).all(axis=1))
    front: Array = rows[non_dominated(values[rows])]
    return front


def ideal_and_range(rows: Array) -> tuple[Array, Array]:
    """Return the ideal point and the range of non-dominated rows, ignoring extreme trade-offs.

    A row that is far worse in one objective and barely better in another would set the scale. Such
    rows arise where one objective ignores some parameters.
    """
    for _ in range(_PASSES):
        ideal, extent = rows.min(axis=0), np.ptp(rows, axis=0)
        shares = (rows - ideal) / np.where(extent > 0, extent, 1.0)
        proper = non_dominated(shares + _STEEPEST * shares.sum(axis=1, keepdims=True))
        if proper.size in (1, len(rows)):
            break
        rows = rows[proper]
    return rows.min(axis=0), np.ptp(rows, axis=0)


def without_penalties(rows: Array, recent: Array, first: Array) -> Array:
    """Drop the front's rows that seem to hold a penalty such as 999, which must not set the scale.

    ``recent`` and ``first`` hold the newest and the earliest results, dominated or not. In each
    objective, the rows above a gap are dropped in two cases:

    - The lowest wide gap is 1,000 times the range below it, recent and first results included.
    - The widest gap is 20 times that range without the first results, and the value above it
      repeats. With two objectives, it is enough that the values above it lie close together.
    """
    for index, column in enumerate(recent.T):
        ranked = np.sort(rows[:, index])
        gaps = np.diff(ranked, prepend=ranked[0])  # Gap k has k rows below it.
        # Penalties may differ by more than they exceed the values, so the widest gap is no guide.
        wide = int((gaps >= gaps.max() / _WIDE).argmax())
        if wide >= _LEAST_BELOW and _is_gap(ranked, wide, [column, first[:, index]], _VAST_GAP):
            rows = rows[rows[:, index] < ranked[wide]]
            continue
        widest = int(gaps.argmax())
        # With three or more objectives, true values cluster too, at the sides of the front.
        is_cluster = rows.shape[1] == 2 and ranked[-1] - ranked[widest] < gaps[widest]
        is_suspect = widest >= _LEAST_BELOW and (is_cluster or (column == ranked[widest]).sum() > 1)
        if is_suspect and _is_gap(ranked, widest, [column], _PENALTY_GAP):
            rows = rows[rows[:, index] < ranked[widest]]
    return rows


def _is_gap(ranked: Array, count: int, others: list[Array], ratio: float) -> bool:
    """Return whether the gap above ``count`` values is ``ratio`` times the range below it."""
    edge, gap = ranked[count - 1], ranked[count] - ranked[count - 1]
    values = np.concatenate([ranked, *others])
    return bool(np.ptp(values[values <= edge + gap / 2]) < gap / ratio)


def thinned(rows: Array, count: int) -> Array:
    """Return the indices of ``count`` rows that represent the front, and include its ends.

    A row is dropped first if another row is nearly as good in every objective.
    """
    gaps = _shortfalls(rows)
    nearest, kept = gaps.argmin(axis=1), np.ones(len(rows), bool)
    leads = gaps.min(axis=1)
    leads[ends := rows.argmin(axis=0)] = np.inf
    for _ in range(len(rows) - count):
        dropped = int(leads.argmin())
        kept[dropped], leads[dropped], gaps[:, dropped] = False, np.inf, np.inf
        stale = np.flatnonzero((nearest == dropped) & kept)
        nearest[stale], leads[stale] = gaps[stale].argmin(axis=1), gaps[stale].min(axis=1)
        leads[ends] = np.inf
    return np.flatnonzero(kept)


@functools.cache
def _rays(objectives: int) -> Array:
    """Return unit columns that evenly cover the directions in which all objectives improve."""
    rays = np.abs(np.random.default_rng(0).standard_normal((objectives, _RAYS)))
    if objectives == 2:
        angles = (np.arange(_RAYS) + 0.5) * (math.pi / 2 / _RAYS)
        rays = np.array([np.cos(angles), np.sin(angles)])
    unit: Array = rays / np.linalg.norm(rays, axis=0)
    return unit


def volumes(rows: Array, every: int = 1) -> Array:
    """Return the volume that each row dominates along each ray from the reference point.

    The rows must be scaled to the unit cube. The mean of the columns' maxima then approximates
    their hypervolume. Only one ray in ``every`` is used.
    """
    count = rows.shape[1]
    distances = (_REFERENCE - rows).clip(0, 2 * _REFERENCE).T[:, :, None]
    lengths = functools.reduce(np.minimum, map(np.divide, distances, _rays(count)[:, ::every]))
    orthant = (math.sqrt(math.pi) / 2) ** count / math.gamma(count / 2 + 1)
    parts: Array = orthant * lengths**count
    return parts


def position(direction: Array, share: float) -> Array:
    """Return a position along a scaled front, ``share`` of the way from its middle to its edge.

    A position is an offset orthogonal to (1, ..., 1). This one lies towards ``direction``.
    """
    across, count = direction - direction.mean(), direction.size
    offset: Array = across * (share * math.sqrt(1 - 1 / count) / (np.linalg.norm(across) or 1.0))
    return offset
