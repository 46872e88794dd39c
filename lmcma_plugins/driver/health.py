"""Whether failures follow a worker, as after a lost GPU or on a bad node."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Collection, Hashable

_STREAK = 3  # errors in a row that put a worker in doubt
_LONGEST_REST = 1024  # results of the others


class Health:
    """A worker in doubt rests for a number of results that doubles with each further error.

    If all fail alike, the points are to blame, and none rests.
    """

    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.streaks: Counter[Hashable] = Counter()
        self.successes = 0
        self.rests_until: dict[Hashable, int] = {}

    def note(self, worker: Hashable, has_failed: bool, workers: Collection[Hashable]) -> bool:
        """Return whether a failure is rather the worker's than its point's."""
        with self.changed:
            self.successes += not has_failed
            self.streaks[worker] = streak = self.streaks[worker] + 1 if has_failed else 0
            if streak >= _STREAK:
                rest = min(2 ** (streak - _STREAK), _LONGEST_REST)
                self.rests_until[worker] = self.successes + rest
            self.changed.notify_all()
            return self.rests(worker, workers)

    def rests(self, worker: Hashable, workers: Collection[Hashable]) -> bool:
        return (
            self.streaks[worker] >= _STREAK
            and self.successes < self.rests_until[worker]
            and any(self.streaks[other] < _STREAK for other in workers)
        )

    def wait_out_rest(self, worker: Hashable, workers: Collection[Hashable]) -> None:
        with self.changed:
            self.changed.wait_for(lambda: not self.rests(worker, workers))

    def end_rests(self) -> None:
        with self.changed:
            self.streaks.clear()
            self.changed.notify_all()
