"""What `minimize` returns."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..core.types import Array


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a run, under SciPy's names where SciPy has one.

    Attributes:
        x: The best point, or the start if no evaluation has given a value.
        fun: Its value, or inf.
        nfev: Evaluations that ended, failed ones and those before a resume included.
        success: Whether the target was reached. Without a target, whether the run came to a
            regular end with a value.
        message: Why the run ended.
        nfail: Evaluations that raised, or were lost with their worker.
        mean: The centre of the search: on a noisy function, a better answer than ``x``.
        history: ``(nfev, value)`` for each improvement of the best value.
    """

    x: Array
    fun: float
    nfev: int
    success: bool
    message: str
    nfail: int
    mean: Array = field(repr=False)
    history: list[tuple[int, float]] = field(repr=False)
