"""A fit report gives the uncertainty of each fitted parameter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .core import Array, Fitted, checks
from .uncertainty import uncertainty

_STRONG = 0.95  # A correlation of this size or more is printed.
_MOST_ROWS, _MOST_PAIRS = 100, 10  # At most this many parameters and correlations are printed.
_MOST_JACOBIAN = 2**24  # A Jacobian with more entries than this is left out.


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """A report has the fitted parameters and their uncertainty, and prints as a table.

    Attributes:
        names: The names of the parameters.
        x: Their values.
        stderr: Their standard errors: inf for one that the data do not determine, NaN where there
            is no estimate, and 0 for one that its bounds fix.
        covariance: Their covariance, or None beyond 2,048 parameters. Off its diagonal, it is NaN
            for a parameter that is undetermined or has no estimate.
        residuals: The residuals at ``x``.
        jac: Their Jacobian, with NaN for a column that is unknown. None if there is none.
        active_mask: -1 for a parameter at its lower bound, 1 at its upper one, and else 0.
        dof: The number of residuals, less the combinations of parameters that they determine.
        note: Why there is no estimate, if there is none.
    """

    names: tuple[str, ...]
    x: Array
    stderr: Array
    covariance: Array | None
    residuals: Array
    jac: Array | None
    active_mask: Array
    dof: int
    note: str

    @classmethod
    def of_point(cls, names: Sequence[str], x: Array) -> FitReport:
        unknown = np.full(x.size, np.nan), None, np.zeros(0), None, np.zeros(x.size, int)
        return cls(tuple(names), x, *unknown, 0, "the best result has no residuals")

    @property
    def correlation(self) -> Array | None:
        with np.errstate(all="ignore"):
            sizes = np.outer(self.stderr, self.stderr)
            return None if self.covariance is None else self.covariance / sizes

    def __repr__(self) -> str:
        with np.errstate(over="ignore"):
            squares = np.square(self.residuals).sum()
        head = f"{self.residuals.size} residuals, sum of squares {squares:.7g}"
        lines = [head if self.note else f"{head}, {self.dof} degrees of freedom"]
        shown = range(min(self.x.size, _MOST_ROWS))
        rows = [("parameter", "value", "stderr", "", ""), *map(self._row, shown)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            sides = zip(row, "<>>><", widths, strict=True)
            lines.append("  ".join(f"{cell:{side}{width}}" for cell, side, width in sides).rstrip())
        if (more := self.x.size - len(shown)) > 0:
            undetermined = np.isinf(self.stderr[len(shown) :]).sum()
            lines.append(f"and {more} more, of which {undetermined} are undetermined")
        lines += self._pairs()
        if self.note:
            lines.append(f"no estimate: {self.note}")
        return "\n".join(lines)

    def _row(self, index: int) -> tuple[str, ...]:
        value, error, side = self.x[index], self.stderr[index], self.active_mask[index]
        remarks = {
            "undetermined": error == np.inf,
            "no estimate": np.isnan(error),
            "at its lower bound": side < 0,
            "at its upper bound": side > 0,
        }
        share = f"({abs(error / value):.2%})" if value and 0 < error < 10 * abs(value) else ""
        remark = ", ".join(text for text, applies in remarks.items() if applies)
        return self.names[index], f"{value:.7g}", f"{error:.3g}", share, remark

    def _pairs(self) -> list[str]:
        if (correlation := self.correlation) is None:
            return []
        sizes = np.triu(np.nan_to_num(np.abs(correlation)), 1)
        pairs = np.argwhere(sizes >= _STRONG)
        strongest = pairs[np.argsort(-sizes[sizes >= _STRONG], kind="stable")[:_MOST_PAIRS]]
        return [
            f"strongly correlated: {self.names[i]} and {self.names[j]} ({correlation[i, j]:+.4f})"
            for i, j in strongest
        ]


def report_of(
    fitted: Fitted | None,
    names: Sequence[str],
    absolute_sigma: bool,
    values: tuple[Array, Array] | None = None,
) -> FitReport:
    """Return the report of a fit.

    ``values`` has the parameters in a host's own units, and their derivatives by the search's.
    """
    is_absolute = checks.flag("absolute_sigma", absolute_sigma)
    if fitted is None:
        raise ValueError("a fit report needs a result with residuals, and the best one has none")
    space, answer, fit = fitted.space, fitted.answer, fitted.fit
    size, free, count = space.dimension, space.continuous, answer.residuals.size
    x, scales = values or (answer.x, np.ones(size))
    is_fixed, near = space.lower == space.upper, 1e-9 * space.sigma0
    place = space.place_of(answer.x)
    sides = (place >= space.box.upper - near).astype(int) - (place <= space.box.lower + near)
    scales = scales * np.where(np.isin(range(size), space.logarithmic), answer.x, 1.0)

    jacobian = None
    if fitted.jacobian is not None and count * size <= _MOST_JACOBIAN:
        jacobian = np.full((count, size), np.nan)
        jacobian[:, free] = fitted.jacobian / scales[free]
    variances, dof = np.where(is_fixed, 0.0, np.nan), count - free.size
    covariance, note = None, "the search has not measured the Jacobian at a best fit"
    if size**2 <= _MOST_JACOBIAN // 4:
        covariance = np.where(is_fixed | is_fixed[:, None], 0.0, np.nan)
    if fit is not None:
        weights = np.broadcast_to(fit.weights, count) / fitted.weight
        found = uncertainty(fit.jacobian * np.sqrt(weights)[:, None], fit.errors)
        dof, note = count - found.rank, ""
        variance = 1.0 if is_absolute else weights @ fit.residuals**2 / dof if dof else np.inf
        with np.errstate(invalid="ignore"):
            scaled = variance * scales[free] ** 2 * found.variances
            variances[free] = np.where(np.isinf(found.variances), np.inf, scaled)
            if covariance is not None and found.covariance is not None:
                block = variance * np.outer(scales[free], scales[free]) * found.covariance
                covariance[np.ix_(free, free)] = block
                np.fill_diagonal(covariance, variances)
        if np.isnan(variances[free]).all():
            note = "noise or kinks hide the effect of a parameter"
    mask = sides * np.sign(scales).astype(int)
    found_at = x.copy(), np.sqrt(variances), covariance, answer.residuals.copy(), jacobian
    return FitReport(tuple(names), *found_at, mask, dof, note)
