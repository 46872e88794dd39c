"""This module gives the covariance of fitted parameters, and finds the undetermined ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .core import USELESS, Array, Spectrum

_EXACT = 1e-4  # With a greater error, a direction that seems flat may only be hidden by noise.
_LEAST_SHARE = 1e-6  # A parameter with more than this share in the flat directions is undetermined.
_MOST_COVARIANCE = 2**11  # The covariance of this many parameters takes 32 MB.


class Uncertainty(NamedTuple):
    """Entries are inf for what the data do not determine, and NaN where there is no estimate."""

    variances: Array
    covariance: Array | None
    rank: int


def uncertainty(jacobian: Array, errors: Array) -> Uncertainty:
    """Return the pseudo-inverse of J'J, which is right for each parameter that is determined."""
    spectrum = Spectrum.of(jacobian, errors)
    seen, norms = spectrum.is_seen, np.where(spectrum.norms > 0, spectrum.norms, 1.0)
    root = spectrum.right[seen] / spectrum.sizes[seen, None]
    outside = np.sqrt(np.maximum(1 - np.square(spectrum.right[seen]).sum(axis=0), 0.0))
    # An error e of the Jacobian turns a flat direction towards each other one by e / its size.
    flat_error = spectrum.errors[~seen].max(initial=0.0)
    leak = np.minimum(3 * flat_error * np.linalg.norm(root, axis=0), 0.1)
    is_undetermined = outside > _LEAST_SHARE + leak
    is_hidden = np.linalg.norm(spectrum.right[~seen & (spectrum.errors > _EXACT)], axis=0) > leak
    marks = np.where(is_undetermined, np.inf, 0.0)
    # An unknown column may be like any other, whose error it would then widen.
    marks[(errors >= USELESS).any() | (is_undetermined & is_hidden)] = np.nan

    root /= norms
    variances, covariance = np.square(root).sum(axis=0) + marks, None
    if errors.size <= _MOST_COVARIANCE:
        covariance = root.T @ root + np.where(marks + marks[:, None] == 0, 0.0, np.nan)
        np.fill_diagonal(covariance, variances)
    return Uncertainty(variances, covariance, int(seen.sum()))
