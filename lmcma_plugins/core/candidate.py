"""What the search hands out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .descent.probe import Probe
from .evolution.draw import Draw
from .types import Array, Picks

# What an errand is for. The numbers are stored.
START = 0  # x0 itself
SCOUT = 1  # a first value, after failures alone
NUDGED_REPEAT, EXACT_REPEAT = 2, 3  # a second value of a sample
OUTDATED = 4  # none any more: the point or the space has changed
SWAP = 5  # the best point with one parameter changed
HANDOVER = 6  # an optimum of the descent, to which every replica then moves its samples
TRIAL = 7  # of the population


@dataclass(slots=True, eq=False)
class Errand:
    """A point that the search wants evaluated apart from its two strands."""

    purpose: int
    point: Array
    note: float = 0.0  # a repeat's first value, a trial's member, or a share of the first steps
    picks: Picks = ()  # none to have them drawn


Origin: TypeAlias = Draw | Probe | Errand


def moved(origin: Origin, kept: Array, unused: Array, actual: Array) -> Origin:
    """An origin whose coordinates, apart from those that were kept, went unused or were edited."""
    if isinstance(origin, Draw):
        point = np.where(kept, origin.point, actual)
        return replace(origin, point=point, direction=origin.direction * kept)
    edited = ~(kept | unused)
    origin = replace(origin, point=np.where(edited, actual, origin.point))
    if isinstance(origin, Probe):
        origin.edited = edited
    elif edited.any() and origin.purpose not in (START, SCOUT, HANDOVER, TRIAL):
        origin.purpose = OUTDATED
    return origin


class Best(NamedTuple):
    """The best point so far, and its value."""

    x: Array
    value: float


class Candidate:
    """A point to evaluate. It carries all that `tell` needs, so a lost one costs nothing."""

    __slots__ = ("_origin", "_x", "lineage", "number", "picks")

    def __init__(self, x: Array, picks: Picks, number: int, origin: Origin, lineage: int) -> None:
        x.setflags(False)  # type: ignore[call-arg, unused-ignore]  # `write`, quickest by position
        self._x = x
        self.picks = picks
        self.number = number
        self._origin = origin
        self.lineage = lineage  # the same for searches that are replicas of each other

    @property
    def x(self) -> Array:
        """The point, read-only."""
        return self._x

    @property
    def is_start(self) -> bool:
        """Whether it is x0 itself."""
        return isinstance(self._origin, Errand) and self._origin.purpose == START

    def __repr__(self) -> str:
        return f"Candidate({self.number}, x={np.array2string(self._x, threshold=6)})"

    def __reduce__(self) -> tuple[Any, ...]:
        from .storage.candidates import pickled  # storage builds on this module

        return _unpickle, pickled(self)


def _unpickle(version: int, *parts: Any) -> Candidate:
    from .storage.candidates import unpickled

    return unpickled(version, *parts)
