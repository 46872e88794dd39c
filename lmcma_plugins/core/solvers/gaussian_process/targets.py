"""The process is fitted to values that no outlier dominates, and to the worst constraint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...problem.types import Array, Categories, Score

_PRIOR_QUANTILE = 0.9  # of the values is expected far from all results, or corners would attract
_CEILING = 3.0  # a penalty of 1e9 then counts about as a failure does
_FAR = 4  # times the median's height over the lowest value
_NEIGHBOURS = 2
_ALONG, _TOGETHER = 2.5, 2.0  # standard deviations that show a place; there are many parameters


@dataclass
class Observation:
    x: Array
    categories: Categories
    score: Score
    value: float  # NaN unless the evaluation ran to its end and gave a finite one
    constraints: Array
    values: Array  # of several objectives


def targets_of(observations: Sequence[Observation]) -> Array:
    """One row for each. A second column, if there are constraints, is positive where they break."""
    values, worst = _values(observations), _worst_constraints(observations)
    return np.column_stack([values] if worst is None else [values, worst])


def _values(observations: Sequence[Observation]) -> Array:
    """From 0 at the lowest to about 1 at the median, and ever flatter above."""
    values = np.array([seen.value for seen in observations])
    is_missing = np.isnan(values)
    heights = values[~is_missing] / 2 - values[~is_missing].min(initial=np.inf) / 2
    values[~is_missing] = _compressed(heights)
    # Results without a value, stopped or failed, keep their order above all others.
    scores = [seen.score for seen in observations if np.isnan(seen.value)]
    ranked = sorted(set(scores))
    ranks = np.array([ranked.index(score) + 1 for score in scores]) / max(len(ranked), 1)
    values[is_missing] = values[~is_missing].max(initial=0) + ranks
    centred: Array = values - np.quantile(values, _PRIOR_QUANTILE)
    return centred


def _worst_constraints(observations: Sequence[Observation]) -> Array | None:
    """A result that lacks them counts as on the boundary."""
    if not (count := max(seen.constraints.size for seen in observations)):
        return None
    is_whole = np.array([seen.constraints.size == count for seen in observations])
    rows = np.array([seen.constraints for seen in observations if seen.constraints.size == count])
    rows = np.apply_along_axis(_compressed, 0, np.nan_to_num(rows, nan=1e300))
    rows -= (rows == 0) & (rows >= 0).all(axis=0)  # a flag is zero well inside too
    worst = np.zeros(len(observations))
    worst[is_whole] = rows.max(axis=1)
    return worst


def _compressed(numbers: Array) -> Array:
    """In units of their typical size, and within the ceiling."""
    if not numbers.any():
        return numbers
    with np.errstate(over="ignore"):
        shares = numbers / np.median(np.abs(numbers[numbers != 0]) / 2) / 2
    compressed: Array = _CEILING * np.tanh(np.arcsinh(shares) / _CEILING)
    return compressed


def outliers(features: Array, values: Array) -> Array:
    """Which values are far above the rest, unless such values gather in some part of the space."""
    finite = values[~np.isnan(values)] / 2
    none = np.full(values.size, False)
    if not finite.size:
        return none
    height = np.median(finite) - finite.min()
    is_far: Array = values / 2 - finite.min() > _FAR * height
    if not (height and is_far.any()):
        return none
    labels = (is_far - is_far.mean()) / is_far.std()
    # By chance, their trend along a parameter and their neighbours' labels are standard normal.
    centred = features - features.mean(axis=0)
    along = np.abs(labels @ centred) / (np.linalg.norm(centred, axis=0) + 1e-300)
    distances = np.linalg.norm(features[is_far, None] - features, axis=2)
    nearest = distances.argsort(axis=1)[:, 1 : 1 + _NEIGHBOURS]
    together = labels[nearest].sum() / math.sqrt(2 * nearest.size)
    return none if along.max() > _ALONG or together > _TOGETHER else is_far
