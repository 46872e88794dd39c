"""The implicit root of the covariance matrix."""

from __future__ import annotations

import numpy as np

from .types import Array, working_dtype


class Factor:
    """A = D (I + V' (S - I) V): a diagonal D, and a stretch S along each orthonormal row of V."""

    def __init__(self, diagonal: Array) -> None:
        dtype = working_dtype(diagonal.size)
        self.diagonal = diagonal.copy()
        self.axes: Array = np.zeros((0, diagonal.size), dtype)
        self.stretch: Array = np.ones(0)

    def apply(self, directions: Array) -> Array:
        """A z, for a vector or for each row of a matrix."""
        steps: Array = self._stretched(directions, self.stretch) * self.diagonal
        return steps

    def invert(self, steps: Array) -> Array:
        """The inverse of `apply`."""
        # The limit keeps squares finite in single precision, however far a point has jumped.
        scaled = np.minimum(np.maximum(steps / self.diagonal, -1e9), 1e9)
        return self._stretched(scaled.astype(self.axes.dtype, copy=False), 1 / self.stretch)

    def marginal_variances(self, power: float = 1.0) -> Array:
        """The diagonal of the covariance without D, or with power -1 of its inverse."""
        excess = self.stretch ** (2 * power) - 1
        variances: Array = np.maximum(1 + excess @ self.axes**2, 1e-14)
        return variances

    def _stretched(self, vectors: Array, stretch: Array) -> Array:
        along = vectors.dot(self.axes.T)
        along *= (stretch - 1).astype(along.dtype, copy=False)
        result: Array = along.dot(self.axes)
        result += vectors
        return result
