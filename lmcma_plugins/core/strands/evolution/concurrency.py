"""How many results are in flight."""

from __future__ import annotations

import math

from ...stored import stored

_FASTEST_GROWTH = 4  # keeps one very late result from passing for many workers


@stored("concurrency", "size total_delay count")
class Concurrency:
    """Estimates the number of results in flight from how stale results are when they arrive.

    By Little's law the two are equal on average, and candidates that never return do not count.
    """

    def __init__(self, hint: int | None) -> None:
        self.size = float(hint or 1)
        self.total_delay = 0
        self.count = 0

    def observe(self, delay: int) -> None:
        """``delay`` counts the results that arrived while this one was out."""
        self.count += 1
        if delay > 0:
            self.total_delay += delay

    def settle(self) -> None:
        observed = min(1 + self.total_delay / self.count, _FASTEST_GROWTH * self.size + self.count)
        inertia = math.sqrt(self.size * observed) / 2
        self.size += (observed - self.size) * self.count / (self.count + inertia)
        self.total_delay = self.count = 0
