"""The ask/tell interface that every optimizer is measured behind."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import Array, base_size
from .task import Task

_RANGE = 10.0  # of the box for optimizers that need one


@dataclass(frozen=True)
class Setup:
    task: Task
    seed: int
    workers: int
    budget: int

    @property
    def generation_size(self) -> int:
        """The usual size, rounded up so that it gives every worker the same number of jobs."""
        return self.workers * math.ceil(base_size(self.task.x0.size) / self.workers)

    @property
    def box(self) -> tuple[Array, Array]:
        lower, upper = self.task.bounds or (-_RANGE, _RANGE)
        return np.full(self.task.x0.size, lower), np.full(self.task.x0.size, upper)


class Contestant(ABC):
    stop_reason: str | None = None

    @abstractmethod
    def ask(self) -> tuple[Any, Array] | None:
        """Return a token and a point, or None while waiting for the end of a generation."""

    @abstractmethod
    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None: ...

    def answer(self) -> Array | None:
        """What it recommends under noise. None stands for the point with the lowest value."""
        return None

    def close(self) -> None:  # noqa: B027
        """Stop whatever it has started."""


class Generational(Contestant):
    def __init__(self, start: Setup) -> None:
        self.start = start
        self.points: Any = []
        self.values: dict[int, float] = {}
        self.constraints: dict[int, Array | None] = {}
        self.handed_out = 0
        self.es = self.create(start.generation_size)

    @abstractmethod
    def create(self, size: int) -> Any: ...

    def generation(self) -> Any:
        return self.es.ask()

    @abstractmethod
    def update(self, values: list[float]) -> None: ...

    def ask(self) -> tuple[Any, Array] | None:
        if not len(self.points):
            self.points, self.values, self.handed_out = self.generation(), {}, 0
        if self.handed_out == len(self.points):
            return None
        self.handed_out += 1
        return self.handed_out - 1, self.points[self.handed_out - 1]

    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None:
        self.values[token], self.constraints[token] = value, constraints
        if len(self.values) == len(self.points):
            self.update([self.values[index] for index in range(len(self.points))])
            self.points = []
