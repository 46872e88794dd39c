"""Gaussian process regression, with a Matérn 5/2 kernel and a length scale for each parameter."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array

# The priors are log-normal. Lengths are in ranges, over the root of the number of parameters, and
# the noise is a share of the process's variance.
_LENGTH, _LENGTH_SPREAD = 0.25, 1.0
_NOISE, _NOISE_SPREAD = 1e-4, 3.0
_LENGTHS, _NOISES = (0.01, 100.0), (1e-8, 10.0)  # within these limits the covariances factorise
_FIT_STEPS, _FIRST_STEP = 12, 0.4


def _distances(left: Array, right: Array) -> Array:
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    distances: Array = np.sqrt(5 * np.maximum(squares, 0.0))
    return distances


def _kernel(distances: Array) -> Array:
    covariances: Array = (1 + distances + distances**2 / 3) * np.exp(-distances)
    return covariances


def fitted_settings(features: Array, groups: Array, values: Array) -> Array:
    """The most probable logarithms of the lengths and the noise, by resilient gradient steps.

    ``groups`` gives each column's parameter.
    """
    count = int(groups.max()) + 1
    prior = np.log(np.append(np.full(count, _LENGTH * math.sqrt(count)), _NOISE))
    spreads = np.append(np.full(count, _LENGTH_SPREAD), _NOISE_SPREAD)
    least, most = np.log([_LENGTHS] * count + [_NOISES]).T
    settings: Array = prior
    steps, last = _FIRST_STEP * spreads, np.zeros(count + 1)
    for _ in range(_FIT_STEPS * bool(values.any())):
        slopes = _likelihood_slopes(settings, features, groups, values)
        signs = np.sign(slopes - (settings - prior) / spreads**2)
        steps *= np.where(signs * last < 0, 0.5, 1.1)
        settings, last = (settings + signs * steps).clip(least, most), signs
    return settings


def _likelihood_slopes(settings: Array, features: Array, groups: Array, values: Array) -> Array:
    """With the variance of the process at its most likely."""
    scaled, noise = features / np.exp(settings[groups]), math.exp(settings[-1])
    distances = _distances(scaled, scaled)
    inverse = np.linalg.inv(_kernel(distances) + noise * np.eye(values.size))
    weights = inverse @ values
    excess = (np.outer(weights, weights) * (values.size / (values @ weights)) - inverse) / 2
    pulls = excess * (5 / 3) * (1 + distances) * np.exp(-distances)
    by_column = 2 * (pulls.sum(axis=1) @ scaled**2 - (scaled * (pulls @ scaled)).sum(axis=0))
    return np.append(np.bincount(groups, by_column), noise * excess.trace())


class Posterior:
    """Of each column of ``values``, with zero as its prior mean.

    Rows of ``features`` beyond those of the values are in flight. They are believed to give what
    the others predict, so that only the uncertainty around them shrinks.
    """

    def __init__(self, features: Array, groups: Array, values: Array, settings: Array) -> None:
        self.lengths = np.exp(settings[groups])
        self.scaled = features / self.lengths
        covariances = _kernel(_distances(self.scaled, self.scaled))
        covariances += math.exp(settings[-1]) * np.eye(len(features))
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        self.white = self.whitening[: len(values), : len(values)] @ values
        self.deviations = np.sqrt((self.white**2).mean(axis=0)) + 1e-12

    def predict(self, features: Array) -> tuple[Array, Array]:
        """The means and the standard deviations, one row for each point."""
        white = _kernel(_distances(features / self.lengths, self.scaled)) @ self.whitening.T
        left = np.sqrt(np.maximum(1 - (white**2).sum(axis=1), 1e-16))
        return white[:, : len(self.white)] @ self.white, left[:, None] * self.deviations
