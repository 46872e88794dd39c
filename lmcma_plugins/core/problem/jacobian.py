"""Finite differences measure the Jacobian of the residuals at a point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .types import Array, Categories

USELESS = 0.1  # A column with a greater relative error shows nothing.
_LEAST_ERROR = 1e-9  # No column counts as more exact, since one difference may be exact by chance.
_MARGIN = 3  # A singular value counts only if it exceeds this many times its error.


@dataclass
class Fit:
    """A fit is a point of a least-squares problem, with its residuals and their Jacobian."""

    x: Array
    categories: Categories
    value: float
    residuals: Array
    weights: Array | float  # These are the weights of `SumOfSquares`.
    jacobian: Array  # The derivatives are by the continuous coordinates of the place (see `Space`).
    errors: Array  # Each column has this relative error, or inf if that could not be measured.
    level: float  # Rounding or noise can take the value of this same point down to this level.
    # If the fit is at an optimum, this is x after one more step, whose decrease noise would hide.
    estimate: Array | None
    # Runs have converged at these values and points, of which this fit's may be one.
    optima: tuple[tuple[float, Array], ...] = ()


class Spectrum(NamedTuple):
    """The spectrum is the SVD of a Jacobian whose columns have been scaled to a norm of 1."""

    norms: Array
    left: Array
    sizes: Array
    right: Array
    errors: Array  # These are the errors of the singular values in `sizes`.

    @classmethod
    def of(cls, jacobian: Array, errors: Array) -> Spectrum:
        norms = np.linalg.norm(jacobian, axis=0)
        scaled = jacobian / np.where(norms > 0, norms, 1.0)
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        size_errors = np.linalg.norm(right * np.clip(errors, _LEAST_ERROR, 1.0), axis=1)
        return cls(norms, left, sizes, right, size_errors)

    @property
    def is_seen(self) -> Array:
        """This marks the directions that change the residuals by more than the error of J."""
        is_seen: Array = self.sizes > _MARGIN * self.errors
        return is_seen
