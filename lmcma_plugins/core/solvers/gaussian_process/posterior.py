"""The Gaussian process has a Matérn 5/2 kernel, with a length scale for each parameter."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array

# The priors are log-normal. The median length is 0.25 sqrt(parameters) ranges, and the noise is a
# share of the process's variance.
_LENGTH, _LENGTH_SPREAD = 0.25, 1.0
_NOISE, _NOISE_SPREAD = 1e-4, 3.0
_LENGTHS, _NOISES = (0.01, 100.0), (1e-8, 10.0)  # Within these limits, the covariances factorise.
_FIT_STEPS, _FIRST_STEP = 12, 0.4


def _distances(left: Array, right: Array) -> Array:
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    distances: Array = np.sqrt(5 * np.maximum(squares, 0.0))
    return distances


def _kernel(distances: Array) -> Array:
    covariances: Array = (1 + distances + distances**2 / 3) * np.exp(-distances)
    return covariances


def fit_hyperparameters(features: Array, groups: Array, values: Array) -> Array:
    """Return the most probable logarithms of the lengths and of the noise, by Rprop steps.

    ``groups`` gives the parameter that each column of ``features`` belongs to.
    """
    count = int(groups.max()) + 1
    prior = np.log(np.append(np.full(count, _LENGTH * math.sqrt(count)), _NOISE))
    spreads = np.append(np.full(count, _LENGTH_SPREAD), _NOISE_SPREAD)
    least, most = np.log([_LENGTHS] * count + [_NOISES]).T
    log_parameters: Array = prior
    steps, last = _FIRST_STEP * spreads, np.zeros(count + 1)
    for _ in range(_FIT_STEPS if values.any() else 0):
        slopes = _likelihood_slopes(log_parameters, features, groups, values)
        signs = np.sign(slopes - (log_parameters - prior) / spreads**2)
        steps *= np.where(signs * last < 0, 0.5, 1.1)
        log_parameters, last = (log_parameters + signs * steps).clip(least, most), signs
    return log_parameters


def _likelihood_slopes(
    log_parameters: Array, features: Array, groups: Array, values: Array
) -> Array:
    """Return the gradient of the log likelihood, at the process's most likely variance."""
    scaled, noise = features / np.exp(log_parameters[groups]), math.exp(log_parameters[-1])
    distances = _distances(scaled, scaled)
    inverse = np.linalg.inv(_kernel(distances) + noise * np.eye(values.size))
    weights = inverse @ values
    excess = (np.outer(weights, weights) * (values.size / (values @ weights)) - inverse) / 2
    terms = excess * (5 / 3) * (1 + distances) * np.exp(-distances)
    by_column = 2 * (terms.sum(axis=1) @ scaled**2 - (scaled * (terms @ scaled)).sum(axis=0))
    return np.append(np.bincount(groups, by_column), noise * excess.trace())


class Posterior:
    """This is the posterior of each column of ``values``, with a prior mean of zero.

    Rows of ``features`` beyond those of the values are in flight. Their values are taken to be the
    predicted means, as in the kriging believer, so that only the variance around them shrinks.
    """

    def __init__(
        self, features: Array, groups: Array, values: Array, log_parameters: Array
    ) -> None:
        self.lengths = np.exp(log_parameters[groups])
        self.scaled = features / self.lengths
        covariances = _kernel(_distances(self.scaled, self.scaled))
        covariances += math.exp(log_parameters[-1]) * np.eye(len(features))
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariances))
        self.whitened = self.whitening[: len(values), : len(values)] @ values
        self.deviations = np.sqrt((self.whitened**2).mean(axis=0)) + 1e-12

    def predict(self, features: Array) -> tuple[Array, Array]:
        """Return the means and the standard deviations, with a row for each point."""
        whitened = _kernel(_distances(features / self.lengths, self.scaled)) @ self.whitening.T
        left = np.sqrt(np.maximum(1 - (whitened**2).sum(axis=1), 1e-16))
        return whitened[:, : len(self.whitened)] @ self.whitened, left[:, None] * self.deviations
