"""The public entries are `minimize`, `least_squares` and `minimize_pareto`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.request import checked_profile
from ..core import Array, checks, storage
from .launch import launch
from .options import Cap, RunOptions
from .problem.losses import Loss
from .problem.scipy_arguments import check_like_scipy, explains_scipy_arguments
from .records.statistics import FitStatistics, ParetoStatistics, ScalarStatistics
from .result import FitResult, ParetoResult, Result


def minimize(
    f: Callable[..., Any],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    *,
    args: Any = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike | None = None,
    constraints: Any = None,
    equality_tolerance: float = 1e-6,
    stochastic: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    workers: int | None = None,
    executor: Any = "thread",
    max_evaluations: float | None = None,
    target: float | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    timeout: float | None = None,
    evaluation_timeout: float | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
    callback: Callable[[Result], object] | None = None,
    checkpoint: storage.PathLike | None = None,
    on_error: str = "raise",
    preset: str = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> Result:
    """Minimise ``f``, giving each worker a new point the moment it finishes. The first is ``x0``.

    With ``max_evaluations``, ``target`` or ``timeout``, the search restarts until one is met. With
    none of them, or with a tolerance, it ends at a local optimum. Ctrl-C returns the result so
    far. ``x0``, ``sigma0``, ``bounds``, ``integrality``, ``log_scale``, ``seed``, ``preset`` and
    ``window`` are as in `AsyncLMCMA`.

    Args:
        f: Takes an array of shape (n,) and ``args``, and returns a real number. Also a
            `Program`.
        constraints: A function of x whose values are feasible at zero or below, one of SciPy's
            constraints, or a list of them. True says that ``f`` returns ``(value, constraints)``.
            ``f`` is never called outside one that has ``keep_feasible``.
        equality_tolerance: By how much an equality may be missed. Inequalities hold exactly.
        stochastic: ``f`` takes a keyword ``seed``, or one for each row if it is vectorized. The
            search minimises the expected value, and chooses the seeds.
        vectorized: ``f`` takes one point a row, and returns one value for each.
        batch_size: The most rows in such a call. By default 32.
        workers: Jobs in flight, or -1 for all cores. By default 1 on threads, the size of a
            standard executor or a Dask cluster, and else the number of cores.
        executor: "thread", "process", a Dask client, or any executor whose ``submit`` returns
            a job with ``done`` and ``result``, as submitit's. Yours are left open.
        max_evaluations: The budget, evaluations before a resume included. By default a million,
            or no limit with a ``timeout``.
        target: Stop at a feasible value this low.
        xtol: Stop when steps are shorter than this along every coordinate.
        ftol: Stop when recent values differ by less than this.
        timeout: Seconds for this call. Jobs that are still running then are given up.
        evaluation_timeout: Seconds for one job. Then it fails, and its point ranks worst.
        progress: Show a progress bar.
        callback: Gets the `Result` so far after each job. It stops the run by returning True or
            raising StopIteration.
        checkpoint: A file to save to as the run goes, and to resume from if it exists.
        on_error: "raise" passes on the first error, with the `Result` so far as its
            ``partial_result``. "skip" counts failures in ``nfail`` and goes on.
        log: A file that gets a row for each evaluation: CSV, or binary if it ends in ".npy".
        names: Of the parameters, for the log's columns and those of ``evaluated``.
        evaluated: Results that you have, which cost no budget: ``(X, y)``, with constraint values
            as a third if ``f`` returns them, or whatever `read_log` takes or returns. One
            evaluation checks the best of them.
    """
    options = RunOptions(
        f=f,
        x0=x0,
        sigma0=sigma0,
        args=args,
        bounds=bounds,
        integrality=integrality,
        log_scale=log_scale,
        constraints=constraints,
        equality_tolerance=equality_tolerance,
        stochastic=stochastic,
        vectorized=vectorized,
        batch_size=batch_size,
        workers=workers,
        executor=executor,
        max_evaluations=max_evaluations,
        target=target,
        xtol=xtol,
        ftol=ftol,
        timeout=timeout,
        evaluation_timeout=evaluation_timeout,
        seed=seed,
        progress=progress,
        callback=callback,
        checkpoint=checkpoint,
        on_error=on_error,
        preset=preset,
        window=window,
        log=log,
        names=names,
        evaluated=evaluated,
        loss=None,
        profile=None,
        has_several=False,
    )
    return launch(options, ScalarStatistics)


@explains_scipy_arguments
def least_squares(
    f: Callable[..., Any],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    *,
    loss: str | Callable[[Array], ArrayLike] = "linear",
    f_scale: float = 1.0,
    absolute_sigma: bool = False,
    max_nfev: float | None = None,
    profile: Any = None,
    profile_level: float = 0.95,
    args: Any = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike | None = None,
    constraints: Any = None,
    equality_tolerance: float = 1e-6,
    stochastic: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    workers: int | None = None,
    executor: Any = "thread",
    max_evaluations: float | None = None,
    target: float | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    timeout: float | None = None,
    evaluation_timeout: float | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
    callback: Callable[[FitResult], object] | None = None,
    checkpoint: storage.PathLike | None = None,
    on_error: str = "raise",
    preset: str = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> FitResult:
    """Fit a model: minimise half the sum of squares of the residuals that ``f`` returns.

    The result says how sure each parameter is. The other arguments are as in `minimize`, and
    ``target``, ``ftol`` and a log's values are of the cost.

    Args:
        f: Returns an array of residuals, of the same size each time. With a NaN, it has failed.
            Masked entries are left out.
        loss: "linear", "soft_l1", "huber", "cauchy", "arctan" or a function, as in SciPy.
        f_scale: The size from which such a loss takes a residual for an outlier.
        absolute_sigma: The residuals are in units of their standard deviations, so the covariance
            is not scaled by their variance.
        max_nfev: A limit on the evaluations. Unlike ``max_evaluations`` it need not be spent, and
            a run that reaches it is no success.
        log_scale: By default it is set for a parameter whose positive bounds span four decades or
            more, unless its start is near the upper one or ``sigma0`` is given.
        profile: The names or indices of parameters, or True for all, that get profile-likelihood
            limits in ``report.profiles``. The same workers find them after a successful fit, with
            evaluations that are not logged and count neither in ``nfev`` nor towards the budget.
        profile_level: The confidence of those limits.
        evaluated: Also ``(X, R)`` with a row of residuals for each point. A binary log has them.
    """
    check_like_scipy(x0, sigma0, bounds)
    cost = Loss(loss, f_scale)
    absolute_sigma = checks.flag("absolute_sigma", absolute_sigma)
    if (cap := checks.optional_count("max_nfev", max_nfev)) is not None:
        if max_evaluations is not None:
            raise ValueError(f"max_nfev must be left out beside max_evaluations, got {max_nfev}")
        max_evaluations = Cap(cap)
    options = RunOptions(
        f=f,
        x0=[x0] if isinstance(x0, Real) else x0,
        sigma0=sigma0,
        args=args,
        bounds=bounds,
        integrality=integrality,
        log_scale=log_scale,
        constraints=constraints,
        equality_tolerance=equality_tolerance,
        stochastic=stochastic,
        vectorized=vectorized,
        batch_size=batch_size,
        workers=workers,
        executor=executor,
        max_evaluations=max_evaluations,
        target=target,
        xtol=xtol,
        ftol=ftol,
        timeout=timeout,
        evaluation_timeout=evaluation_timeout,
        seed=seed,
        progress=progress,
        callback=callback,
        checkpoint=checkpoint,
        on_error=on_error,
        preset=preset,
        window=window,
        log=log,
        names=names,
        evaluated=evaluated,
        loss=cost,
        profile=checked_profile(profile, profile_level, stochastic),
        has_several=False,
    )
    return launch(options, partial(FitStatistics, absolute_sigma=absolute_sigma, loss=cost))


def minimize_pareto(
    f: Callable[..., Any],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    *,
    args: Any = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    log_scale: ArrayLike | None = None,
    constraints: Any = None,
    equality_tolerance: float = 1e-6,
    stochastic: bool = False,
    vectorized: bool = False,
    batch_size: int | None = None,
    workers: int | None = None,
    executor: Any = "thread",
    max_evaluations: float | None = None,
    target: ArrayLike | None = None,
    xtol: float | None = None,
    ftol: float | None = None,
    timeout: float | None = None,
    evaluation_timeout: float | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
    callback: Callable[[ParetoResult], object] | None = None,
    checkpoint: storage.PathLike | None = None,
    on_error: str = "raise",
    preset: str = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> ParetoResult:
    """Find the Pareto front of ``f``, which returns a value for each objective. All are minimised.

    It needs no reference point and no common scale. With ``max_evaluations``, ``target`` or
    ``timeout`` it runs until one is met, and otherwise until the front has stopped improving.
    The other arguments are as in `minimize`.

    Args:
        target: A value for each objective. Stop at a feasible point that is as low in all.
        xtol: The search for one trade-off ends when its steps are shorter than this.
        ftol: Stop when a third of the run has added less than this to the front's hypervolume,
            with the front scaled to the unit cube. By default 1e-3.
    """
    options = RunOptions(
        f=f,
        x0=x0,
        sigma0=sigma0,
        args=args,
        bounds=bounds,
        integrality=integrality,
        log_scale=log_scale,
        constraints=constraints,
        equality_tolerance=equality_tolerance,
        stochastic=stochastic,
        vectorized=vectorized,
        batch_size=batch_size,
        workers=workers,
        executor=executor,
        max_evaluations=max_evaluations,
        target=target,
        xtol=xtol,
        ftol=ftol,
        timeout=timeout,
        evaluation_timeout=evaluation_timeout,
        seed=seed,
        progress=progress,
        callback=callback,
        checkpoint=checkpoint,
        on_error=on_error,
        preset=preset,
        window=window,
        log=log,
        names=names,
        evaluated=evaluated,
        loss=None,
        profile=None,
        has_several=True,
    )
    return launch(options, ParetoStatistics)
