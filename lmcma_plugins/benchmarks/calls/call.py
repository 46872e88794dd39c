"""The arguments of one call."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...core import Array


@dataclass(frozen=True)
class Call:
    function: Callable[[Array], float]
    x0: Array
    bounds: Any = None  # SciPy's, as are the constraints
    constraints: tuple[Any, ...] = ()
    budget: int | None = None  # that the solver is told
    least: float | None = None  # the certified optimum, if there is one
    polish: Callable[[Array], float] | None = None  # the value that a local solver goes on to
    residuals: Callable[[Array], Array] | None = None  # of a sum of squares
    stderr: Array | None = None  # certified
