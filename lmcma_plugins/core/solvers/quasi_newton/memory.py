"""Limited-memory BFGS keeps what a run has learned about curvature."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array, base_size, typical_size

_HELD_NUMBERS = 2**21  # The steps and the changes of slope each hold this many, in 32 MB together.
_LEAST_ANGLE = 1e-9  # A step shows no curvature if its cosine with the change of slope is lower.
_RECENT_PAIRS = 10  # This many recent pairs choose the initial diagonal.
_FLATTEST = 1e-6  # A curvature below this share of the median is more likely an inflection.
_ALIKE = 30  # Curvatures up to this multiple of the median show no bad scaling.


def _shows_curvature(step: Array, change: Array) -> bool:
    return bool(step @ change > _LEAST_ANGLE * math.sqrt(step @ step) * math.sqrt(change @ change))


class CurvaturePairs:
    """Pairs (s, y) of a step and its change of gradient stand for an inverse Hessian."""

    def __init__(self, inverse: Array | None = None) -> None:
        self.inverse = inverse  # If a Hessian has been measured, the pairs correct its inverse.
        self.steps: list[Array] = []
        self.changes: list[Array] = []

    def add(self, step: Array, change: Array) -> None:
        if not _shows_curvature(step, change):
            return
        n = step.size
        kept = max(base_size(n) // 2, min(2 * n + 10, _HELD_NUMBERS // n))
        self.steps = [*self.steps, step][-kept:]
        self.changes = [*self.changes, change][-kept:]

    def excess_over(self, curvatures: Array) -> float:
        """Return a weighted median of y_i^2 / (H_ii s @ y) for the last pair, to detect kinks.

        On a smooth convex function it is at most 1, by the Cauchy-Schwarz inequality.
        """
        if not self.steps:
            return 0.0
        squares = self.changes[-1] ** 2
        ratios = squares / (np.abs(curvatures) * (self.steps[-1] @ self.changes[-1]) + 1e-300)
        order = ratios.argsort()
        weights = squares[order].cumsum()  # The median weighs each coordinate by y_i^2.
        return float(ratios[order[weights.searchsorted(weights[-1] / 2) % order.size]])

    def slope_left(self, slope: Array) -> float:
        """Return the share of the slope along the last step that is left at its end.

        An exact line search on a smooth function leaves none.
        """
        if not self.steps:
            return 1.0
        after = float(self.steps[-1] @ slope)
        return abs(after) / (abs(after - float(self.steps[-1] @ self.changes[-1])) or math.inf)

    def solve(self, guess: Array, slopes: Array, moving: Array) -> Array:
        """Apply the inverse Hessian of the ``moving`` coordinates, by the two-loop recursion.

        The recursion starts from the measured inverse, or else from the diagonal ``guess``.
        """
        kept = list(zip(self.steps, self.changes, strict=True))
        if not moving.all():
            kept = (
                [(s, y) for s, y in np.multiply(kept, moving) if _shows_curvature(s, y)]
                if kept
                else []
            )
        # A single column is treated as a vector, since broadcasting would double the time.
        column = np.s_[:] if slopes.shape[1] == 1 else np.s_[:, None]
        pairs = [(s, y, 1 / s.dot(y)) for s, y in kept]
        result, alphas = slopes * moving[:, None], []
        work = result[:, 0] if slopes.shape[1] == 1 else result
        for step, change, weight in reversed(pairs):
            alphas.append(step.dot(work) * weight)
            work -= change[column] * alphas[-1]
        if self.inverse is None:
            result *= guess[:, None]
        else:
            result[:] = self.inverse @ result * moving[:, None]
        for step, change, weight in pairs:
            work += step[column] * (alphas.pop() - change.dot(work) * weight)
        return result

    def initial_diagonal(self, slope: Array, curvatures: Array) -> Array:
        """Return a diagonal inverse Hessian, from the curvatures or a multiple of the identity.

        The curvatures undo bad scaling, but they blur a few strong directions that are rotated.
        """
        guess, sizes = np.ones(curvatures.size), np.abs(curvatures)
        if not (sizes > 0).any():  # This also holds for the NaN that an overflow leaves.
            scaled = guess / (np.abs(slope).max() or 1.0)
        else:
            typical = typical_size(sizes)
            scaled = 1 / np.maximum(sizes, np.where(curvatures > 0, _FLATTEST * typical, typical))
            # On ground that is not convex, like curvatures differ by chance and not by scale.
            if not self.steps and (curvatures < 0).any() and sizes.max() < _ALIKE * typical:
                scaled = guess / typical
        if not self.steps:
            return scaled
        steps = np.array(self.steps[-_RECENT_PAIRS:])
        changes = np.array(self.changes[-_RECENT_PAIRS:])
        products = (steps * changes).sum(axis=1)

        def misfit(diagonal: Array) -> float:
            """Return a measure that is zero if diagonal * y is parallel to s in every pair."""
            return float(
                np.log(
                    (steps**2 @ (1 / diagonal)) / products * (changes**2 @ diagonal) / products
                ).sum()
            )

        if misfit(scaled) < misfit(guess) / 2:
            guess = scaled
        return guess * float(products[-1] / (changes[-1] ** 2 @ guess))
