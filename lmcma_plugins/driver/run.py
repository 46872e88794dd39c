"""The public `minimize`: its arguments, and what it opens and closes."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import checks, storage
from ..logs.columns import checked_names
from ..optimizer import Driven
from .checkpoint import Saver, claimed
from .constraints import read_constraints
from .cores import share_of_blas
from .interrupts import Interrupts
from .known import read_known, teach
from .logbook import Logbook
from .loop import Loop, Plan
from .objective import Problem
from .pools import checked_workers, open_pool
from .result import Result
from .tally import Tally

_DEFAULT_BUDGET = 1_000_000  # the paper's
_DEFAULT_BATCH = 32  # about the window, so that a batch costs few extra evaluations


class Cap(int):
    """A ``max_evaluations`` that need not be spent: the run still ends when it has converged."""


def minimize(
    f: Callable[..., Any],
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    *,
    args: Any = (),
    bounds: Any = None,
    integrality: ArrayLike | None = None,
    constraints: Any = None,
    equality_tolerance: float = 1e-6,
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
    far. ``x0``, ``sigma0``, ``bounds``, ``integrality``, ``seed``, ``preset`` and ``window`` are as
    in `AsyncLMCMA`.

    Args:
        f: Takes an array of shape (n,) and ``args``, and returns a real number.
        constraints: A function of x whose values are feasible at zero or below, one of SciPy's
            constraints, or a list of them. True says that ``f`` returns ``(value, constraints)``.
            ``f`` is never called outside one that has ``keep_feasible``.
        equality_tolerance: By how much an equality may be missed. Inequalities hold exactly.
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
            as a third if ``f`` returns them, or a log or table, read or as its path.
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {checks.show(f)}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {checks.show(callback)}")
    if target is not None and math.isnan(target := checks.real("target", target)):
        raise ValueError(f"target must be a number, got {target}")
    batch = checks.optional_integer("batch_size", batch_size, 1)
    if checks.flag("vectorized", vectorized):
        batch = batch or _DEFAULT_BATCH
    elif batch is not None:
        raise ValueError(f"batch_size needs vectorized=True, got {batch} without it")
    budget = checks.optional_count("max_evaluations", max_evaluations)
    count = checked_workers(executor, workers)
    limit = _seconds("evaluation_timeout", evaluation_timeout)
    given = {"xtol": xtol, "ftol": ftol}
    tolerances = {name: checks.positive(name, v) for name, v in given.items() if v is not None}
    goals = (None if isinstance(max_evaluations, Cap) else budget, target, timeout)
    if names is not None:
        names = checked_names(names, None)
    known = None if evaluated is None else read_known(evaluated, names)
    if known is not None and x0 is None and bounds is None:
        x0 = known.best_point
    optimizer = Driven(
        x0,
        sigma0,
        bounds=bounds,
        integrality=integrality,
        seed=seed,
        workers=count * (batch or 1),
        preset=preset,
        window=window,
        restarts=not tolerances and goals != (None, None, None),
        budget=budget,
        evaluate_x0=True,
    )
    columns = checked_names(names, optimizer.mean.size) if names or log is not None else ()
    slack = checks.positive("equality_tolerance", equality_tolerance)
    limits, polytope = read_constraints(constraints, optimizer.mean.size, slack)
    plan = Plan(
        problem=Problem(f, args, limits, constraints is True, vectorized),
        batch_size=batch or 1,
        max_evaluations=budget or (_DEFAULT_BUDGET if timeout is None else math.inf),
        has_budget=budget is not None,
        target=target,
        deadline=time.monotonic() + _seconds("timeout", timeout),
        skip_errors=checks.one_of("on_error", on_error, ("raise", "skip")) == "skip",
        callback=callback,
    )
    path = None if checkpoint is None else storage.checked_path("checkpoint", checkpoint)
    log = None if log is None else storage.checked_path("log", log)
    if log is not None and (log.is_dir() or (path and log.resolve() == path.resolve())):
        raise ValueError(f"log must be a file of its own, got {str(log)!r}")

    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(None if path is None else lambda: saver.save()))
        if path is not None:
            stack.enter_context(claimed("checkpoint", path))
            if path.exists():
                optimizer.resume(path)
        optimizer.prepare(polytope, any(one.is_kept.any() for one in limits), **tolerances)
        tally = Tally(optimizer)
        if not tally.has_start:  # it was in flight when the last run stopped
            optimizer.ask_start_again()
        if known is not None:
            teach(known, tally, plan.problem)
        optimizer.budget = budget and budget + tally.known["taught"]
        saver, bar, logbook = Saver(tally, path), None, None
        if log is not None:
            stack.enter_context(claimed("log", log))
            logbook = stack.enter_context(contextlib.closing(Logbook(log, columns, tally)))
            saver.save(always=True)  # so that a kill leaves no log without its checkpoint
        if checks.flag("progress", progress):
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=budget, initial=tally.ended, unit="eval"))
        stack.enter_context(share_of_blas(count))
        fixed = workers not in (None, -1)
        pool = open_pool(plan.problem, executor, count, fixed, limit, plan.deadline)
        stack.callback(pool.close)
        loop = Loop(plan, pool, saver, interrupts, bar, logbook)
        try:
            loop.run()
        except BaseException as error:
            vars(error)["partial_result"] = tally.result(False, f"stopped by {error!r}")
            raise
        finally:
            saver.save(final=True)
    return loop.result()


def _seconds(name: str, value: float | None) -> float:
    is_endless = value is None or checks.real(name, value) == math.inf
    return math.inf if is_endless else checks.positive(name, value)
