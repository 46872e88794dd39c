"""In a discrete space, the search keeps off the points that it has tried."""

from __future__ import annotations

import hashlib
from collections.abc import Callable

import numpy as np

from ..problem.space import Space
from ..problem.types import UNUSED, Array, Categories, Plain

Identify = Callable[[Array], bytes]

_REMEMBERED = 2**16  # A search that has tried this many points seldom returns to its first ones.
_LONGEST_WALK = 24  # The search for an untried point ends after this many steps, as none may exist.
# A branch has the indices of the numbers and of the choices that an evaluation used.
Branch = tuple[tuple[int, ...], tuple[int, ...]]

_MOST_BRANCHES, _MOST_KEYS = 64, 2**14


class Visits:
    def __init__(self) -> None:
        self.keys: dict[int, None] = {}  # The oldest hash comes first.

    def add(self, values: bytes, categories: Categories) -> bool:
        """Remember a point, and return whether it is new."""
        digest = hashlib.blake2b(values + repr(categories).encode(), digest_size=8).digest()
        key = int.from_bytes(digest, "little")
        if key in self.keys:
            return False
        self.keys[key] = None
        if len(self.keys) > _REMEMBERED:
            self.keys = dict.fromkeys(list(self.keys)[_REMEMBERED // 2 :])
        return True

    def to_record(self) -> Array:
        return np.array(list(self.keys), np.uint64)

    def restore(self, record: Array) -> None:
        self.keys = dict.fromkeys(record.tolist())


def nearby(
    space: Space,
    point: Array,
    categories: Categories,
    rng: np.random.Generator,
    is_new: Callable[[Array, Categories], bool],
) -> tuple[Array, Categories]:
    """Return the point if it is new, and else an untried one a few steps from it."""
    here, options = point, list(categories)
    for _ in range(_LONGEST_WALK):
        if is_new(space.decode(here), tuple(options)):
            return here, tuple(options)
        if not (point.size or categories):
            break
        index = int(rng.integers(point.size + len(categories))) - point.size
        if index >= 0:
            options[index] = int(rng.integers(space.choices[index]))
        elif (integer_steps := space.integer_steps(here)) is not None:
            here = here.copy()
            here[index] += integer_steps[index] * rng.choice((-1, 1))
    return point, categories


class Branches:
    """A point is a duplicate if it agrees with a tried one in all parameters that were used."""

    def __init__(self) -> None:
        self.branches: list[Branch] = []
        self.keys: dict[str, None] = {}

    def add(self, x: Array, categories: Categories, space: Space) -> None:
        """Remember a result that left all floats unused. ``x`` is NaN where it went unused."""
        unused = np.isnan(x)
        if not ((unused.any() or UNUSED in categories) and unused[space.continuous].all()):
            return
        chosen = (index for index, category in enumerate(categories) if category != UNUSED)
        branch = tuple(np.flatnonzero(~unused).tolist()), tuple(chosen)
        if branch not in self.branches and len(self.branches) < _MOST_BRANCHES:
            self.branches.append(branch)
        if len(self.keys) < _MOST_KEYS:
            self.keys[_key(branch, x, categories)] = None

    def has(self, x: Array, categories: Categories) -> bool:
        return any(_key(branch, x, categories) in self.keys for branch in self.branches)

    def to_record(self) -> Plain:
        return {"branches": self.branches, "keys": list(self.keys)}

    def restore(self, record: Plain) -> None:
        self.branches, self.keys = record["branches"], dict.fromkeys(record["keys"])


def _key(branch: Branch, x: Array, categories: Categories) -> str:
    """Return a key without the last digits, where a host's multiples of a step differ from ours."""
    numbers, choices = branch
    return repr([[f"{i}:{x[i]:.12g}" for i in numbers], [(i, categories[i]) for i in choices]])
