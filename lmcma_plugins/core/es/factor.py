"""The factor is a root of the covariance matrix, and is never formed as a matrix."""

from __future__ import annotations

import numpy as np

from .sizes import working_dtype
from .types import Array, Plain

# This limit keeps squares finite in single precision, however far a point has jumped.
_LONGEST_WHITE_STEP = 1e9


def squared_lengths(rows: Array) -> list[float]:
    # Unlike a sum of squares, this needs no copy of the rows.
    lengths: list[float] = np.einsum("ij,ij->i", rows, rows).tolist()
    return lengths


class Factor:
    """The factor is A = D (I + V' (S - I) V), where D and S are diagonal.

    The orthonormal rows of V are the *axes*, and S has the *stretch* along each. An axis is *long*
    if its stretch is above 1, and else *short*. A step y is *whitened* by taking A^-1 y.
    """

    def __init__(self, diagonal: Array) -> None:
        dtype = working_dtype(diagonal.size)
        self.diagonal = diagonal.copy()
        self.axes: Array = np.zeros((0, diagonal.size), dtype)
        self.stretch: Array = np.ones(0)

    def apply(self, directions: Array) -> Array:
        """Return A z, for a vector z or for each row of a matrix."""
        steps: Array = self._stretched(directions, self.stretch) * self.diagonal
        return steps

    def invert(self, steps: Array) -> Array:
        """Return A^-1 y, for a vector y or for each row of a matrix."""
        scaled = (steps / self.diagonal).clip(-_LONGEST_WHITE_STEP, _LONGEST_WHITE_STEP)
        return self._stretched(scaled.astype(self.axes.dtype, copy=False), 1 / self.stretch)

    def marginal_variances(self, power: float = 1.0) -> Array:
        """Return the diagonal of (D^-1 C D^-1)^power, where C = A A'."""
        excess = self.stretch ** (2 * power) - 1
        variances: Array = np.maximum(1 + excess @ self.axes**2, 1e-14)
        return variances

    def longest_axes(self, count: int) -> Array:
        axes: Array = self.axes[np.argsort(-self.stretch)[:count]] * self.diagonal
        return axes

    def to_record(self) -> Plain:
        return {"diagonal": self.diagonal, "axes": self.axes, "stretch": self.stretch}

    @classmethod
    def from_record(cls, record: Plain) -> Factor:
        factor = cls(record["diagonal"])
        factor.axes, factor.stretch = record["axes"], record["stretch"]
        return factor

    def _stretched(self, vectors: Array, stretch: Array) -> Array:
        along = vectors.dot(self.axes.T)
        along *= (stretch - 1).astype(along.dtype, copy=False)
        result: Array = along.dot(self.axes)
        result += vectors
        return result
