"""One of two points whose values are compared."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ....proposal import Outdated, Proposal
from ....stored import stored
from ....types import Array, Picks


class Role(IntEnum):
    """Of a pair."""

    WIDE = 0
    NARROW = 1  # half as wide: on smooth ground, its difference is half as large
    OTHER_SEED = 2  # the points of an earlier pair
    SAME_SEED = 3
    CHALLENGE = 4  # a point that another strand has found, against the mean


@stored("twin", "point pair side role model width is_shared picks")
@dataclass(eq=False)
class Twin(Proposal):
    tag, strand = 20, "evolution"
    is_sample = is_paired = True
    pair: int  # the ticket of the first of the two
    side: int
    role: Role
    model: int  # the pair whose points it has
    width: float  # its distance from the mean along each coordinate, in units
    is_shared: bool  # replicas make the pairs together
    picks: Picks = ()

    @property
    def seed_key(self) -> int:
        return int(self.model if self.role == Role.SAME_SEED else self.pair)

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = super().moved(kept, unused, actual)
        return edited if (kept | unused).all() else Outdated(edited.point)
