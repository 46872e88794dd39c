"""The search over unordered choices, which have no place in a Gaussian."""

from __future__ import annotations

from bisect import bisect_right
from collections import deque
from collections.abc import Mapping
from itertools import accumulate

from .types import UNFINISHED, WORST, Score

_WINDOW = 32
_EXPLORATION = 0.25  # uniform picks a sample, over all variables together


class ChoiceModel:
    """For each variable, a running average of the choices that ranked well."""

    def __init__(self) -> None:
        self.shares: dict[str, list[float]] = {}
        self.recent: deque[Score] = deque(maxlen=_WINDOW)
        self.record = WORST

    def add_variable(self, name: str, count: int) -> None:
        self.shares[name] = [1 / count] * count

    def restart(self) -> None:
        self.recent.clear()
        for name, shares in self.shares.items():
            self.add_variable(name, len(shares))

    def pick(self, name: str, uniform: float) -> int:
        """Turn a number from [0, 1) into the index of a choice."""
        shares = self.shares[name]
        floor = _EXPLORATION / len(self.shares)
        edges = list(accumulate((1 - floor) * share + floor / len(shares) for share in shares))
        return min(bisect_right(edges, uniform), len(shares) - 1)

    def tell(self, picks: Mapping[str, int], score: Score, injected: bool) -> None:
        if not picks:
            return
        self.recent.append(score)
        beaten_by = sum((other < score) + (other == score) / 2 for other in self.recent)
        merit = max(0.0, 1 - 2 * beaten_by / len(self.recent)) ** 2
        rate = merit / (4 + len(self.shares) / 2)
        if score < self.record:
            self.record = score
            if injected and score[0] < UNFINISHED:
                rate = 0.5
        for name, index in picks.items():
            shares = self.shares[name] = [share * (1 - rate) for share in self.shares[name]]
            shares[index] += rate
