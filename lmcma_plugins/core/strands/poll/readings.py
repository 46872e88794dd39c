"""The jobs of a poll. Under noise, each of its places is evaluated several times."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...results.view import Report, View
from ...stored import stored
from ...types import FEASIBLE

CENTRE = -3  # in place of a walk's index
_VALUES, _VALUES_AT_CENTRE = 5, 24  # under noise
_TRIES = 8  # for each value, where failures are chance


class Reading(NamedTuple):
    value: float  # the median; inf where the place is infeasible or fails
    noise: float  # about the standard deviation of one value


@stored("readings", "in_flight values jobs")
class Readings:
    def __init__(self) -> None:
        self.in_flight: dict[int, list[int]] = {}  # the tickets of each walk
        self.values: dict[int, list[float]] = {}  # at its present place
        self.jobs: dict[int, int] = {}  # that have ended there

    def _lack(self, index: int, results: View) -> int:
        count = (_VALUES_AT_CENTRE if index == CENTRE else _VALUES) if results.noise.noisy else 1
        return min(
            count - len(self.values.get(index, ())), _TRIES * count - self.jobs.get(index, 0)
        )

    def next(self, indices: list[int], number: int, results: View) -> int | None:
        """The first of those walks that can use this ticket."""
        oldest = results.workers.oldest
        for index in indices:
            tickets = [ticket for ticket in self.in_flight.get(index, ()) if ticket >= oldest]
            if len(tickets) < self._lack(index, results):
                self.in_flight[index] = [*tickets, number]
                return index
        return None

    def add(self, index: int, result: Report, results: View) -> Reading | None:
        """Return the reading of its place, if that is now whole."""
        outcome = result.outcome
        if result.number not in self.in_flight.get(index, ()):
            return None
        self.in_flight[index].remove(result.number)
        self.jobs[index] = self.jobs.get(index, 0) + 1
        if not outcome.failed or results.noise.blames_points:
            # An average of samples may lie just outside a constraint.
            counts = outcome.score[0] == FEASIBLE or (index == CENTRE and outcome.finite)
            self.values.setdefault(index, []).append(outcome.value if counts else math.inf)
        if self._lack(index, results) > 0:
            return None
        del self.in_flight[index], self.jobs[index]
        values = sorted(self.values.pop(index, [math.inf]))
        median = values[len(values) // 2]
        gaps = [abs(value - median) for value in values if math.isfinite(value - median)]
        return Reading(median, math.sqrt(math.pi / 2) * float(np.mean(gaps or [0.0])))
