"""How many recent results the mean is selected from, and when the search starts again."""

from __future__ import annotations

from ...restarts.epochs import GROWTH
from ...restarts.stall import StallWatch
from ...sizes import HELD_NUMBERS, base_size
from ...stored import stored
from ...tuning import Tuning
from ...types import Score

_LARGEST = 1024  # beyond this, keeping the window sorted would dominate the cost
_SMALL = 16  # below this, more than half as parents would dilute the few good ones


@stored("window", "least restarts watch growth widening held workers")
class Window:
    def __init__(self, least: int | None, restarts: bool) -> None:
        self.least = least
        self.restarts = restarts
        self.watch = StallWatch()
        self.growth = 1.0  # of the first size, through restarts
        self.widening = 1.0  # against noise
        self.held = False  # noise, and not a local optimum, is why values have stopped improving
        self.workers = 0.0  # of the whole search, so that lending some out narrows nothing

    def begin(self, restarts: int) -> None:
        self.watch = StallWatch()
        self.growth = min(self.growth * GROWTH ** min(restarts, _LARGEST // 2), _LARGEST)

    @property
    def wants_restart(self) -> bool:
        return self.restarts and self.watch.reason is not None and not self.held

    def first_size(self, n: int) -> int:
        unit = base_size(n)
        return self.least or min(max(n // 2, unit), 2 * unit)

    def size(self, n: int, workers: float, tuning: Tuning) -> int:
        unit = base_size(n)
        grown = self.first_size(n) * max(self.growth, self.widening)
        wanted = max(grown, tuning.window_per_worker * workers)
        return int(min(wanted, max(min(_LARGEST, HELD_NUMBERS // n), self.least or unit)))

    def parent_share(self, size: int, tuning: Tuning) -> float:
        """More parents average out noise, kinks and steps. A grown window has enough of them."""
        if size < _SMALL:
            return 0.5
        return tuning.first_parent_share if self.growth == 1 else tuning.parent_share

    def observe(self, references: tuple[Score, ...], reach: float, horizon: float) -> None:
        """Look for a stall after a block of results. ``horizon`` is in such blocks."""
        if self.restarts:  # a replica that is only catching up must not hold on to an old verdict
            self.watch.reason = None
        self.watch.observe(references, reach, horizon)
