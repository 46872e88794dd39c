"""Neighbouring residuals may be correlated, and Newey and West's errors allow for that."""

from __future__ import annotations

import math

import numpy as np

from ..core import Array

_MOST_WHITENED = 0.97  # Andrews and Monahan limit the prewhitening to this correlation.
_BARTLETT = 1.1447  # This is Andrews's constant for the bandwidth of Bartlett's kernel.


def autocorrelation(series: Array) -> float:
    """Return the correlation of neighbouring rows about zero, or 0 if all are zero."""
    total = float(np.square(series).sum())
    return float((series[1:] * series[:-1]).sum()) / total if 0 < total < math.inf else 0.0


def long_run_root(terms: Array, lags: int | None) -> Array:
    """Return R such that R'R is the covariance of the sum of the rows, by Bartlett's kernel.

    With ``lags`` None, a first-order autoregression is taken out first, and what correlation is
    left sets the lags. The kernel alone would leave the errors too small.
    """
    count, size = terms.shape
    gain = 1.0
    if lags is None:
        whitening = min(max(autocorrelation(terms), -_MOST_WHITENED), _MOST_WHITENED)
        terms, gain = terms[1:] - whitening * terms[:-1], 1 / (1 - whitening)
        left = min(abs(autocorrelation(terms)), _MOST_WHITENED)
        lags = int(_BARTLETT * (count * (2 * left / (1 - left**2)) ** 2) ** (1 / 3))
    # The kernel is the mean square of the sums over all windows of lags + 1 rows.
    padding = np.zeros((lags + 1, size))
    sums = np.vstack([padding, terms, padding[1:]]).cumsum(axis=0)
    root = np.asarray(np.linalg.qr(sums[lags + 1 :] - sums[: -lags - 1], mode="r"))
    return np.asarray(root * (gain / math.sqrt(lags + 1)))
