"""What the search hands out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .proposal import Proposal
from .types import Array, Picks


class Best(NamedTuple):
    """The best point so far, and its value."""

    x: Array
    value: float


class Candidate:
    """A point to evaluate. It carries all that `tell` needs, so a lost one costs nothing."""

    __slots__ = ("_proposal", "_x", "lineage", "number", "picks", "seed")

    def __init__(
        self,
        x: Array,
        picks: Picks,
        number: int,
        proposal: Proposal,
        lineage: int,
        seed: int | None = None,
    ) -> None:
        x.setflags(write=False)
        self._x = x
        self.picks = picks
        self.number = number
        self._proposal = proposal
        self.lineage = lineage  # the same for searches that are replicas of each other
        self.seed = seed  # for a stochastic objective

    @property
    def x(self) -> Array:
        """The point, read-only."""
        return self._x

    @property
    def is_start(self) -> bool:
        """Whether it is x0 itself."""
        return self._proposal.is_start

    def __repr__(self) -> str:
        return f"Candidate({self.number}, x={np.array2string(self._x, threshold=6)})"
