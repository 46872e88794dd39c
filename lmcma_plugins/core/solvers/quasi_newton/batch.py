"""A stage is a batch of probes, which may come back late or never."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import numpy as np

from ...problem.box import Box
from ...problem.evaluation import Outputs
from ...problem.types import Array
from .probe import Probe, Stage

# After more timeouts in a row no result will come, as when a caller never tells any.
_MOST_WAITS = 3
_MOST_STOPPED = 8  # A pruner that lets one trial in three finish seldom stops so many in a row.

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Frame:
    """A frame converts between points, places in the box, and steps, which are in ``unit``."""

    free: Array  # These are the indices of the continuous coordinates.
    unit: Array  # This is the unit of length along each, which begins as its initial step.
    box: Box

    def place_of(self, point: Array) -> Array:
        return self.box.decode(point)

    def point_of(self, place: Array) -> Array:
        return self.box.encode(place)

    def bound_distances(self, place: Array) -> tuple[Array, Array]:
        """Return the steps to the lower and to the upper bounds."""
        with np.errstate(over="ignore"):
            return self.step(place, self.box.lower), self.step(place, self.box.upper)

    def moved(self, place: Array, step: Array) -> Array:
        """Return the place after a step, clipped to the bounds."""
        place = place.copy()
        place[self.free] += step * self.unit
        return place if self.box.unbounded else place.clip(self.box.lower, self.box.upper)

    def step(self, start: Array, end: Array) -> Array:
        step: Array = (end - start)[self.free] / self.unit
        return step


def ignoring_overflow(method: Callable[P, T]) -> Callable[P, T]:
    """Silence NumPy's warnings, since values may be near overflow.

    The wrapper costs time, so a gradient's many probes go without it.
    """

    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return wrapped


class Batch:
    """A batch holds the probes of one stage. They lie around one place, its *anchor*.

    It is no `ABC`, since that would slow down several `isinstance` for each probe.
    """

    def __init__(self, stage: Stage, frame: Frame, anchor: Array) -> None:
        self.stage = stage
        self.frame = frame
        self.anchor = anchor
        self.in_flight: dict[int, Probe] = {}
        self.idle = 0  # The search has had this many other results since a probe came back.
        self.waits = 0  # The probes in flight have timed out this many times in a row.
        self.stopped = 0  # This many probes in a row were stopped early.

    def hand_out(self, number: int, probe: Probe) -> None:
        self.in_flight[number] = probe

    def take_back(self, number: int) -> None:
        self.in_flight.pop(number, None)

    def wait(self, patience: float) -> None:
        """Note a result that went to something else. Probes that are overdue count as lost."""
        self.idle += 1
        if self.idle > patience:
            for number in list(self.in_flight):
                self.take_back(number)
            self.idle, self.waits = 0, self.waits + 1

    @property
    def decrease(self) -> float:
        """This is how far the results so far have lowered the merit function."""
        return 0.0

    @property
    def abandoned(self) -> bool:
        return self.waits > _MOST_WAITS or self.stopped > _MOST_STOPPED

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def next_probe(self, number: int, workers: float) -> Probe | None:
        """Return a probe, or None if no further one would help."""

    @abstractmethod
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        """Take in a probe's result. ``outputs`` is None if the point gave none."""

    def record_rejected(self, probe: Probe, constraints: Array) -> None:
        """Take in a probe that broke a strict constraint, so that the objective was not called."""
        self.record(probe, None)

    def record_stopped(self, probe: Probe) -> None:
        """Leave a probe that was stopped early to be asked again, since its value is partial."""
