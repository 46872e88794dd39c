"""What a run has achieved."""

from __future__ import annotations

import math
from itertools import compress
from pathlib import Path

import numpy as np

from ..core import Array, Candidate
from ..optimizer import Driven
from .objective import Reading
from .result import Result

_KINDS = ("used", "failed", "outside")  # of known results


class Tally:
    def __init__(self, optimizer: Driven) -> None:
        self.optimizer = optimizer
        self.rejected = 0  # points in a row at which the objective could not be called
        notes = optimizer.notes
        self.ended: int = notes.get("ended", optimizer.evaluations)
        self.failed: int = notes.get("failed", 0)
        self.known = dict.fromkeys((*_KINDS, "taught"), 0) | notes.get("known", {})
        self.has_start: bool = notes.get("has start", bool(self.ended))
        self.history = [(int(count), float(value)) for count, value in notes.get("history", ())]
        if "history" not in notes and optimizer.best is not None and not optimizer.violation:
            self.history = [(self.ended, optimizer.best.value)]

    @property
    def best_value(self) -> float:
        """Of a feasible point."""
        return self.history[-1][1] if self.history else math.inf

    def add(self, candidates: list[Candidate], reading: Reading) -> None:
        values, constraints, evaluated = reading
        self.has_start |= any(candidate.is_start for candidate in candidates)
        self.rejected = 0 if values else self.rejected + len(candidates)
        if constraints is not None and not all(evaluated):
            for candidate, row, was_called in zip(candidates, constraints, evaluated, strict=True):
                if not was_called:
                    self.optimizer.reject(candidate, row)
            candidates = list(compress(candidates, evaluated))
            constraints = list(compress(constraints, evaluated))
        self.optimizer.tell_many(candidates, values, constraints)
        for index, value in enumerate(values):
            self.ended += 1
            if value < self.best_value and (constraints is None or (constraints[index] <= 0).all()):
                self.history.append((self.ended, value))

    def take_in(self, x: Array, value: float, constraints: Array) -> None:
        """A result that the search has not asked for."""
        self.optimizer.inject(x, value, constraints)
        if value < self.best_value and (constraints <= 0).all():
            # Known results all come before the first evaluation, so only their best counts.
            earlier = [entry for entry in self.history if entry[0] < self.ended]
            self.history = [*earlier, (self.ended, float(value))]

    def add_failure(self, candidates: list[Candidate], blame_points: bool) -> None:
        if blame_points:
            self.has_start |= any(candidate.is_start for candidate in candidates)
            self.optimizer.tell_many(candidates, [math.nan] * len(candidates))
        self.ended += len(candidates)
        self.failed += len(candidates)

    def save(self, path: Path) -> None:
        notes = {"ended": self.ended, "failed": self.failed, "history": np.array(self.history)}
        self.optimizer.notes.update(notes, known=self.known, **{"has start": self.has_start})
        self.optimizer.save(path)

    def result(self, success: bool, message: str) -> Result:
        optimizer, best = self.optimizer, self.optimizer.best
        mean, recommendation = optimizer.mean.copy(), optimizer.recommendation.copy()
        x, value, violation = mean, math.inf, 0.0
        if best is not None and best.value < math.inf:
            x, value, violation = best.x, best.value, optimizer.violation
        counts = self.ended, success, message, self.failed
        known = {kind: self.known[kind] for kind in _KINDS}
        return Result(
            x.copy(), value, *counts, mean, self.history.copy(), recommendation, violation, known
        )
