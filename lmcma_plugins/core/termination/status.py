"""A status says why a search has ended, and has the message for its caller."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ..problem.types import Array, Plain

_MOST_NAMED = 3  # A message names at most this many coordinates.


class Reason(IntEnum):
    """These numbers are stored. Those below 100 say that the search seems to have converged."""

    XTOL = 1
    FTOL = 2
    CONFIRMED = 3
    UNBEATEN = 4
    NEGLIGIBLE_STEPS = 5
    EQUAL_VALUES = 6
    NO_PROGRESS = 7
    SMALLEST_SIGMA = 8
    SETTLED_FRONT = 9
    FITTED = 10
    CERTIFIED = 11
    NO_VALUE = 100
    MINUS_INFINITY = 101
    RUNAWAY = 102
    FLAT = 103
    PARTLY_FLAT = 104
    LEVELS_OFF = 105
    POLE = 106
    CREEPING = 107
    UNCHECKED = 108


_MESSAGES = {
    Reason.XTOL: "converged to within xtol",
    Reason.FTOL: "converged to within ftol",
    Reason.CONFIRMED: "two descents have found the same optimum{}",
    Reason.UNBEATEN: "a long search has found nothing better than a descent's optimum{}",
    Reason.NEGLIGIBLE_STEPS: "the steps have become negligible{}",
    Reason.EQUAL_VALUES: "the values no longer differ{}",
    Reason.NO_PROGRESS: "the values have stopped improving{}",
    Reason.SMALLEST_SIGMA: "sigma fell below 1e-20",
    Reason.SETTLED_FRONT: "the last third of the run has hardly improved the front{}",
    Reason.FITTED: "a Gauss-Newton step would gain nothing{}",
    Reason.CERTIFIED: "the measured slopes and curvatures predict no decrease{}",
    Reason.NO_VALUE: "no evaluation has given a value",
    Reason.MINUS_INFINITY: "the value fell to -inf: the function has no minimum",
    Reason.RUNAWAY: "{}: the function seems unbounded",
    Reason.FLAT: "the value is the same all around x, so nothing shows that x is an optimum",
    Reason.PARTLY_FLAT: (
        "the value depends on {} elsewhere but not at x, "
        "which is flat ground and need not be an optimum"
    ),
    Reason.LEVELS_OFF: "the value levels off for good along {} may have run away",
    Reason.POLE: "the value still falls at the smallest steps, and may run to -inf at x",
    Reason.CREEPING: "the value still creeps down, as along a narrow, curved valley or a boundary",
    Reason.UNCHECKED: "the search has stalled, and no check could show that x is an optimum",
}


@dataclass(frozen=True)
class TerminationStatus:
    reason: Reason
    detail: str = ""  # This goes into the message, if that has a placeholder.
    is_checked: bool = False  # The convergence has passed a check. Only that is a success.

    @property
    def is_fault(self) -> bool:
        """This is true if something speaks against an optimum, and not only a check is lacking."""
        return self.reason >= Reason.NO_VALUE

    @property
    def message(self) -> str:
        return _MESSAGES[self.reason].format(self.detail)

    def to_record(self) -> Plain:
        return {"reason": int(self.reason), "detail": self.detail, "is_checked": self.is_checked}

    @classmethod
    def from_record(cls, record: Plain) -> TerminationStatus:
        return cls(Reason(record["reason"]), record["detail"], record["is_checked"])


def named(coordinates: Array) -> str:
    names = ", ".join(f"x[{index}]" for index in coordinates[:_MOST_NAMED])
    more = coordinates.size - _MOST_NAMED
    return f"{names} and {more} more" if more > 0 else names
