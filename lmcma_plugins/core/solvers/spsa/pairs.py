"""SPSA evaluates mirrored pairs, and some of them twice to see what a seed changes."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...problem.candidate import ExactProposal
from ...problem.types import Categories

_FIRST_TESTS, _TEST_GAP = 4, 10  # pairs on another seed; and after those, one in so many
_MEMORY = 6  # such tests
_FAR = 0.15  # a disagreement that needs no more tests, since it only grows towards the optimum
_IGNORED = 0.01  # of the squared change with another seed: a seed that repeats no better is no help
_QUIET, _MOSTLY = 0.2, 0.7  # of the twins' typical difference; and the share of such changes


class PairRole(IntEnum):
    """Of a pair."""

    WIDE = 0
    NARROW = 1  # half as wide: on smooth ground, its difference is half as large
    OTHER_SEED = 2  # the points of an earlier pair
    SAME_SEED = 3
    CHALLENGE = 4  # a point that another strand has found, against the mean


@dataclass(eq=False)
class MirroredPoint(ExactProposal):
    tag, solver = 20, "evolution"
    is_sample = is_paired = True
    pair: int  # the ticket of the first of the two
    side: int
    role: PairRole
    model: int  # the pair whose points it has
    width: float  # its distance from the mean along each coordinate, in units
    is_shared: bool  # replicas make the pairs together
    categories: Categories = ()

    @property
    def seed_key(self) -> int:
        return int(self.model if self.role == PairRole.SAME_SEED else self.pair)


class SeedTests:
    """From pairs that have been evaluated twice."""

    def __init__(self) -> None:
        self.issued = 0
        # The squared change of the values with the same seed, and with another one.
        self.same: float | None = None
        self.other: float | None = None
        self.noise = self.signal = 0.0  # in the squared differences
        self.tests = 0
        self.changes: list[float] = []  # of single values, in the first tests
        self.has_rare_seeds = False  # whose slopes dwarf the others', and which tests would miss

    def role_due(self, pairs: int) -> PairRole | None:
        """``pairs`` have been handed out, tests included."""
        is_known = self.same is not None and self.tests >= _FIRST_TESTS
        if self.issued > _FIRST_TESTS + pairs / _TEST_GAP or (
            is_known and self.disagreement > _FAR
        ):
            return None
        return (
            PairRole.SAME_SEED
            if self.same is None and self.issued % 4 == 1
            else PairRole.OTHER_SEED
        )

    def compare(self, role: int, first: tuple[float, float], second: tuple[float, float]) -> None:
        changes = np.subtract(first, second)
        change, differences = float(changes @ changes), (first[0] - first[1], second[0] - second[1])
        if role == PairRole.SAME_SEED:
            self.same = change
            return
        self.other, self.tests = max(self.other or 0.0, change), self.tests + 1
        share = 1 / min(self.tests, _MEMORY)
        self.noise += share * (float(np.square(changes[0] - changes[1])) - self.noise)
        self.signal += share * (float(np.square(differences).sum()) - self.signal)
        if self.tests <= _FIRST_TESTS:
            self.changes += np.abs(changes).tolist()

    @property
    def is_ignored(self) -> bool:
        return (
            self.same is not None and self.other is not None and self.same > _IGNORED * self.other
        )

    def is_quiet(self, difference: float) -> bool:
        """Whether a seed changes most values far less than twins differ.

        No change at all does not count, since the seed's effect may then be a rare event.
        """
        count = sum(0 < change < _QUIET * difference for change in self.changes)
        is_known = self.tests >= _FIRST_TESTS and not self.has_rare_seeds
        return is_known and count > _MOSTLY * len(self.changes)

    @property
    def disagreement(self) -> float:
        """The share of a slope's square that is its seed's own."""
        is_known = self.tests >= _FIRST_TESTS and self.signal and not self.has_rare_seeds
        return self.noise / self.signal if is_known else 1.0
