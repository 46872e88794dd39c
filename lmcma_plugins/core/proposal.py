"""A strand's own record of a point that it wants evaluated."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from .stored import stored
from .types import Array, Picks

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(eq=False)
class Proposal:
    """Each kind is a subclass, and carries all that any replica needs to use its result."""

    tag: ClassVar[int]  # names the kind in a host's records, so it never changes
    strand: ClassVar[str] = ""  # the name of its owner
    is_start: ClassVar[bool] = False
    is_sample: ClassVar[bool] = False  # of the (m+1) rule
    is_paired: ClassVar[bool] = False  # a sample that is compared with its twin alone
    is_repeat: ClassVar[bool] = False  # of a point that has been evaluated
    must_be_new: ClassVar[bool] = False  # or else move to a neighbour, where values are discrete
    point: Array  # in the unbounded search space

    @property
    def picks(self) -> Picks:
        """None to have them drawn."""
        return ()

    @property
    def seed_key(self) -> int | None:
        """Those of one strand with the same key are compared, and so should share a seed."""
        return None

    @property
    def is_smooth(self) -> bool:
        """Whether small steps have proved reliable around the point."""
        return False

    @property
    def is_noiseless(self) -> bool:
        """Whether values around the point have proved to scatter no more than floats do."""
        return False

    @property
    def is_difference(self) -> bool:
        """Whether it serves only to be compared with a point nearby, so that it must stay put."""
        return False

    @property
    def is_twin(self) -> bool:
        """Whether it is all but the same as another point."""
        return self.is_difference or self.is_repeat

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        """The coordinates that were not ``kept`` went unused, or a host has edited them."""
        point = self.point.copy()
        point[~(kept | unused)] = actual[~(kept | unused)]
        return replace(self, point=point)

    def notes(self) -> list[float]:
        """All but the point and the picks, as plain numbers."""
        return [getattr(self, f.name) for f in fields(self) if f.name not in ("point", "picks")]

    @classmethod
    def from_notes(cls, point: Array, notes: list[float], picks: Picks) -> Proposal:
        has_picks = any(field.name == "picks" for field in fields(cls))
        rest = [*notes, picks] if has_picks else notes
        return cls(point, *rest)

    def fits(self, continuous: int, picks: Picks) -> bool:
        """Whether its notes suit a space with so many floats, and such choices."""
        return True


@stored("outdated", "point")
@dataclass(eq=False)
class Outdated(Proposal):
    """Its point or the space has changed, so its result serves no strand."""

    tag = 3


@stored("repeat", "point first_value is_exact picks")
@dataclass(eq=False)
class Repeat(Proposal):
    """A point that has been evaluated, or one that is all but the same."""

    tag, strand, is_repeat = 6, "re-evaluation", True
    first_value: float  # NaN for a failure
    is_exact: bool
    picks: Picks = ()

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = super().moved(kept, unused, actual)
        return edited if (kept | unused).all() else Outdated(edited.point)


@dataclass(eq=False)
class Outside(Proposal):
    """A point that no strand proposed. It is never handed out."""

    has_numbers: bool


def scatter(number: int) -> float:
    """A number in (0, 1) that differs for each ticket, and that every replica can tell."""
    return (number + 1) * _GOLDEN % 1


def seed_from(*words: int) -> int:
    """Below 2^31, which every library takes. All replicas can tell it."""
    return int(np.random.SeedSequence(words).generate_state(1)[0]) >> 1
