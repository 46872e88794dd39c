"""What one run measured, and its stopping rules."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np

from ..core import Array

_TIMELINE_JOBS = 200


def with_idle_time(evaluations: float, load: float, workers: int) -> int:
    """The evaluations that all workers could have made in the same time."""
    return round(evaluations * workers / (load or workers))


class Recorder:
    """If ``workers`` is given, their idle time uses up the budget too."""

    def __init__(
        self, thresholds: tuple[float, ...], budget: int, max_seconds: float, workers: int = 0
    ) -> None:
        self.workers = workers
        self.thresholds = thresholds
        self.budget = budget
        self.deadline = time.monotonic() + max_seconds
        self.evaluations = 0
        self.best = math.inf
        self.lowest: Array = np.zeros(0)  # the point of the best value
        self.hits: list[dict[str, float]] = []  # one for each threshold reached
        self.curve: list[tuple[int, float, float]] = []  # evaluations, time, best value
        self.jobs: list[tuple[int, float, float]] = []  # worker, start, end
        self.stop: str | None = None

    def add(self, x: Array, value: float, job: tuple[int, float, float], work: float) -> None:
        """``work`` is all CPU time so far, or on the virtual clock all busy time."""
        worker, start, end = job
        self.evaluations += 1
        load = work / end if end > 0 else 0.0
        if len(self.jobs) < _TIMELINE_JOBS:
            self.jobs.append((worker, round(start, 6), round(end, 6)))
        if value < self.best:
            self.best, self.lowest = value, x
            while (
                len(self.hits) < len(self.thresholds) and value <= self.thresholds[len(self.hits)]
            ):
                self.hits.append({"evaluations": self.evaluations, "time": end, "load": load})
        used = with_idle_time(self.evaluations, load, self.workers) if self.workers else 0
        if len(self.hits) == len(self.thresholds):
            self.stop = "target"
        elif max(self.evaluations, used) >= self.budget:
            self.stop = "budget"
        elif time.monotonic() > self.deadline:
            self.stop = "time limit"
        due = not self.curve or self.evaluations > 1.05 * self.curve[-1][0]
        if (due or self.stop) and math.isfinite(self.best):
            self.curve.append((self.evaluations, end, self.best))

    def record(self) -> dict[str, Any]:
        best = self.best if math.isfinite(self.best) else None
        kept = ("evaluations", "hits", "curve", "jobs", "stop")
        return {"best": best, **{name: getattr(self, name) for name in kept}}
