"""The public entries are `minimize`, `least_squares` and `minimize_pareto`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._docstrings import with_arguments_of
from ..analysis.request import checked_profile
from ..core import Array, checks, storage
from ..optimizer import AsyncLMCMA
from .launch import launch
from .options import Cap, RunOptions
from .problem.losses import Loss, LossName
from .problem.scipy_arguments import check_like_scipy, explains_scipy_arguments
from .records.statistics import FitStatistics, ParetoStatistics, ScalarStatistics
from .result import FitResult, ParetoResult, Result


@with_arguments_of(AsyncLMCMA)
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
    executor: Literal["thread", "process"] | Any = "thread",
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
    on_error: Literal["raise", "skip"] = "raise",
    preset: Literal["default", "ranks", "paper"] = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> Result:
    """Minimise a function, and give each worker a new point the moment it finishes.

    With ``max_evaluations``, ``target`` or ``timeout``, the search restarts until one of them is
    met. With none of them, or with ``xtol`` or ``ftol``, it ends at a local optimum. Ctrl-C ends
    the run and returns the result so far. To maximise a function, return its negative.

    Args:
        f: The objective, called as ``f(x, *args)`` with an array of shape (n,). It returns a real
            number. NaN and +inf rank worst. It may also be a `Program`.
        x0: The start point, which is evaluated first. The default is the middle of finite bounds,
            or without bounds the best point of ``evaluated``. With one pair of bounds for all
            parameters, ``names`` or ``evaluated`` must then give their number.
        args: Further arguments that are passed to ``f`` after x.
        constraints: A function of x whose values are feasible at zero or below; SciPy's
            ``LinearConstraint``, ``NonlinearConstraint`` or dict; or a list of these. True says
            that ``f`` returns ``(value, constraint values)``. ``f`` is called at infeasible points
            too, unless the constraint has ``keep_feasible=True``.
        equality_tolerance: The amount by which an equality may be missed. Inequalities hold
            exactly.
        stochastic: Whether ``f`` takes a keyword ``seed``, which is an integer below 2**31, or an
            array of them if ``f`` is vectorized. The search then chooses the seeds, and minimises
            the expected value.
        vectorized: Whether ``f`` takes an array with one point in each row, and returns a result
            for each row.
        batch_size: The most rows in one call of a vectorized ``f``. The default is 32.
        workers: The number of calls of ``f`` that run at once, or -1 for all cores. The default is
            1 with ``"thread"``, the pool's size with a standard executor or Dask, and otherwise all
            cores.
        executor: ``"thread"``, ``"process"``, a Dask client, or any executor whose ``submit``
            returns a job with ``done`` and ``result``, such as submitit's. Threads help only if
            ``f`` releases the GIL. An executor of your own is left open.
        max_evaluations: The number of evaluations to spend, including those before a resume.
            Without it and without a ``timeout``, a run gives up after a million.
        target: The run stops at a feasible value this low. Under noise, the mean of fresh
            evaluations must be this low.
        xtol: The run stops when its steps are shorter than this along every parameter, and a check
            finds nothing lower nearby.
        ftol: The run stops when recent values differ by less than this, and a check finds nothing
            lower nearby.
        timeout: The seconds that this call may take. Evaluations that still run then are given up.
        evaluation_timeout: The seconds that one call of ``f`` may take. After that its point ranks
            worst, and the run goes on.
        seed: An integer or a NumPy generator. It makes a run with one worker repeatable. With
            several workers, the order of the results varies.
        progress: Whether to show a progress bar.
        callback: A function that gets the result so far after each call of ``f``. It stops the run
            by returning True or by raising StopIteration.
        checkpoint: A file that the run saves its state to, and resumes from if it exists.
        on_error: With ``"raise"``, the first error in ``f`` ends the run. With ``"skip"``, the
            point ranks worst and counts in ``nfail``, and the run goes on.
        log: A file that gets a row for each evaluation. It is CSV, or binary if its name ends in
            ".npy". A run goes on from the rows of an existing log. `read_log` and `plot` read it.
        names: A name for each parameter, for logs, reports, summaries and templates. The default is
            "x0", "x1" and so on. The names of a log's own columns, such as "start", are refused.
        evaluated: Results that you already have, which cost no budget. Pass ``(X, y)``, or
            ``(X, y, constraint values)`` with ``constraints=True``, or anything that `read_log`
            takes or returns. The values of a maximised study are negated. The best of the points is
            evaluated again, as a check.

    Returns:
        A `Result`, with the best point as ``x`` and its value as ``fun``.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value, or the checkpoint or log is from another problem or
            is in use by another run.
        Exception: With ``on_error="raise"``, any error of ``f`` is passed on. Its attribute
            ``partial_result`` has the result so far.

    Examples:
        >>> from lmcma_plugins import minimize
        >>> def f(x):
        ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2
        >>> result = minimize(f, [0.0, 0.0], bounds=(-5, 5), seed=0)
        >>> result.success, result.x.round(3).tolist()
        (True, [1.0, 2.0])
        >>> result = minimize(f, [0.0, 0.0], constraints=lambda x: x[0] + x[1] - 2, seed=0)
        >>> result.x.round(2).tolist()
        [0.5, 1.5]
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
@with_arguments_of(minimize)
def least_squares(
    f: Callable[..., Any],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    *,
    loss: LossName | Callable[[Array], ArrayLike] = "linear",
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
    executor: Literal["thread", "process"] | Any = "thread",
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
    on_error: Literal["raise", "skip"] = "raise",
    preset: Literal["default", "ranks", "paper"] = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> FitResult:
    """Fit a model, by minimising the cost: half the sum of the squares of its residuals.

    The run ends as that of `minimize` does, with which it shares most arguments. The result also
    has the standard error of each parameter.

    Args:
        f: The function, called as ``f(x, *args)``, that returns an array of residuals of the same
            size each time. With a NaN among them, the point ranks worst. Masked entries are left
            out. It may also be a `Program`.
        x0: The start point, which is evaluated first. The default is the middle of finite bounds.
            The best point of ``evaluated`` takes its place.
        loss: ``"linear"`` for plain least squares, or a robust loss as in SciPy: ``"soft_l1"``,
            ``"huber"``, ``"cauchy"``, ``"arctan"``, or a function that returns rho and its two
            derivatives.
        f_scale: The size from which a robust loss treats a residual as an outlier.
        absolute_sigma: Whether the residuals are already divided by their standard deviations.
            Otherwise the covariance is scaled by their variance, as in SciPy's ``curve_fit``.
        max_nfev: A limit on the evaluations, including those for finite differences. Unlike
            ``max_evaluations`` it need not be spent, and a run that reaches it is no success. Give
            only one of the two.
        profile: The names or indices of the parameters that get profile-likelihood limits in
            ``report.profiles``, or True for all. The workers find them after a successful fit.
            These evaluations are not logged, and count neither in ``nfev`` nor towards the budget.
        profile_level: The confidence level of the profile-likelihood limits.
        log_scale: True, or a flag for each parameter, to search by the logarithm. Without this and
            ``sigma0``, a parameter gets a log scale if its positive bounds span four decades or
            more, unless the lower one seems only to guard against zero.
        target: The run stops at a feasible point whose cost is this low.
        ftol: The run stops when recent costs differ by less than this, and a check finds nothing
            lower nearby. It is absolute above a cost of 1, and relative below.
        evaluated: Results that you already have, which cost no budget. Pass ``(X, R)`` with a row
            of residuals for each point, ``(X, costs)``, or anything that `read_log` takes or
            returns. A binary log has the residuals, and a CSV log only the costs.

    Returns:
        A `FitResult`, with the parameters as ``x`` and their standard errors as ``stderr``.

    Raises:
        TypeError: An argument has the wrong type, or exists only in SciPy, as ``jac`` does.
        ValueError: An argument has a bad value, the number of residuals changes, or the checkpoint
            or log is from another problem or is in use by another run.
        Exception: With ``on_error="raise"``, any error of ``f`` is passed on. Its attribute
            ``partial_result`` has the result so far.

    Examples:
        >>> import numpy as np
        >>> from lmcma_plugins import least_squares
        >>> t, y = np.arange(4), np.array([1.1, 2.9, 5.2, 6.8])
        >>> fit = least_squares(lambda p: p[0] + p[1] * t - y, [0.0, 1.0], seed=0)
        >>> fit.x.round(2).tolist(), fit.stderr.round(2).tolist()
        ([1.09, 1.94], [0.17, 0.09])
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


@with_arguments_of(minimize)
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
    executor: Literal["thread", "process"] | Any = "thread",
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
    on_error: Literal["raise", "skip"] = "raise",
    preset: Literal["default", "ranks", "paper"] = "default",
    window: int | None = None,
    log: storage.PathLike | None = None,
    names: Sequence[str] | None = None,
    evaluated: Any = None,
) -> ParetoResult:
    """Find the Pareto front: the points that no other point beats in every objective.

    All objectives are minimised, and they need no common scale or reference point. With
    ``max_evaluations``, ``target`` or ``timeout``, the run goes on until one of them is met. With
    none of them, or with ``xtol`` or ``ftol``, it ends when the front has stopped improving. Most
    arguments are those of `minimize`.

    Args:
        f: The function, called as ``f(x, *args)``, that returns a value for each of 2 to 32
            objectives. A point ranks worst unless all are finite. It may also be a `Program`.
        target: A value for each objective. The run stops at one feasible point that is as low in
            all.
        xtol: The search for one trade-off ends when its steps are shorter than this.
        ftol: The run stops when its last third has added less than this to the hypervolume, with
            the front scaled to the unit cube. The default is 1e-3, or 0.1 under noise.
        evaluated: Results that you already have, which cost no budget. Pass ``(X, Y)`` with a
            column of Y for each objective, or anything that `read_log` takes or returns. The
            maximised objectives of a study are negated.

    Returns:
        A `ParetoResult`, with a row of ``x`` and of ``fun`` for each point of the front.

    Raises:
        TypeError: An argument has the wrong type.
        ValueError: An argument has a bad value, the number of objectives changes, or the checkpoint
            or log is from another problem or is in use by another run.
        Exception: With ``on_error="raise"``, any error of ``f`` is passed on. Its attribute
            ``partial_result`` has the result so far.

    Examples:
        >>> from lmcma_plugins import minimize_pareto
        >>> def f(x):
        ...     return (x[0] - 1) ** 2, (x[0] - 3) ** 2
        >>> front = minimize_pareto(f, [0.0], max_evaluations=200, seed=0)
        >>> round(float(front.x.min())), round(float(front.x.max()))
        (1, 3)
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
