"""What the descent knows about curvature: limited-memory BFGS."""

from __future__ import annotations

import math

import numpy as np

from ...problem.types import Array, base_size

_HELD_NUMBERS = 2**21  # in steps, and as many in changes of slope: 32 MB together
_LEAST_ANGLE = 1e-9  # cosine between a step and its change of slope, or it shows no curvature
_RECENT_PAIRS = 10  # recent pairs that choose the first guess
_FLATTEST = 1e-6  # of the median curvature: a lower one is rather an inflection


def _shows_curvature(step: Array, change: Array) -> bool:
    return bool(step @ change > _LEAST_ANGLE * math.sqrt(step @ step) * math.sqrt(change @ change))


class CurvaturePairs:
    """Pairs of a step and the change of slope along it, which stand for an inverse Hessian."""

    def __init__(self, inverse: Array | None = None) -> None:
        self.inverse = inverse  # of a measured Hessian, which the pairs then correct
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
        """How far the last change of slope exceeds what the curvatures allow, as at a kink.

        On a smooth convex function it is at most 1, by the inequality of Cauchy and Schwarz.
        """
        if not self.steps:
            return 0.0
        squares = self.changes[-1] ** 2
        ratios = squares / (np.abs(curvatures) * (self.steps[-1] @ self.changes[-1]) + 1e-300)
        order = ratios.argsort()
        weights = squares[order].cumsum()  # for a median that weighs by the change
        return float(ratios[order[weights.searchsorted(weights[-1] / 2) % order.size]])

    def slope_left(self, slope: Array) -> float:
        """Along the last step, as a share of that at its start. A smooth line leaves none."""
        if not self.steps:
            return 1.0
        after = float(self.steps[-1] @ slope)
        return abs(after) / (abs(after - float(self.steps[-1] @ self.changes[-1])) or math.inf)

    def solve(self, guess: Array, slopes: Array, moving: Array) -> Array:
        """Apply the inverse Hessian of the ``moving`` coordinates, built on the measured one or
        else on a diagonal guess."""
        kept = list(zip(self.steps, self.changes, strict=True))
        if not moving.all():
            kept = (
                [(s, y) for s, y in np.multiply(kept, moving) if _shows_curvature(s, y)]
                if kept
                else []
            )
        pairs = [(s, y, 1 / (s @ y)) for s, y in kept]
        result, shares = slopes * moving[:, None], []
        for step, change, weight in reversed(pairs):
            shares.append(weight * (step @ result))
            result -= change[:, None] * shares[-1]
        if self.inverse is None:
            result *= guess[:, None]
        else:
            result = self.inverse @ result * moving[:, None]
        for step, change, weight in pairs:
            result += step[:, None] * (shares.pop() - weight * (change @ result))
        return result

    def first_guess(self, slope: Array, curvatures: Array) -> Array:
        """A diagonal inverse Hessian: by the measured curvatures, or the same for all coordinates.

        The curvatures undo bad scaling, but they blur a few strong directions that are rotated.
        """
        guess, sizes = np.ones(curvatures.size), np.abs(curvatures)
        if not (sizes > 0).any():  # an overflow leaves NaN
            scaled = guess / (np.abs(slope).max() or 1.0)
        else:
            typical = np.median(sizes[sizes > 0])
            scaled = 1 / np.maximum(sizes, np.where(curvatures > 0, _FLATTEST * typical, typical))
        if not self.steps:
            return scaled
        steps, changes = (
            np.array(self.steps[-_RECENT_PAIRS:]),
            np.array(self.changes[-_RECENT_PAIRS:]),
        )
        products = (steps * changes).sum(axis=1)

        def misfit(diagonal: Array) -> float:
            """Zero if it turns each change of slope the way of its step."""
            return float(
                np.log(
                    (steps**2 @ (1 / diagonal)) / products * (changes**2 @ diagonal) / products
                ).sum()
            )

        if misfit(scaled) < misfit(guess) / 2:
            guess = scaled
        return guess * float(products[-1] / (changes[-1] ** 2 @ guess))
