"""Bad values that come by chance, wherever a trial lies, and so say nothing about its place."""

from __future__ import annotations

import math

import numpy as np

from ...types import Array

_FAR = 4  # times the median's height over the lowest value
_NEIGHBOURS = 2
_ALONG, _TOGETHER = 2.5, 2.0  # standard deviations that show a place; there are many parameters


def strays(features: Array, values: Array) -> Array:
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
