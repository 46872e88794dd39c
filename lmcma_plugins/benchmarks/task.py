"""A test problem, once it is built."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..core import Array

Function = Callable[[Array], Any]  # a float, or an array for several objectives


@dataclass(frozen=True)
class Task:
    function: Function
    x0: Array
    sigma0: float | Array
    bounds: tuple[float | Array, float | Array] | None = None
    integrality: Array | None = None
    constraints: Callable[[Array], Array] | None = None
    truth: Function | None = None  # the function without its noise, which judges the answer
    choices: int = 0  # of the last integers have no order, where a host can say so
    front: tuple[Array, Array] | None = None  # the ideal and the nadir of several objectives
    floor: float = 0.0  # no value is lower, so the excess over it measures an answer


def sphere(x: Array) -> float:
    return float(x @ x)
