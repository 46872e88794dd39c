"""`fit_report` measures the errors at a point that the user already has."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._docstrings import with_arguments_of
from ..analysis.measurement import measured_at
from ..analysis.profile import Profiles
from ..analysis.request import checked_profile
from ..core import (
    Array,
    checked_problem,
    checks,
)
from ..logs.columns import checked_names
from ..program.program import Program
from ..report import FitReport, report_of
from .api import least_squares
from .options import checked_seconds
from .pools.choice import checked_workers, open_pool
from .pools.cores import share_of_blas
from .pools.interrupts import Interrupts
from .problem.losses import WEIGHT, Loss, LossName
from .problem.objective import UserProblem
from .problem.programs import bound_program
from .runner import TaskRunner


@with_arguments_of(least_squares)
def fit_report(
    f: Callable[..., Any],
    x: ArrayLike,
    sigma0: ArrayLike | None = None,
    *,
    loss: LossName | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    profile: Any = None,
    profile_level: float = 0.95,
    args: Any = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike | None = None,
    vectorized: bool = False,
    workers: int | None = None,
    executor: Literal["thread", "process"] | Any = "thread",
    evaluation_timeout: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    names: Sequence[str] | None = None,
) -> FitReport:
    """Measure the errors of a fit at a point that you have, as after an interrupted run.

    It evaluates ``x`` twice, and then about three points for each parameter, all at once if there
    are enough workers. It does not move ``x``. Most arguments are those of `least_squares`.

    Args:
        f: The function, called as ``f(x, *args)``, that returns the residuals. It may also be a
            `Program`, which then keeps the folder of every job.
        x: The parameters, which should be those of a best fit.
        sigma0: The scale of each parameter, from which the finite differences find their steps. The
            default follows from ``bounds`` and ``x``.
        profile: The names or indices of the parameters that get profile-likelihood limits in the
            report's ``profiles``, or True for all.
        evaluation_timeout: The seconds that one call of ``f`` may take, after which it has failed.
        on_error: With ``"raise"``, the first error in ``f`` is passed on. With ``"skip"``, that
            point gives no result.

    Returns:
        The `FitReport` at ``x``.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value, or ``f`` has no finite residuals at ``x``.

    Examples:
        >>> from lmcma_plugins import fit_report
        >>> report = fit_report(lambda p: p[0] - [1, 2, 3], [2.0], profile=True, workers=2)
        >>> report.stderr.round(3).tolist(), [round(end, 2) for end in report.profiles["x0"]]
        ([0.577], [-0.48, 4.48])
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {checks.show(f)}")
    point = checks.point("x", np.atleast_1d(x))
    space, point = checked_problem(point, sigma0, bounds, integrality, log_scale)
    point[space.rounded] = point[space.rounded].round()
    cost, columns = Loss(loss, f_scale), checked_names(names, point.size)
    is_absolute = checks.flag("absolute_sigma", absolute_sigma)
    request = checked_profile(profile, profile_level, stochastic=False)
    profiled = [] if request is None else request.indices(columns, space)
    skips = checks.one_of("on_error", on_error, ("raise", "skip")) == "skip"
    if isinstance(f, Program):
        f = bound_program(f, columns, space.rounded, False, args, vectorized)
    problem = UserProblem(f, args, [], False, checks.flag("vectorized", vectorized), loss=cost)
    count = checked_workers(executor, workers)
    limit = checked_seconds("evaluation_timeout", evaluation_timeout)
    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(None))
        stack.enter_context(share_of_blas(count))
        pool = open_pool(problem, executor, count, workers not in (None, -1), limit, np.inf)
        stack.callback(pool.close)
        run = TaskRunner(pool, problem, interrupts, skips).run
        fitted = measured_at(space, point, run)._replace(weight=WEIGHT)
        report = report_of(fitted, columns, is_absolute, psi=cost.influence)
        if request is None:
            return report
        study = Profiles(report, space, fitted.answer.values.item(), WEIGHT)
        return study.run(profiled, request.level, run)
