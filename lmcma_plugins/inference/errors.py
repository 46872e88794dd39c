"""The error model is what a report keeps of the linearised fit, to derive other errors from."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..core import Array
from .scatter import Scatter
from .serial import long_run_root

_MOST_COVARIANCE = 2**11  # The covariance of this many parameters takes 32 MB.


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """All arrays are in the user's units, and have a column for each parameter."""

    root: Array  # root' root is the pseudo-inverse of J'J.
    marks: Array  # A parameter has inf if it is undetermined, NaN if it has no estimate, else 0.
    sizes: Array  # A unit change of each parameter changes the residuals by this much.
    basis: Array  # These are the orthonormal columns of J root'.
    scatter: Scatter
    dof: float  # This is inf if the variance is known.
    factor: Array  # factor' factor is the covariance, apart from the marks.
    lower: Array
    upper: Array

    @property
    def stderr(self) -> Array:
        errors = np.linalg.norm(self.factor, axis=0)
        return np.where(self.marks == 0, errors, self.marks)

    @property
    def covariance(self) -> Array | None:
        if self.marks.size > _MOST_COVARIANCE:
            return None
        is_marked, is_fixed = self.marks != 0, self.lower == self.upper
        covariance = np.where(is_marked | is_marked[:, None], np.nan, self.factor.T @ self.factor)
        covariance[is_fixed | is_fixed[:, None]] = 0.0
        np.fill_diagonal(covariance, self.stderr**2)
        return covariance

    def with_serial_correlation(self, lags: int | None) -> ErrorModel:
        """Return the model with Newey and West's covariance."""
        count, rank = self.basis.shape
        if count <= rank or not rank:
            return self
        spread = long_run_root(self.basis * self.scatter.scores[:, None], lags)
        factor = math.sqrt(count / (count - rank)) * spread @ self.root
        # The rows beyond the root's are the answer's own offset under noise.
        return replace(self, factor=np.vstack([factor, self.factor[rank:]]), dof=count - rank)
