"""The Jacobian of the residuals at a point, as differences have measured it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .types import Array, Categories

USELESS = 0.1  # a column with a greater error shows nothing
_LEAST_ERROR = 1e-9  # of a column; one difference may be exact by chance
_MARGIN = 3  # times its error, for a singular value to count


@dataclass
class Fit:
    x: Array
    categories: Categories
    value: float
    residuals: Array
    weights: Array | float  # see `SumOfSquares`
    jacobian: Array  # by the continuous coordinates of the box
    errors: Array  # of each column, over its norm; inf if it could not be measured
    level: float  # down to which the same point's value reaches, by rounding or by luck
    estimate: Array | None  # x one step further, if that is an optimum; noise would hide the gain


class Spectrum(NamedTuple):
    """The singular value decomposition of a Jacobian whose columns have been scaled to one."""

    norms: Array
    left: Array
    sizes: Array
    right: Array
    errors: Array  # of the sizes

    @classmethod
    def of(cls, jacobian: Array, errors: Array) -> Spectrum:
        norms = np.linalg.norm(jacobian, axis=0)
        scaled = jacobian / np.where(norms > 0, norms, 1.0)
        left, sizes, right = np.linalg.svd(scaled, full_matrices=False)
        blur = np.linalg.norm(right * np.clip(errors, _LEAST_ERROR, 1.0), axis=1)
        return cls(norms, left, sizes, right, blur)

    @property
    def is_seen(self) -> Array:
        """The directions that change the residuals by more than the error of the differences."""
        is_seen: Array = self.sizes > _MARGIN * self.errors
        return is_seen
