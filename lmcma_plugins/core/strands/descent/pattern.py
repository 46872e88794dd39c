"""Hooke and Jeeves' pattern search over the integers, each point of which is a whole run.

A run holds the integers fixed. Where the floats must follow them, no single sample shows that
another value is better.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...stored import stored
from ...types import Array

_FEW = 3  # integers; with more, a run for each neighbour is slower than the evolution strategy


@stored("pattern", "optimum stride neighbours")
@dataclass(frozen=True)
class Pattern:
    optimum: Array  # a place in the box
    stride: Array | None = None  # of the floats too, on in the way that the optima have come
    neighbours: int = 0  # that were tried

    def after_run(self, optimum: Array, grain: Array) -> Pattern:
        shift = optimum - self.optimum
        if _moves_integers(shift, grain):
            return Pattern(optimum, 2 * shift)
        if self.stride is None:
            return Pattern(optimum, None, self.neighbours + 1)
        return Pattern(
            optimum, self.stride / 2 if _moves_integers(self.stride / 2, grain) else None
        )

    def is_promising(self, grain: Array) -> bool:
        return are_few(grain) and self.neighbours <= 2 * int(np.count_nonzero(grain))

    def is_over(self, grain: Array) -> bool:
        return self.neighbours == 2 * int(np.count_nonzero(grain))

    def next_place(self, grain: Array, first: int) -> Array:
        """``first`` says with which integer the round of the neighbours begins."""
        if self.stride is not None:
            return self.optimum + self.stride
        integers, (turn, is_down) = np.flatnonzero(grain), divmod(self.neighbours, 2)
        place, index = self.optimum.copy(), integers[(first + turn) % integers.size]
        place[index] += (1 - 2 * is_down) * grain[index]
        return place


def are_few(grain: Array | None) -> bool:
    return grain is not None and int(np.count_nonzero(grain)) <= _FEW


def _moves_integers(shift: Array, grain: Array) -> bool:
    return bool((np.abs(shift) > 0.6 * grain)[grain > 0].any())
