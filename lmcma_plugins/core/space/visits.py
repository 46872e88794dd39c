"""Keeping a search with no continuous parameter off the points that it has tried."""

from __future__ import annotations

import hashlib
from collections.abc import Callable

import numpy as np

from ..stored import stored
from ..types import Array, Picks
from .space import Space

Identify = Callable[[Array], bytes]

_REMEMBERED = 2**16  # points; a search that has gone this far seldom returns to its first ones
_LONGEST_WALK = 24  # steps in search of an untried point, which may not exist


@stored("visits", "keys")
class Visits:
    def __init__(self) -> None:
        self.keys: dict[int, None] = {}  # oldest first

    def add(self, values: bytes, picks: Picks) -> bool:
        """Return whether the point is new."""
        digest = hashlib.blake2b(values + repr(picks).encode(), digest_size=8).digest()
        key = int.from_bytes(digest, "little")
        if key in self.keys:
            return False
        self.keys[key] = None
        if len(self.keys) > _REMEMBERED:
            self.keys = dict.fromkeys(list(self.keys)[_REMEMBERED // 2 :])
        return True


def nearby(
    space: Space,
    point: Array,
    picks: Picks,
    rng: np.random.Generator,
    is_new: Callable[[Array, Picks], bool],
) -> tuple[Array, Picks]:
    """Return the point if it is new, and else an untried one a few steps from it."""
    here, options = point, list(picks)
    for _ in range(_LONGEST_WALK):
        if is_new(space.decode(here), tuple(options)):
            return here, tuple(options)
        if not (point.size or picks):
            break
        index = int(rng.integers(point.size + len(picks))) - point.size
        if index >= 0:
            options[index] = int(rng.integers(space.choices[index]))
        elif (grain := space.grain(here)) is not None:
            here = here.copy()
            here[index] += grain[index] * rng.choice((-1, 1))
    return point, picks
