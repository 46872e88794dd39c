"""What a run has achieved, and its checkpoint."""

from __future__ import annotations

import math
import os
import time
from pathlib import Path

import numpy as np

from ..core import files
from ..core.ageing import AgeingRule
from ..core.candidate import Candidate
from ..core.optimizer import AsyncLMCMA
from .result import Result

_LEAST_PAUSE = 0.2  # seconds between saves
_SAVE_SHARE = 0.02  # of the run's time, at most


class Tally:
    def __init__(self, optimizer: AsyncLMCMA, path: Path | None) -> None:
        self.optimizer = optimizer
        self.path = path
        self.ended = self.failed = self.saved = 0
        self.history: list[tuple[int, float]] = []
        self.next_save = 0.0
        if path is not None and path.exists():
            self._resume(path)
        elif path is not None and not os.access(path.resolve().parent, os.W_OK):
            raise ValueError(f"checkpoint must be in a writable folder, got {str(path)!r}")

    def _resume(self, path: Path) -> None:
        content = files.read_checkpoint(path)
        fresh, saved = self.optimizer, AsyncLMCMA._from_state(content["optimizer"])
        for what, same in {
            "dimension": saved.mean.size == fresh.mean.size,
            "bounds": np.array_equal(saved._box.lower, fresh._box.lower)
            and np.array_equal(saved._box.upper, fresh._box.upper),
            "preset": type(saved._rule) is type(fresh._rule),
        }.items():
            if not same:
                raise ValueError(
                    f"checkpoint {str(path)!r} is from a run that differs in its {what}: "
                    "pass the same arguments, or another path"
                )
        if isinstance(saved._rule, AgeingRule) and isinstance(fresh._rule, AgeingRule):
            saved._rule.restarts = fresh._rule.restarts  # it follows from this call's limits
        self.optimizer = saved
        self.ended = self.saved = content.get("ended", saved.evaluations)
        self.failed = content.get("failed", 0)
        if "history" in content:
            self.history = [(int(count), value) for count, value in content["history"].tolist()]
        elif saved.best is not None:
            self.history = [(self.ended, saved.best.value)]

    @property
    def best_value(self) -> float:
        return self.history[-1][1] if self.history else math.inf

    def add(self, candidate: Candidate, value: float) -> None:
        self.optimizer.tell(candidate, value)
        self.ended += 1
        if value < self.best_value:
            self.history.append((self.ended, value))

    def add_failure(self, candidate: Candidate, blame_point: bool) -> None:
        if blame_point:
            self.optimizer.tell(candidate, math.nan)
        self.ended += 1
        self.failed += 1

    def save_due(self) -> float:
        """The time at which to save next."""
        return math.inf if self.path is None or self.saved == self.ended else self.next_save

    def save(self) -> None:
        if self.path is None or self.saved == self.ended:
            return
        start = time.monotonic()
        content = {"optimizer": self.optimizer._state(), "history": np.array(self.history)}
        files.write_checkpoint(self.path, {**content, "ended": self.ended, "failed": self.failed})
        self.saved = self.ended
        self.next_save = start + max(_LEAST_PAUSE, (time.monotonic() - start) / _SAVE_SHARE)

    def result(self, success: bool, message: str) -> Result:
        best, mean = self.optimizer.best, self.optimizer.mean.copy()
        x = best.x if best is not None and self.history else mean
        return Result(
            x.copy(), self.best_value, self.ended, success, message, self.failed, mean, self.history
        )
