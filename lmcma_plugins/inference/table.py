"""A report prints as a table, with remarks on whatever limits the trust in its errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core import Array
from .optima import Optimum

_STRONG = 0.95  # A correlation of this size or more is printed.
_MOST_ROWS, _MOST_PAIRS, _MOST_OPTIMA = 100, 10, 5  # At most this many of each are printed.
# A correlation of neighbours is printed from the first size on, and from so many standard errors.
_SERIAL, _SIGNIFICANT = 0.1, 2.6
_MOST_DIGITS = 16


@dataclass(frozen=True, match_args=False)
class Printed(Protocol):
    """This is what the table reads of a `FitReport`."""

    names: tuple[str, ...]
    x: Array
    stderr: Array
    residuals: Array
    active_mask: Array
    dof: int
    note: str
    rough: tuple[str, ...]
    autocorrelation: float
    is_newey_west: bool
    other_optima: tuple[Optimum, ...]
    profiles: dict[str, tuple[float, float]] | None

    @property
    def correlation(self) -> Array | None: ...


def table(report: Printed) -> str:
    with np.errstate(over="ignore"):
        squares = np.square(report.residuals).sum()
    head = f"{report.residuals.size} residuals, sum of squares {squares:.7g}"
    lines = [head if report.note else f"{head}, {report.dof} degrees of freedom"]
    shown = range(min(report.x.size, _MOST_ROWS))
    rows = [("parameter", "value", "stderr", "", ""), *(_row(report, index) for index in shown)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        sides = zip(row, "<>>><", widths, strict=True)
        lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in sides).rstrip())
    if (more := report.x.size - len(shown)) > 0:
        undetermined = np.isinf(report.stderr[len(shown) :]).sum()
        lines.append(f"and {more} more, of which {undetermined} are undetermined")
    lines += _pairs(report) + _neighbours(report) + _optima(report)
    for name, limits in (report.profiles or {}).items():
        error = report.stderr[report.names.index(name)]
        lines.append(f"profile of {name}: " + " to ".join(_number(end, error) for end in limits))
    if report.note:
        lines.append(f"no estimate: {report.note}")
    return "\n".join(lines)


def _number(value: float, error: float) -> str:
    """Return seven digits, or more for a value such as a date whose error lies beyond them."""
    is_precise = 0 < 1e5 * error < abs(value) < 1e13 * error
    digits = math.ceil(math.log10(abs(value) / error)) + 2 if is_precise else 7
    return f"{value:.{min(digits, _MOST_DIGITS)}g}"


def _row(report: Printed, index: int) -> tuple[str, ...]:
    name, value, error = report.names[index], report.x[index], report.stderr[index]
    remarks = {
        "undetermined": error == np.inf,
        "no estimate": np.isnan(error),
        "acts in steps or is hidden by noise": name in report.rough,
        "at its lower bound": report.active_mask[index] < 0,
        "at its upper bound": report.active_mask[index] > 0,
    }
    share = f"({abs(error / value):.2%})" if value and 0 < error < 10 * abs(value) else ""
    remark = ", ".join(text for text, applies in remarks.items() if applies)
    return name, _number(value, error), f"{error:.3g}", share, remark


def _pairs(report: Printed) -> list[str]:
    if (correlation := report.correlation) is None:
        return []
    sizes, names = np.triu(np.nan_to_num(np.abs(correlation)), 1), report.names
    pairs = np.argwhere(sizes >= _STRONG)
    strongest = pairs[np.argsort(-sizes[sizes >= _STRONG], kind="stable")[:_MOST_PAIRS]]
    return [
        f"strongly correlated: {names[i]} and {names[j]} ({correlation[i, j]:+.4f})"
        for i, j in strongest
    ]


def _neighbours(report: Printed) -> list[str]:
    if report.is_newey_west:
        return ["these are Newey and West's errors, which allow for autocorrelated residuals"]
    chance = _SIGNIFICANT / math.sqrt(max(report.residuals.size, 1))
    if not abs(report.autocorrelation) > max(_SERIAL, chance):
        return []
    size = "small" if report.autocorrelation > 0 else "large"
    return [
        f"the residuals are autocorrelated ({report.autocorrelation:+.2f} at lag 1), so these "
        f"errors may be too {size}: see the report's newey_west()"
    ]


def _optima(report: Printed) -> list[str]:
    lines = []
    for x, excess in report.other_optima[:_MOST_OPTIMA]:
        moved = np.flatnonzero(~(np.abs(x - report.x) <= report.stderr))[:_MOST_PAIRS]
        where = ", ".join(f"{report.names[i]} = {_number(x[i], report.stderr[i])}" for i in moved)
        lines.append(f"another optimum fits about as well ({excess:+.2g} in the sum): {where}")
    return lines
