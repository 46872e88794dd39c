"""The stencil also measures a Jacobian outside any search, at a point that the user has chosen."""

from __future__ import annotations

import numpy as np

from ...problem.jacobian import Fit
from ...problem.residuals import SumOfSquares
from ...problem.solver import Domain
from ...problem.space import Space
from ...problem.types import Array
from .check import noise_between
from .point import FitSample
from .stencil import Stencil

_NOISY_STEP = 0.03  # Under noise, the first differences are this many units long.


class JacobianMeasurement:
    """It hands out numbered points, and takes their results in any order."""

    def __init__(self, space: Space, x: Array, first: SumOfSquares, second: SumOfSquares) -> None:
        """``first`` and ``second`` are two results at x, which differ if there is noise."""
        self.space, self.busy = space, set[int]()
        centre = self._sample(x, first)
        self.is_noisy = bool(noise_between(centre, self._sample(x, second)))
        domain = Domain(space, space.sigma0, centre.place)
        self.stencil = Stencil(centre, _NOISY_STEP * self.is_noisy, None, domain)

    def _sample(self, x: Array, squares: SumOfSquares) -> FitSample:
        place, residuals = self.space.place_of(x), squares.residuals
        return FitSample(
            -1, x, place, place, (), float(squares), residuals, residuals.size, squares.weights
        )

    def ask(self) -> tuple[int, Array] | None:
        """Return a point with its number, or None if no more is wanted for now."""
        if (wanted := self.stencil.next(self.busy)) is None:
            return None
        centre, move = self.stencil.centre, np.zeros(self.space.dimension)
        move[self.space.continuous] = wanted[1]
        self.busy.add(wanted[0])
        return wanted[0], np.where(move == 0, centre.x, self.space.at_place(centre.place + move))

    def tell(self, number: int, x: Array, squares: SumOfSquares | None) -> None:
        """Take a point's result, or None if it has failed."""
        self.busy.remove(number)
        sample = None if squares is None else self._sample(x, squares)
        with np.errstate(all="ignore"):
            self.stencil.record(number, sample)

    @property
    def fit(self) -> Fit:
        centre, stencil = self.stencil.centre, self.stencil
        at = centre.x, (), centre.value, centre.residuals, centre.weights
        return Fit(*at, stencil.slopes.T.copy(), stencil.errors, centre.value, None)
