"""Problems with several objectives, and the hypervolume of a run on one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._hosts import require
from ..core import Array, non_dominated
from .applied import tuning
from .task import Task, sphere
from .trace import Recorder

_REFERENCE = 1.1  # with the front scaled to [0, 1]
_UNITS, _OFFSETS = np.array([1e3, 1e-2, 1.0, 30.0]), np.array([-5e3, 7.0, 0.0, 100.0])

Rng = np.random.Generator
Values = Callable[[Array], Any]


def _in_units(values: Values, ideal: Any, nadir: Any, task: Task) -> Task:
    """No two objectives have the same unit or offset."""
    units, offsets = _UNITS[: len(ideal)], _OFFSETS[: len(ideal)]
    ends = offsets + units * ideal, offsets + units * nadir
    return replace(task, function=lambda x: offsets + units * values(x), front=ends)


def _unit_box(n: int, rng: Rng) -> Task:
    return Task(sphere, rng.uniform(0, 1, n), 1 / 6, (0.0, 1.0))


def _zdt(number: int, power: int, n: int, rng: Rng) -> Task:
    """Convex, concave or broken, with the optimum inside the box. A power of 1 makes kinks."""
    best = rng.uniform(0.2, 0.8, n - 1)

    def values(x: Array) -> Any:
        height = 1 + 9 * np.mean(np.abs(x[1:] - best) ** power)
        share = x[0] / height
        fall = share**2 if number == 2 else math.sqrt(share)
        return x[0], height * (1 - fall - (number == 3) * share * math.sin(10 * math.pi * x[0]))

    ideal, nadir = ((0, -0.773369), (0.851833, 1)) if number == 3 else ((0, 0), (1, 1))
    return _in_units(values, ideal, nadir, _unit_box(n, rng))


def _dtlz2(count: int, n: int, rng: Rng) -> Task:
    """A part of a sphere's surface."""
    best = rng.uniform(0.2, 0.8, n - count + 1)

    def values(x: Array) -> Any:
        angles = x[: count - 1] * math.pi / 2
        on_sphere = np.append(1.0, np.cos(angles).cumprod()) * np.append(np.sin(angles), 1.0)
        return (1 + sphere(x[count - 1 :] - best)) * on_sphere

    return _in_units(values, np.zeros(count), np.ones(count), _unit_box(n, rng))


def _bowls(count: int, condition: float, n: int, rng: Rng) -> Task:
    """Spheres, of which the last may be an ellipsoid."""
    centres, weights = rng.uniform(-2, 2, (count, n)), np.ones((count, n))
    weights[-1] = np.geomspace(1, condition, n)

    def values(x: Array) -> Any:
        return (weights * (x - centres) ** 2).sum(axis=1)

    task = Task(sphere, rng.uniform(-5, 5, n), 10 / 6, (-5.0, 5.0))
    return _in_units(values, np.zeros(count), np.max([*map(values, centres)], axis=0), task)


def _tuning(n: int, rng: Rng) -> Task:
    """The made-up validation loss, against a cost that grows with two integers and a choice."""
    task = tuning(n, rng)

    def values(x: Array) -> Any:
        size = (1 + x[5]) * (8 + x[6]) * (1 + x[7])
        return task.function(x) + 0.5 * (8 / size) ** 0.3, size / 1704

    return _in_units(values, (0.0, 0.0), (1.0, 1.0), replace(task, truth=None))


FRONTS: dict[str, Callable[[int, Rng], Task]] = {
    **{f"zdt{number}": partial(_zdt, number, 2) for number in (1, 2, 3)},
    "zdt1-kinked": partial(_zdt, 1, 1),
    "dtlz2": partial(_dtlz2, 3),
    "dtlz2-four": partial(_dtlz2, 4),
    "two-spheres": partial(_bowls, 2, 1.0),
    "three-spheres": partial(_bowls, 3, 1.0),
    "sphere-ellipsoid": partial(_bowls, 2, 1e3),
    "loss-and-cost": _tuning,
}


def hypervolume(values: Array, task: Task) -> float:
    assert task.front is not None
    ideal, nadir = task.front
    scaled = (values[non_dominated(values)] - ideal) / (nadir - ideal)
    moocore = require("moocore", "bench")
    return float(moocore.hypervolume(scaled, ref=np.full(ideal.size, _REFERENCE)))


class FrontRecorder(Recorder):
    """Its best value is the hypervolume of all that was evaluated, at the end."""

    def __init__(self, task: Task, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.task = task
        self.rows: list[Array] = []

    def add(self, x: Array, value: Any, job: tuple[int, float, float], work: float) -> None:
        self.rows.append(value)
        super().add(x, math.inf, job, work)

    def record(self) -> dict[str, Any]:
        volume = hypervolume(np.array(self.rows), self.task) if self.rows else 0.0
        return super().record() | {"best": volume}
