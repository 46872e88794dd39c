"""How far a search is from its end. Only `core.ending` changes this."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..reasons import Reason, Verdict
from ..stored import stored
from ..types import Array


@stored(
    "ending",
    "is_watched xtol ftol has_basin level reached_at confirmed_down_to confirmed_in confirmed_at "
    "is_claimed held is_polled fault retries creeps place moved_at",
)
@dataclass
class EndingState:
    is_watched: bool = False  # a host ends its search itself, so it needs no poll
    xtol: float = 0.0
    ftol: float = 0.0
    has_basin: bool = False  # a descent has ended on smooth ground
    level: float = math.inf  # down to which the lowest optimum that a descent has found reaches
    reached_at: int = 0  # evaluations before that
    confirmed_down_to: float = math.inf  # two descents have agreed on an optimum of this value
    confirmed_in: int = -1  # the rule's epoch at that time
    confirmed_at: int = 0  # and the evaluations
    is_claimed: bool = False  # the search seems to have converged, and only checks are left
    held: Reason | None = None  # that claim, once its check has restarted the rule
    is_polled: bool = False  # a poll around the incumbent has found nothing lower
    fault: Verdict | None = None  # why the incumbent is no optimum all the same
    retries: int = 0  # from elsewhere, after such a fault
    creeps: int = 0  # polls that refuted a claim along a valley, or under noise
    place: Array | None = None  # the incumbent's, when it last moved by a visible step
    moved_at: int = 0  # evaluations before that

    @property
    def has_tolerance(self) -> bool:
        return bool(self.xtol or self.ftol)
