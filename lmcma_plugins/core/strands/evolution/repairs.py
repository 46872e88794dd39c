"""Recognising injected points that stand in for candidates."""

from __future__ import annotations

import dataclasses

import numpy as np

from ...sizes import HELD_NUMBERS
from ...stored import stored
from ...types import Array
from .draw import Draw

_MOST_DRAWS = 256  # each injection is compared with all of them
_FEWEST_DRAWS = 8
_HABIT = 3  # asks in a row that were answered by injections


@stored("repairs", "streak results draws")
class Repairs:
    """Some callers repair every candidate, and inject the result instead of telling it.

    Step size and shape learn only from draws. So once several asks in a row have been answered by
    injections, recent draws are kept, and an injected point counts as the draw that it is near.
    """

    def __init__(self) -> None:
        self.streak = 0
        self.results = 0  # the rule's count; a change that we did not cause ends the streak
        self.draws: list[Draw] = []

    def remember(self, draws: list[Draw], results: int) -> None:
        self._check_streak(results)
        if self.streak >= _HABIT:
            room = max(_FEWEST_DRAWS, min(_MOST_DRAWS, HELD_NUMBERS // 2 // draws[0].point.size))
            self.draws = [*self.draws, *draws][-room:]

    def match(self, point: Array, mean: Array, after_ask: bool, results: int) -> Draw | None:
        """Return the draw that the point replaces, moved to it. The caller must tell it."""
        self._check_streak(results)
        self.streak += after_ask
        if not self.draws:
            return None
        distances = [float(np.abs(draw.point - point).sum()) for draw in self.draws]
        nearest = int(np.argmin(distances))
        if distances[nearest] > np.abs(self.draws[nearest].point - mean).sum() / 2:
            return None
        self.results += 1
        return dataclasses.replace(self.draws.pop(nearest), point=point)

    def _check_streak(self, results: int) -> None:
        if results != self.results:
            self.streak, self.results, self.draws = 0, results, []
