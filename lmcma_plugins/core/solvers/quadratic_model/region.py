"""A quadratic is fitted to the nearest results, and proposes steps within a trust region."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array

# These are the prior variances of the model's terms, relative to that of the cubic ones. An
# isotropic Hessian is the likeliest, since the steps are already scaled by the last Hessians.
_LINEAR, _ISOTROPIC, _QUADRATIC, _ROUGH = 1e5, 1e3, 1e2, 0.03
_ROUNDING = 1e-12
# In a job length, the radius follows a successful step within these factors, or else it halves.
_LEAST_CHANGE, _MOST_CHANGE, _SHRINKING = 0.15, 3.0, 0.5
# The shape moves towards the inverse root of the Hessian by this power for each job length. An
# eigenvalue counts as at least a share of the largest, since the fit's error is about that.
_SHAPE_RATE, _FLATTEST = 0.25, 1e-2
_MOST_CONDITION = 1e7  # This limits the shape's condition, after each coordinate's own scale.
# These are the shifts s of the steps -(H + s I)^-1 g, relative to the largest eigenvalue.
_SHIFTS = np.geomspace(1e3, 1e-10, 80)[:, None]
_REACH = 10  # The model is taken to describe the function within this many radii.
_TOLERANCE = 0.3  # A prediction is right within this share of the change.
# These are the median lengths, in radii, of a step and of a sample's offset from it.
_LENGTH, _SPREAD = 1.35, 0.7
# This share of the steps, and at least two in a job length, have next to no offset.
_EXACT_SHARE, _EXACT_SPREAD = 0.1, 1e-3


class TrustRegion:
    """A step z leads to ``centre + shape @ z``. The shape's columns are the model's axes.

    Every ``time`` is in job lengths since the last fit.
    """

    def __init__(self, centre: Array, value: float, radius: float, unit: Array) -> None:
        self.centre, self.value, self.radius = centre, value, radius
        self.shape = np.diag(unit)
        self.slopes, self.curvatures = np.zeros(unit.size), np.zeros(unit.size)
        self.path = np.zeros((1, unit.size))  # These steps minimise the model, by growing length.
        self.accuracy = 1.0  # The model has predicted this share of the recent results.

    def _steps_to(self, points: Array) -> Array:
        steps: Array = np.linalg.solve(self.shape, (points - self.centre).T).T
        return steps

    def reaches(self, point: Array) -> bool:
        return math.hypot(*self._steps_to(point)) < _REACH * self.radius

    def check(self, points: Array, values: Array, time: float) -> None:
        """Update the accuracy by results that the model has not been fitted to."""
        steps, changes = self._steps_to(points), values - self.value
        errors = changes - steps @ self.slopes - steps**2 @ self.curvatures / 2
        is_near = np.linalg.norm(steps, axis=1) < _REACH * self.radius
        if is_near.any():
            is_right = np.abs(errors) < _TOLERANCE * np.abs(changes)
            self.accuracy += time * (float(is_right[is_near].mean()) - self.accuracy)

    def follow(self, point: Array, value: float, time: float) -> None:
        """Move to the lowest result, if it is new, and let the radius follow that step."""
        if not value < self.value:
            self.radius *= _SHRINKING**time
            return
        length = math.hypot(*self._steps_to(point)) / self.radius
        self.radius *= min(max(length, _LEAST_CHANGE**time), _MOST_CHANGE**time)
        self.centre, self.value = point.copy(), value

    def refit(self, points: Array, values: Array, count: int, time: float) -> bool:
        """Fit the nearest ``count`` results. Return whether they show anything."""
        steps = self._steps_to(points)
        lengths = np.linalg.norm(steps, axis=1)
        near = np.argsort(lengths)[np.count_nonzero(lengths == 0) :][:count]
        if not near.size:
            return False
        unit = np.median(lengths[near])
        known = np.diag(self.curvatures * unit**2)
        slopes, hessian = fit_quadratic(steps[near] / unit, values[near] - self.value, known)
        if not (np.isfinite(hessian).all() and hessian.any()):
            return False
        curvatures, axes = np.linalg.eigh(hessian)
        slopes, sizes = slopes @ axes, np.abs(curvatures)
        shifts = max(-curvatures[0], 0) + _SHIFTS * (sizes.max() + _FLATTEST * math.hypot(*slopes))
        stretch = np.maximum(sizes / sizes.max(), _FLATTEST) ** (-_SHAPE_RATE * time)
        stretch /= np.exp(np.log(stretch).mean())
        shape = self.shape @ axes
        if np.linalg.cond(shape / np.abs(shape).max(axis=1)[:, None] * stretch) > _MOST_CONDITION:
            stretch[:] = 1.0
        self.shape, scales = shape * stretch, stretch / unit
        self.slopes, self.curvatures = slopes * scales, curvatures * scales**2
        self.path = -slopes / (curvatures + shifts) / scales
        return bool(np.isfinite(self.path).all())

    def draw(self, rng: np.random.Generator, workers: float) -> Array:
        """Return a sample around a step of random length.

        The next fit then has results around the next centre, without waiting to see where that is.
        """
        size, lengths = self.centre.size, np.linalg.norm(self.path, axis=1)
        length = self.radius * _LENGTH * rng.lognormal(0, 1)
        spread = self.radius * _SPREAD * rng.lognormal(0, 0.5)
        if rng.random() < max(_EXACT_SHARE, 2 / workers):
            length, spread = 2 * length, _EXACT_SPREAD * min(lengths[-1], self.radius) or spread
        step = self.path[min(int(lengths.searchsorted(length)), lengths.size - 1)]
        step = step + spread / math.sqrt(size) * rng.standard_normal(size)
        point: Array = self.centre + self.shape @ step
        return point


def fit_quadratic(steps: Array, changes: Array, hessian: Array) -> tuple[Array, Array]:
    """Return the gradient and Hessian at zero that fit the data and change ``hessian`` least.

    The data are the ``changes`` of value after ``steps`` of about length 1. The fit is a Gaussian
    process with a polynomial kernel. So a few results give the gradient and an isotropic Hessian,
    more give a correction of low rank, and more than there are terms give a regression. The cubic
    terms, and a noise that grows as they do, keep far results from bending the quadratic.
    """
    products = steps @ steps.T
    squares = products.diagonal()
    kernel = products * (_LINEAR + products * (_QUADRATIC + products))
    kernel += np.outer(_ISOTROPIC * squares, squares)
    diagonal = kernel.diagonal() * (1 + _ROUNDING) + _ROUGH * squares**3
    np.fill_diagonal(kernel, diagonal)
    scales = diagonal**-0.5
    kernel *= scales
    kernel *= scales[:, None]
    unexplained = changes - ((steps @ hessian) * steps).sum(axis=1) / 2
    weights = scales * np.linalg.solve(kernel, scales * unexplained)
    change = _QUADRATIC * (steps.T * weights) @ steps
    change += _ISOTROPIC * (weights @ squares) * np.eye(len(hessian))
    return _LINEAR * weights @ steps, hessian + 2 * change
