"""`fit_report` measures the errors at a point that the user already has."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
from .options import checked_seconds
from .pools.choice import checked_workers, open_pool
from .pools.cores import share_of_blas
from .pools.interrupts import Interrupts
from .problem.losses import WEIGHT, Loss
from .problem.objective import UserProblem
from .problem.programs import bound_program
from .runner import TaskRunner


def fit_report(
    f: Callable[..., Any],
    x: ArrayLike,
    sigma0: ArrayLike | None = None,
    *,
    loss: str | Callable[[Array], ArrayLike] = "linear",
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
    executor: Any = "thread",
    evaluation_timeout: float | None = None,
    on_error: str = "raise",
    names: Sequence[str] | None = None,
) -> FitReport:
    """Measure the errors of a fit at ``x``, as after an interrupted run. It does not move ``x``.

    It evaluates ``x`` twice, and then about three points for each parameter, all at once if there
    are enough workers. The other arguments are as in `least_squares`.

    Args:
        f: Returns the residuals. Also a `Program`, which keeps the folder of every job.
        x: The parameters, which should be those of a best fit.

    Returns:
        The report at ``x``, with profile-likelihood limits if ``profile`` names any parameters.

    Raises:
        ValueError: An argument is bad, or ``f`` has no finite residuals at ``x``.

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
