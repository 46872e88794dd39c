"""A run evaluates a stored result again, and builds on it only if the values agree."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ...core import Array, Value, checks
from ..problem.objective import JobResult

_MOST_VALUES, _MOST_JOBS = 6, 10  # that f gets to show that it is noisy, or that it can succeed
_RANGES = 10  # of f's values at the point: the luckiest of a million results is well within
_ROUNDING = 1e-6  # relative; another processor, or single precision, sums in another order


@dataclass
class StoredResult:
    """This is a stored result to verify. ``outputs`` are its objectives and then its violation."""

    x: Array
    outputs: Array
    settle: Callable[[StoredResult], None]  # called once it `is_decided`
    slack: Array | float = 0.0  # of each output: its rounding, or its known noise
    constraints: int | None = None  # their number, where it must not differ
    is_noisy: bool = False  # so that equal values are chance
    seen: list[Array] = field(default_factory=list)  # f's outputs, without failures
    results: list[tuple[Value, Array]] = field(default_factory=list)  # f's values and constraints
    jobs: int = 0

    def observe(self, result: JobResult | None) -> None:
        """Take a new result at x, or None if the job has failed."""
        self.jobs += 1
        if result is None or result.is_all_nan:
            return
        limits = result.constraints[0] if result.constraints else np.zeros(0)
        if result.evaluated[0]:
            self.results.append((result.values[0], limits))
        # keep_feasible forbids the point, so only its violation is known.
        values = self.outputs[:-1] if self.last is None else self.last[0]
        self.seen.append(np.append(values, np.maximum(limits, 0).sum()))

    @property
    def last(self) -> tuple[Value, Array] | None:
        return self.results[-1] if self.results else None

    @property
    def _other_count(self) -> int | None:
        """Return the number of f's constraint values, if it differs from the stored one."""
        if self.last is None or self.constraints in (None, self.last[1].size):
            return None
        return self.last[1].size

    @property
    def holds(self) -> bool:
        if not self.seen or any(seen.size != self.outputs.size for seen in self.seen):
            return False
        if self._other_count is not None:
            return False
        seen = np.array(self.seen)
        with np.errstate(invalid="ignore"):  # inf - inf
            slack = self.slack + _ROUNDING * np.abs(self.outputs) + _RANGES * np.ptp(seen, 0)
            is_near = np.abs(seen - self.outputs) <= np.where(np.isfinite(slack), slack, 0.0)
        return bool((is_near | (seen == self.outputs)).any(axis=0).all())

    @property
    def is_decided(self) -> bool:
        """One value that agrees decides, and so do two equal ones that do not."""
        seen = self.seen
        is_exact = len(seen) == 2 and not self.is_noisy and np.array_equal(seen[0], seen[1])
        return self.holds or is_exact or len(seen) >= _MOST_VALUES or self.jobs >= _MOST_JOBS

    @property
    def difference(self) -> str:
        """Describe the disagreement, for a message that begins with the name of the source."""
        said = f"has {_words(self.outputs)} at x = {checks.show(self.x.tolist())}"
        if not self.seen:
            return f"{said}, where f has now failed {self.jobs} times"
        if self._other_count is not None:
            return f"has {self.constraints} constraint values, and f gives {self._other_count}"
        return f"{said}, where this run finds {_words(self.seen[-1])}"


def _words(outputs: Array) -> str:
    *values, violation = outputs.tolist()
    text = f"the value {', '.join(f'{value:.9g}' for value in values)}"
    return f"{text} with constraints broken by {violation:.3g}" if violation else text


def last_digit(number: float) -> float:
    """Return half a unit of the last digit in the number's shortest spelling."""
    if not math.isfinite(number):
        return 0.0
    digits, _, exponent = np.format_float_scientific(number, trim="-").partition("e")
    return 0.5 * 10.0 ** (int(exponent) - len(digits.partition(".")[2]))
