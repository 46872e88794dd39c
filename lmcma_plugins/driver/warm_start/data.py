"""The warm-start data are the known results that lie within the search space."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Array, Value
from ..problem.objective import UserProblem
from ..records.statistics import RunStatistics
from .known import KnownResults, has_value, ranks_of
from .stored_result import last_digit

_MOST_INJECTED = 5000  # of the best rows; no solver keeps more
_NEAREST = 10  # rows


@dataclass
class WarmStartData:
    """These rows are injected into the search once the best of them has been verified."""

    x: Array
    values: Array
    limits: Array
    value_of: Callable[[int], Any]  # a row's, with its residuals
    outside: int  # the number of the others
    mark: int  # by which a resumed run knows that it has had them

    @property
    def size(self) -> int:
        return min(len(self.x), _MOST_INJECTED)

    @property
    def violations(self) -> Array:
        return np.asarray(np.maximum(self.limits, 0).sum(axis=1))

    @property
    def has_failed(self) -> Array:
        return np.asarray(~(has_value(self.values) & (self.violations < np.inf)))

    def _best_first(self) -> Array:
        violations = self.violations
        return np.lexsort((ranks_of(self.values, violations), violations, self.has_failed))

    @property
    def best_row(self) -> int | None:
        return None if self.has_failed.all() else int(self._best_first()[0])

    def rounding(self, row: int) -> Array:
        """Estimate the rounding error of a row's objectives and violation.

        The error is half a unit of the last digit, plus the local slope times the same for x.
        """
        digit = np.vectorize(last_digit, otypes=[float])
        own = np.append(digit(self.values[row]), digit(self.limits[row]).sum())
        # A whole number is taken to be exact, and the slope is that towards the nearest rows.
        x, others = self.x[row], np.flatnonzero(~self.has_failed)
        widths = np.where((extent := np.ptp(self.x, axis=0)) > 0, extent, 1.0)
        blur = np.linalg.norm(digit(x) * (x % 1 != 0) / widths)
        distances = np.linalg.norm((self.x[others] - x) / widths, axis=1)
        nearest = [i for i in distances.argsort()[:_NEAREST] if distances[i] > 0]
        outputs = np.column_stack([self.values, self.violations])
        with np.errstate(invalid="ignore"):  # a value may be -inf
            slopes = np.abs(outputs[others[nearest]] - outputs[row]) / distances[nearest, None]
            return np.asarray(own + blur * slopes.max(axis=0, initial=0.0))

    def inject(
        self, statistics: RunStatistics[Any], checked: tuple[int, Value, Array] | None = None
    ) -> None:
        """Tell the search the best rows. ``checked`` is a row, and what f has now found there."""
        if checked is not None:
            self.values[checked[0]], self.limits[checked[0]] = checked[1:]
        has_failed = self.has_failed
        # The best come last, since the solvers keep what is newest.
        with statistics.optimizer.unordered():
            for row in self._best_first()[:_MOST_INJECTED][::-1]:
                value = np.nan if has_failed[row] else self.value_of(row)
                value = checked[1] if checked and checked[0] == row else value
                statistics.take_in(self.x[row], value, self.limits[row])
        statistics.known["taught"] += self.size
        statistics.known["used"] += int((~has_failed).sum())
        self.finish(statistics)

    def finish(self, statistics: RunStatistics[Any]) -> None:
        statistics.known["failed"] += int(self.has_failed.sum())
        statistics.known["outside"] += self.outside
        statistics.optimizer.notes.setdefault("known marks", []).append(self.mark)


def warm_start_data(
    known: KnownResults, statistics: RunStatistics[Any], problem: UserProblem
) -> WarmStartData | None:
    """Select the usable rows. Return None if there are none, or a resumed run has had them."""
    optimizer, (count, size) = statistics.optimizer, known.x.shape
    if count and size != optimizer.mean.size:
        raise ValueError(
            f"evaluated must have points of {optimizer.mean.size} coordinates, "
            f"got shape {known.x.shape}: pass names to pick a table's columns"
        )
    mark = zlib.crc32(known.x.tobytes() + known.values.tobytes())
    if not count or mark in optimizer.notes.get("known marks", ()):
        return None
    x, is_inside = optimizer.inside(known.x)
    x, values = x[is_inside], known.values[is_inside]
    if outside := count - len(x):
        warnings.warn(
            f"{outside} of the {count} rows of evaluated are left out: they are outside the "
            "bounds, not finite, or not whole where integrality is set",
            stacklevel=4,
        )
    limits = _constraints(x, values, known.constraints[is_inside], problem)
    rows = np.flatnonzero(is_inside)

    def value_of(row: int) -> Any:
        vector = known.residuals[rows[row]]
        return problem.remembered(values[row], vector[:0] if np.isnan(vector).all() else vector)

    return WarmStartData(x, values, limits, value_of, outside, mark)


def _constraints(x: Array, values: Array, given: Array, problem: UserProblem) -> Array:
    """This run's own functions go before the rows' numbers, which may be of other limits."""
    if problem.limits and len(x):
        return np.array([np.concatenate([one(row)[0] for one in problem.limits]) for row in x])
    if problem.combined and not given.shape[1] and (values < np.inf).any():
        raise ValueError("with constraints=True, evaluated must have constraint values, got none")
    return given if problem.combined else given[:, :0]
