"""Failures may follow a worker and not its points, as after a lost GPU or on a bad node."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Collection, Hashable

_STREAK = 3  # the fewest failures in a row that put a worker in doubt
_CHANCE = 1e-3  # of such a streak on a healthy worker
_LONGEST_REST = 1024  # results of the others


class WorkerHealth:
    """A worker in doubt rests for a number of results that doubles with each further failure.

    If all fail alike, the points are to blame, and none rests.
    """

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.streaks: Counter[Hashable] = Counter()
        self.successes = 0
        self.chance_failures = 0  # failures of workers that have since succeeded
        self.rests: dict[Hashable, int] = {}  # of each worker in doubt, the length of its last
        self.rests_until: dict[Hashable, int] = {}

    def note(self, worker: Hashable, has_failed: bool, workers: Collection[Hashable]) -> bool:
        """Return whether a failure is rather the worker's than its point's."""
        with self.changed:
            if has_failed:
                self._note_failure(worker)
            else:
                self.successes += 1
                self.chance_failures += self.streaks.pop(worker, 0)
                self.rests.pop(worker, None)
            self.changed.notify_all()
            return self.is_resting(worker, workers)

    def _note_failure(self, worker: Hashable) -> None:
        self.streaks[worker] = streak = self.streaks[worker] + 1
        rate = self.chance_failures / (self.chance_failures + self.successes + 1)
        if streak >= _STREAK and rate**streak < _CHANCE:
            self.rests[worker] = rest = min(2 * self.rests.get(worker, 0) or 1, _LONGEST_REST)
            self.rests_until[worker] = self.successes + rest

    def is_resting(self, worker: Hashable, workers: Collection[Hashable]) -> bool:
        return (
            worker in self.rests
            and self.successes < self.rests_until[worker]
            and any(other not in self.rests for other in workers)
        )

    def wait_out_rest(self, worker: Hashable, workers: Collection[Hashable]) -> None:
        with self.changed:
            self.changed.wait_for(lambda: not self.is_resting(worker, workers))

    def end_rests(self) -> None:
        with self.changed:
            self.rests.clear()
            self.changed.notify_all()
