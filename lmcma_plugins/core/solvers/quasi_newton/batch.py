"""A stage is a batch of probes, which may come back late or never."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

import numpy as np

from ...problem.box import Box
from ...problem.evaluation import Outputs
from ...problem.types import Array
from .probe import Probe, Stage

_MOST_WAITS = 3  # then the results are not coming, as when a caller never tells them
_MOST_STOPPED = 8  # a pruner that lets one in three finish seldom stops so many

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Frame:
    """A *place* is in the box, and a *point* in the search space. Steps are in ``unit``."""

    free: Array  # the indices of the continuous coordinates
    unit: Array  # their first step sizes
    box: Box

    def place_of(self, point: Array) -> Array:
        return self.box.decode(point)

    def point_of(self, place: Array) -> Array:
        return self.box.encode(place)

    def room(self, place: Array) -> tuple[Array, Array]:
        """The steps to the lower and to the upper bounds."""
        with np.errstate(over="ignore"):
            return self.step(place, self.box.lower), self.step(place, self.box.upper)

    def moved(self, place: Array, step: Array) -> Array:
        """It stops at the bounds."""
        place = place.copy()
        place[self.free] += step * self.unit
        return place if self.box.unbounded else place.clip(self.box.lower, self.box.upper)

    def step(self, start: Array, end: Array) -> Array:
        step: Array = (end - start)[self.free] / self.unit
        return step


def quietly(method: Callable[P, T]) -> Callable[P, T]:
    """Values may be near overflow. That costs time, so a gradient's many probes go without it."""

    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with np.errstate(all="ignore"):
            return method(*args, **kwargs)

    return wrapped


class Batch(ABC):
    """The work of one stage."""

    def __init__(self, stage: Stage, frame: Frame, anchor: Array) -> None:
        self.stage = stage
        self.frame = frame
        self.anchor = anchor
        self.awaited: dict[int, tuple[int, float]] = {}  # each job's index and offset
        self.idle = 0  # results of the whole search since a probe came back
        self.waits = 0  # times in a row that this lasted too long
        self.stopped = 0  # probes in a row that were stopped early

    def hand_out(self, number: int, probe: Probe) -> None:
        self.awaited[number] = probe.index, probe.offset

    def take_back(self, number: int) -> None:
        del self.awaited[number]

    def wait(self, patience: float) -> None:
        """Note a result that went to something else. Probes that are overdue count as lost."""
        self.idle += 1
        if self.idle > patience:
            for number in list(self.awaited):
                self.take_back(number)
            self.idle, self.waits = 0, self.waits + 1

    @property
    def gain(self) -> float:
        """Of the merit, by its results so far."""
        return 0.0

    @property
    def abandoned(self) -> bool:
        return self.waits > _MOST_WAITS or self.stopped > _MOST_STOPPED

    @property
    @abstractmethod
    def finished(self) -> bool: ...

    @abstractmethod
    def next_probe(self, number: int, workers: float) -> Probe | None:
        """None if no further probe would help."""

    @abstractmethod
    def record(self, probe: Probe, outputs: Outputs | None) -> None:
        """``outputs`` is None if the point gave none."""

    def record_rejected(self, probe: Probe, constraints: Array) -> None:
        """The objective must not be called there."""
        self.record(probe, None)

    def record_stopped(self, probe: Probe) -> None:  # noqa: B027
        """An evaluation that was stopped early has no value that compares, so it is asked again."""
