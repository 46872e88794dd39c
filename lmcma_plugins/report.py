"""A fit report gives the uncertainty of each fitted parameter."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .core import USELESS, Array, Categories, Fitted, checks
from .inference.band import propagated
from .inference.errors import ErrorModel
from .inference.estimate import error_model, fit_at_answer
from .inference.optima import Optimum, rivals
from .inference.quantiles import checked_level, t_quantile
from .inference.scatter import Influence
from .inference.serial import autocorrelation
from .inference.table import table

_MOST_JACOBIAN = 2**24  # A Jacobian with more entries than this is left out.
_ROUNDING = 1e-11  # Residuals below this share of the parameters' effects are rounding errors.


@dataclass(frozen=True, eq=False, repr=False)
class FitReport:
    """The fitted parameters with their uncertainty. It prints as a table.

    The errors are those of the linearised model, and take no account of bounds or constraints.

    Attributes:
        names: The names of the parameters.
        x: The values of the parameters.
        stderr: Their standard errors. An error is inf if the data do not determine the parameter,
            NaN if there is no estimate, and 0 if equal bounds fix the parameter.
        covariance: Their covariance, or None beyond 2,048 parameters. Off its diagonal, it is NaN
            for a parameter that is undetermined or has no estimate.
        residuals: The residuals at ``x``.
        jac: The Jacobian of the residuals, with NaN for a column that is unknown, or None if there
            is none.
        active_mask: -1 for a parameter at its lower bound, 1 at its upper one, and otherwise 0.
        dof: The degrees of freedom, which are the number of residuals less the number of
            combinations of parameters that they determine.
        note: The reason why there is no estimate of the errors, or "".
        rough: The names of the parameters that act in steps, or whose effect noise hides.
        autocorrelation: The correlation of neighbouring residuals, or NaN without an estimate.
        is_newey_west: Whether the errors come from `newey_west`.
        other_optima: An `Optimum` for each other optimum that the search has found and that fits
            about as well.
        profiles: The lower and upper profile-likelihood limits by name, or None unless ``profile``
            has asked for them.
        linearised: What `band` and `newey_west` work from. Its form is not public.

    Examples:
        >>> from lmcma_plugins import least_squares
        >>> report = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], names=["mean"], seed=0).report
        >>> report.names, report.stderr.round(3).tolist(), report.dof
        (('mean',), [0.577], 2)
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
    # A report that an earlier release has pickled gets these defaults.
    rough: tuple[str, ...] = ()
    autocorrelation: float = math.nan
    is_newey_west: bool = False
    other_optima: tuple[Optimum, ...] = ()
    profiles: dict[str, tuple[float, float]] | None = None
    linearised: ErrorModel | None = None

    @property
    def correlation(self) -> Array | None:
        """The correlation matrix of the parameters, or None if ``covariance`` is None.

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> fit = least_squares(lambda p: [p[0] - 1, p[0] + p[1], p[1] - 2], [0.0, 0.0], seed=0)
            >>> fit.report.correlation.round(2).tolist()
            [[1.0, -0.5], [-0.5, 1.0]]
        """
        with np.errstate(all="ignore"):
            sizes = np.outer(self.stderr, self.stderr)
            return None if self.covariance is None else self.covariance / sizes

    def intervals(self, level: float = 0.95) -> Array:
        """Return the confidence interval of each parameter.

        The limits are ``x`` minus and plus Student's t times ``stderr``. With ``absolute_sigma``,
        the quantile is that of the normal distribution.

        Args:
            level: The confidence level of each interval.

        Returns:
            An array of shape (n, 2), with the lower and the upper limit in each row.

        Raises:
            ValueError: ``level`` lies outside (0, 1).

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> report = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], seed=0).report
            >>> report.intervals(0.95).round(2).tolist()
            [[-0.48, 4.48]]
        """
        return np.column_stack(self._limits(self.x, self.stderr, level))

    def band(self, model: Callable[[Array], Any], level: float = 0.95) -> tuple[Array, Array]:
        """Return the confidence limits of ``model(x)``, by the delta method.

        The limits do not include the scatter of new data.

        Args:
            model: A function of the parameters that returns a number or an array. It is called
                about twice for each parameter. A parameter without an estimate is held at its
                value.
            level: The confidence level of each pair of limits.

        Returns:
            The lower and the upper limits, as two arrays of the model's shape. They are infinite
            for a value that the data do not determine, and NaN if the report has no estimate.

        Raises:
            TypeError: ``model`` is not callable.
            ValueError: ``level`` lies outside (0, 1), the model's shape changes, or release 0.4 or
                earlier has pickled the report.

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> report = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], seed=0).report
            >>> [round(float(limit), 1) for limit in report.band(lambda p: 10 * p[0])]
            [-4.8, 44.8]
        """
        if not callable(model):
            raise TypeError(f"model must be callable, got {checks.show(model)}")
        if self.note:
            values = checks.real_array("what model returns", model(self.x.copy()))
            return self._limits(values, np.full(values.shape, np.nan), level)
        return self._limits(*propagated(model, self.x, self._error_model("band")), level)

    def newey_west(self, lags: int | None = None) -> FitReport:
        """Return this report with Newey and West's errors, for residuals that form a time series.

        Args:
            lags: Residuals up to this far apart may be correlated. By default the residuals are
                prewhitened, and their correlation sets the number.

        Returns:
            A new report, whose intervals, frame and bands use those errors, and which has no
            profiles. A report without an estimate is returned as it is.

        Raises:
            ValueError: ``lags`` is negative or not below the number of residuals, or release 0.4 or
                earlier has pickled the report.

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> report = least_squares(lambda p: p[0] - [1, 1, 1, 3, 3, 3], [0.0], seed=0).report
            >>> report.stderr.round(2).tolist(), report.newey_west(lags=1).stderr.round(2).tolist()
            ([0.45], [0.55])
        """
        count = checks.optional_integer("lags", lags, 0)
        if self.note:
            return self
        if count is not None and count >= self.residuals.size:
            raise ValueError(f"lags must be below the {self.residuals.size} residuals, got {lags}")
        errors = self._error_model("newey_west").with_serial_correlation(count)
        # The profiles have assumed independent residuals.
        return replace(self._with(errors), is_newey_west=True, profiles=None)

    def to_frame(self, level: float = 0.95) -> Any:
        """Return the report as a pandas data frame.

        Args:
            level: The confidence level of the intervals.

        Returns:
            A frame with a row for each parameter, by name. Its columns are "value", "stderr", the
            `intervals` as "lower" and "upper", and "at_bound". With ``profiles`` it also has
            "profile_lower" and "profile_upper".

        Raises:
            ImportError: pandas is not installed.
            ValueError: ``level`` lies outside (0, 1).

        Examples:
            >>> from lmcma_plugins import least_squares
            >>> fit = least_squares(lambda p: p[0] - [1, 2, 3], [0.0], names=["mean"], seed=0)
            >>> round(float(fit.report.to_frame().loc["mean", "stderr"]), 3)
            0.577
        """
        try:
            pd = importlib.import_module("pandas")
        except ImportError as error:
            raise ImportError("to_frame needs pandas: pip install pandas") from error
        lower, upper = self.intervals(level).T
        columns = {"value": self.x, "stderr": self.stderr, "lower": lower, "upper": upper}
        columns["at_bound"] = self.active_mask != 0
        if self.profiles:
            limits = np.array([self.profiles.get(name, (np.nan, np.nan)) for name in self.names])
            columns["profile_lower"], columns["profile_upper"] = limits.T
        return pd.DataFrame(columns, index=pd.Index(self.names, name="parameter"))

    def __repr__(self) -> str:
        return table(self)

    def _limits(self, values: Array, stderr: Array, level: float) -> tuple[Array, Array]:
        dof = self.dof if self.linearised is None else self.linearised.dof
        widths = np.where(stderr == 0, 0.0, t_quantile(checked_level("level", level), dof)) * stderr
        return values - widths, values + widths

    def _error_model(self, method: str) -> ErrorModel:
        if self.linearised is None:
            raise ValueError(
                f"{method} needs more than an earlier release has stored of this report: "
                "measure it again with fit_report(f, report.x)"
            )
        return self.linearised

    def _with(self, errors: ErrorModel) -> FitReport:
        return replace(self, stderr=errors.stderr, covariance=errors.covariance, linearised=errors)


class HostUnits(NamedTuple):
    """A host may show its user other numbers than those of the search."""

    convert: Callable[[Array, Categories], Array]
    slopes: Array  # These are their derivatives by the search's numbers, at the answer.


def report_of_point(names: Sequence[str], x: Array) -> FitReport:
    unknown = np.full(x.size, np.nan), None, np.zeros(0), None, np.zeros(x.size, int)
    return FitReport(tuple(names), x, *unknown, 0, "the best result has no residuals")


def report_of(
    fitted: Fitted | None,
    names: Sequence[str],
    absolute_sigma: bool,
    units: HostUnits | None = None,
    psi: Influence | None = None,
) -> FitReport:
    """Return the report of a fit. ``psi`` is the influence function of a robust loss."""
    is_absolute = checks.flag("absolute_sigma", absolute_sigma)
    if fitted is None:
        raise ValueError("a fit report needs a result with residuals, and the best one has none")
    space, answer, fit = fitted.space, fitted.answer, fit_at_answer(fitted)
    size, free, count = space.dimension, space.continuous, answer.residuals.size
    convert, scales = units or HostUnits(lambda x, _: x.copy(), np.ones(size))
    is_fixed, near = space.lower == space.upper, 1e-9 * space.sigma0
    x, place = convert(answer.x, answer.categories), space.place_of(answer.x)
    sides = (place >= space.box.upper - near).astype(int) - (place <= space.box.lower + near)
    scales = scales * np.where(space.is_logarithmic, answer.x, 1.0)

    jacobian = None
    if fitted.jacobian is not None and fit is fitted.fit and count * size <= _MOST_JACOBIAN:
        jacobian = np.full((count, size), np.nan)
        jacobian[:, free] = fitted.jacobian / scales[free]
    covariance = None
    if size**2 <= _MOST_JACOBIAN // 4:
        covariance = np.where(is_fixed | is_fixed[:, None], 0.0, np.nan)
    found = x, np.where(is_fixed, 0.0, np.nan), covariance, answer.residuals.copy(), jacobian
    note = "the search has not measured the Jacobian at a best fit"
    mask = sides * np.sign(scales).astype(int)
    report = FitReport(tuple(names), *found, mask, count - free.size, note)
    if fit is None:
        return report

    errors = error_model(fitted, fit, scales, is_absolute, psi)
    if units is not None:
        ends = [
            convert(_finite(end, answer.x), answer.categories) for end in (space.lower, space.upper)
        ]
        errors = replace(errors, lower=np.minimum(*ends), upper=np.maximum(*ends))
    others = (
        Optimum(convert(at, fit.categories), (value - fit.value) / fitted.weight)
        for value, at in fit.optima
    )
    is_rounding = np.linalg.norm(answer.residuals) <= _ROUNDING * np.linalg.norm(errors.sizes * x)
    has_none = np.isnan(errors.marks[free]).all()
    return replace(
        report._with(errors),
        dof=count - len(errors.root),
        note="noise or kinks hide the effect of a parameter" if has_none else "",
        rough=tuple(
            names[index] for index in free[(fit.errors >= USELESS) & np.isnan(errors.marks[free])]
        ),
        autocorrelation=0.0 if is_rounding else autocorrelation(errors.scatter.scores),
        other_optima=rivals(x, others, errors),
    )


def _finite(bounds: Array, x: Array) -> Array:
    """Replace each missing bound by a point that is far from x, and safe to convert."""
    return np.where(np.isfinite(bounds), bounds, x + np.sign(bounds) * (10 + np.abs(x)))
