"""The process is fitted to values that no outlier dominates, and to the worst constraint."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...problem.types import Array, Categories, Score

# The prior mean is this quantile of the values. A lower one would draw trials into the corners.
_PRIOR_QUANTILE = 0.9
_CEILING = 3.0  # With this limit on the targets, a penalty of 1e9 counts about as a failure does.
_FAR = 4  # An outlier is this many times as far above the lowest value as the median is.
_NEIGHBOURS = 2
# High values depend on the point if their trend or clustering exceeds these standard deviations.
# The trend needs more, since it is tested along every parameter.
_TREND, _CLUSTERING = 2.5, 2.0


@dataclass
class Observation:
    x: Array
    categories: Categories
    score: Score
    value: float  # It is NaN unless the evaluation ran to its end and gave a finite value.
    constraints: Array
    values: Array  # These are the objectives, if there are several.
    # A host may give the trial's own lower and upper bounds, with NaN where a number went unused.
    ranges: Array | None = None


def targets_of(observations: Sequence[Observation]) -> Array:
    """Return a row for each result. With constraints, a second column is positive if one breaks."""
    values, worst = _values(observations), _worst_constraints(observations)
    return np.column_stack([values] if worst is None else [values, worst])


def _values(observations: Sequence[Observation]) -> Array:
    """Return values that rise by about 1 from the lowest to the median, and flatten above it."""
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
    """Return each result's worst scaled constraint, or zero if the result lacks constraints."""
    if not (count := max(seen.constraints.size for seen in observations)):
        return None
    is_whole = np.array([seen.constraints.size == count for seen in observations])
    rows = np.array([seen.constraints for seen in observations if seen.constraints.size == count])
    rows = np.apply_along_axis(_compressed, 0, np.nan_to_num(rows, nan=1e300))
    # A constraint that is never negative may be a flag, which is zero well inside the region too.
    rows[(rows == 0) & (rows >= 0).all(axis=0)] = -1.0
    worst = np.zeros(len(observations))
    worst[is_whole] = rows.max(axis=1)
    return worst


def _compressed(numbers: Array) -> Array:
    """Return the numbers in units of their median size, squashed to within the ceiling."""
    if not numbers.any():
        return numbers
    with np.errstate(over="ignore"):
        shares = numbers / np.median(np.abs(numbers[numbers != 0]) / 2) / 2
    compressed: Array = _CEILING * np.tanh(np.arcsinh(shares) / _CEILING)
    return compressed


def outliers(features: Array, values: Array) -> Array:
    """Return which values are far above the rest, unless they gather in some part of the space."""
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
    trend = np.abs(labels @ centred) / (np.linalg.norm(centred, axis=0) + 1e-300)
    distances = np.linalg.norm(features[is_far, None] - features, axis=2)
    nearest = distances.argsort(axis=1)[:, 1 : 1 + _NEIGHBOURS]
    clustering = labels[nearest].sum() / math.sqrt(2 * nearest.size)
    return none if trend.max() > _TREND or clustering > _CLUSTERING else is_far
