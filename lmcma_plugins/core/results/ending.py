"""How a search comes to an end: what it claims, what a poll made of that, and divergence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..stored import stored
from ..types import Array
from .answer import Evaluation

_RUNAWAY = 1e20  # times the size of the start, of the first step, or 1
_MOST_NAMED = 3  # coordinates in a message


class Verdict(NamedTuple):
    message: str
    is_success: bool


@stored(
    "ending", "is_watched xtol ftol level reached_at is_claimed is_polled fault retries refuted_at"
)
@dataclass
class Ending:
    is_watched: bool = False  # a host ends its search itself, so it needs no poll
    xtol: float = 0.0
    ftol: float = 0.0
    level: float = math.inf  # down to which the lowest optimum that a descent has found reaches
    reached_at: int = 0  # evaluations
    is_claimed: bool = False  # the strands see nothing left to gain
    is_polled: bool = False  # and a poll around the incumbent has found nothing lower
    fault: str = ""  # why the incumbent is no optimum all the same
    retries: int = 0  # from elsewhere, after such a fault
    refuted_at: int = -1  # evaluations, when a poll last sent the search on

    def note_optimum(self, value: float, level: float, evaluations: int) -> None:
        if value < self.level:
            self.level, self.reached_at = level, evaluations
        self.level = max(self.level, level)


def divergence(best: Evaluation, place: Array, origin: Array, steps: Array) -> str | None:
    """Why the function seems to have no minimum, if it does."""
    if best.feasible_value == -math.inf:
        return "the value fell to -inf: the function has no minimum"
    scales = np.maximum(np.maximum(np.abs(origin), steps), 1.0)
    gone = np.flatnonzero(np.abs(place) / _RUNAWAY > scales)
    if not gone.size:
        return None
    return f"{named(gone)} ran away, to {place[gone[0]]:.3g}: the function seems unbounded"


def named(coordinates: Array) -> str:
    names = ", ".join(f"x[{index}]" for index in coordinates[:_MOST_NAMED])
    more = coordinates.size - _MOST_NAMED
    return names + f" and {more} more" * (more > 0)
