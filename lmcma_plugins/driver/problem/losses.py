"""With SciPy's robust losses, the cost of residuals r is the sum of s^2 rho((r / s)^2) / 2."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, TypeAlias

import numpy as np

from ...core import Array, SumOfSquares, checks, residuals

WEIGHT = 0.5  # of a square that counts in full
_LEAST_SLOPE = 1e-12  # of rho

LossName: TypeAlias = Literal["linear", "soft_l1", "huber", "cauchy", "arctan"]
# Each gives rho and its derivative.
_LOSSES: dict[str, Callable[[Array], Any]] = {
    "linear": lambda z: (z, 1.0),
    "soft_l1": lambda z: (2 * z / (1 + np.sqrt(1 + z)), (1 + z) ** -0.5),
    "huber": lambda z: (np.where(z > 1, 2 * np.sqrt(z) - 1, z), np.maximum(z, 1) ** -0.5),
    "cauchy": lambda z: (np.log1p(z), 1 / (1 + z)),
    "arctan": lambda z: (np.arctan(z), 1 / (1 + z**2)),
}


class Loss:
    def __init__(self, loss: Any, f_scale: Any) -> None:
        self.rho = loss if callable(loss) else checks.one_of("loss", loss, _LOSSES)
        self.scale = checks.positive("f_scale", f_scale)

    def __call__(self, returned: Any) -> SumOfSquares:
        vector = residuals.residual_vector("the residuals of f", returned)
        with np.errstate(all="ignore"):
            rho, slopes = self._at((vector / self.scale) ** 2)
            cost = WEIGHT * self.scale**2 * float(rho.sum())
        cost = cost if np.isfinite(vector).all() else np.nan
        return residuals.weighted(cost, vector, WEIGHT * np.maximum(slopes, _LEAST_SLOPE))

    @property
    def influence(self) -> Callable[[Array], Array] | None:
        """This is the derivative of the cost by each residual, or None for plain least squares."""
        return None if self.rho == "linear" else self._psi

    def _psi(self, vector: Array) -> Array:
        with np.errstate(all="ignore"):
            psi: Array = vector * self._at((vector / self.scale) ** 2)[1]
        return psi

    def _at(self, z: Array) -> tuple[Array, Array]:
        if isinstance(self.rho, str):
            rho, slopes = _LOSSES[self.rho](z)
            return rho, slopes
        rows = checks.real_array("what loss returns", self.rho(z))
        if rows.shape != (3, z.size):
            raise ValueError(f"loss must return shape (3, {z.size}), got shape {rows.shape}")
        return rows[0], rows[1]
