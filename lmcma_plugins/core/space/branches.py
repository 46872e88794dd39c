"""Results that used no float, in a space whose parameters depend on its choices."""

from __future__ import annotations

import numpy as np

from ..stored import stored
from ..types import UNUSED, Array, Picks
from .space import Space

Branch = tuple[tuple[int, ...], tuple[int, ...]]  # the numbers and the choices that were used

_MOST_BRANCHES, _REMEMBERED = 64, 2**14


@stored("branches", "branches keys")
class Branches:
    """A point that agrees with one of them in all that it used would only run it again."""

    def __init__(self) -> None:
        self.branches: list[Branch] = []
        self.keys: dict[str, None] = {}

    def add(self, x: Array, picks: Picks, space: Space) -> None:
        """``x`` is NaN where it went unused."""
        unused = np.isnan(x)
        if not ((unused.any() or UNUSED in picks) and unused[space.continuous].all()):
            return
        chosen = (index for index, pick in enumerate(picks) if pick != UNUSED)
        branch = tuple(np.flatnonzero(~unused).tolist()), tuple(chosen)
        if branch not in self.branches and len(self.branches) < _MOST_BRANCHES:
            self.branches.append(branch)
        if len(self.keys) < _REMEMBERED:
            self.keys[_key(branch, x, picks)] = None

    def has(self, x: Array, picks: Picks) -> bool:
        return any(_key(branch, x, picks) in self.keys for branch in self.branches)


def _key(branch: Branch, x: Array, picks: Picks) -> str:
    """Without the last digits, in which a host's multiples of a step differ from ours."""
    numbers, choices = branch
    return repr([[f"{i}:{x[i]:.12g}" for i in numbers], [(i, picks[i]) for i in choices]])
