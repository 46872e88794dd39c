"""The window sets how many recent results the ageing rule keeps, and grows after each stall."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .constants import AgeingConstants
from .sizes import HELD_NUMBERS, base_size
from .types import Score, Stall

GROWTH = 2.0  # As in IPOP-CMA-ES, all earlier restarts together then cost as much as the last.
_LARGEST = 1024  # Keeping a larger window sorted would dominate the cost.
_SMALL = 16  # In a smaller window, more than half as parents would dilute the few good ones.

# These two limits are on the longest step over sigma0.
_NEGLIGIBLE_STEP = 1e-14  # This is near the precision of a float.
_ROUNDING_STEP = 1e-5  # Ties at longer steps are a plateau, which a growing sigma leaves.
_PATIENCE = 30  # This many horizons without progress are a stall.
_LONGEST_HISTORY = 512  # At most this many medians are kept.


@dataclass(frozen=True)
class Window:
    """These settings determine the size of the window, and whether a stall restarts the rule."""

    least: int | None = None
    restarts: bool = True
    growth: float = 1.0  # Restarts multiply the first size by this.
    widening: float = 1.0  # Noise multiplies the first size by this, if that is more.
    postpones_restart: bool = False  # A stall that noise has caused is no local optimum.
    workers: float = 0.0  # The caller may have more workers than it lends to the rule.

    def after(self, restarts: int) -> Window:
        growth = min(self.growth * GROWTH ** min(restarts, _LARGEST // 2), _LARGEST)
        return replace(self, growth=growth)

    def first_size(self, n: int) -> int:
        unit = base_size(n)
        return self.least or min(max(n // 2, unit), 2 * unit)

    def size(self, n: int, in_flight: float, constants: AgeingConstants) -> int:
        grown = self.first_size(n) * max(self.growth, self.widening)
        wanted = max(grown, constants.window_per_worker * max(in_flight, self.workers))
        return int(min(wanted, max(min(_LARGEST, HELD_NUMBERS // n), self.least or base_size(n))))

    def parent_share(self, size: int, constants: AgeingConstants) -> float:
        """Return the share of parents. More of them average out noise, kinks and steps."""
        if size < _SMALL:
            return 0.5
        return constants.first_parent_share if self.growth == 1 else constants.parent_share


class StallDetector:
    """The detector looks only at ranks and step sizes, so rescaling f changes nothing."""

    def __init__(self) -> None:
        self.stall: Stall | None = None
        self.medians: list[Score] = []
        self.stride = 1  # The stride doubles whenever the history is thinned.
        self.blocks = 0

    def observe(self, references: tuple[Score, ...], longest_step: float, horizon: float) -> None:
        """Look for a stall after a block of results. ``horizon`` is counted in such blocks."""
        if longest_step < _NEGLIGIBLE_STEP:
            self.stall = Stall.NEGLIGIBLE_STEPS
        if not references:
            return
        if references[0] == references[-1] and longest_step < _ROUNDING_STEP:
            self.stall = Stall.EQUAL_VALUES
        self.blocks += 1
        if self.blocks % self.stride:
            return
        medians = self.medians
        medians.append(references[-1])
        if len(medians) == _LONGEST_HISTORY:
            del medians[::2]
            self.stride *= 2
        span = max(int(_PATIENCE * horizon) // self.stride, len(medians) // 5, 4)
        if len(medians) > 2 * span and len(medians) % 8 == 0:
            recent = sorted(medians[-span // 2 :])
            earlier = sorted(medians[-span - span // 2 : -span])
            if recent[len(recent) // 2] >= earlier[len(earlier) // 2]:
                self.stall = Stall.NO_PROGRESS
