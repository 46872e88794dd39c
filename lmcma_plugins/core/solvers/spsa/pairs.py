"""SPSA evaluates mirrored pairs, and some of them twice to see what a seed changes."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...problem.candidate import ExactProposal
from ...problem.types import Categories

# A test repeats a pair. After the first four, one pair in ten is a test.
_FIRST_TESTS, _TEST_GAP = 4, 10
_MEMORY = 6  # The averages cover this many tests on another seed.
# Such a disagreement needs no more tests, since it only grows towards the optimum.
_CLEAR_DISAGREEMENT = 0.15
# A seed is of no help if a repeat on it has this share of the squared change on another seed.
_IGNORED = 0.01
# The noise is small if a seed changes 70% of the values by less than 0.2 rms(d).
_QUIET, _MOSTLY = 0.2, 0.7


class PairRole(IntEnum):
    """The role says what a pair is for. The numbers are stored."""

    WIDE = 0
    NARROW = 1  # It is half as wide, so on a smooth function its difference is half as large.
    OTHER_SEED = 2  # This and the next repeat the points of an earlier pair.
    SAME_SEED = 3
    CHALLENGE = 4  # It compares a point from outside SPSA with the average of the means.


@dataclass(eq=False)
class MirroredPoint(ExactProposal):
    tag, solver = 20, "evolution"
    is_sample = is_paired = True
    pair: int  # This is the job number of the pair's first point.
    side: int
    role: PairRole
    original: int  # This is the pair whose points it repeats, or else its own pair.
    width: float  # This is its distance from the mean along each coordinate, in units.
    is_shared: bool  # Replicas make the pairs together.
    categories: Categories = ()

    @property
    def seed_key(self) -> int:
        return int(self.original if self.role == PairRole.SAME_SEED else self.pair)


class SeedTests:
    """These statistics come from pairs that were evaluated twice, on one seed or on two."""

    def __init__(self) -> None:
        self.issued = 0
        # These two are the squared changes of a pair's values, on the same seed and on another one.
        self.same: float | None = None
        self.other: float | None = None
        # For the differences d1 and d2 on two seeds, these average (d1 - d2)^2 and d1^2 + d2^2.
        self.noise = self.signal = 0.0
        self.tests = 0
        self.changes: list[float] = []  # Single values changed by this much in the first tests.
        self.has_rare_seeds = False  # Some seeds' slopes dwarf the rest, and tests would miss them.

    def role_due(self, pairs: int) -> PairRole | None:
        """Return the test that is due, if any, after so many ``pairs``, tests included."""
        is_known = self.same is not None and self.tests >= _FIRST_TESTS
        if self.issued > _FIRST_TESTS + pairs / _TEST_GAP or (
            is_known and self.disagreement > _CLEAR_DISAGREEMENT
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
        """Return whether a seed changes most values by far less than a pair's ``difference``.

        A change of zero does not count, since the seed's effect may then be a rare event.
        """
        count = sum(0 < change < _QUIET * difference for change in self.changes)
        is_known = self.tests >= _FIRST_TESTS and not self.has_rare_seeds
        return is_known and count > _MOSTLY * len(self.changes)

    @property
    def disagreement(self) -> float:
        """This is the share of a squared slope that depends on the seed."""
        is_known = self.tests >= _FIRST_TESTS and self.signal and not self.has_rare_seeds
        return self.noise / self.signal if is_known else 1.0
