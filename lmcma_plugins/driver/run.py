"""The public `minimize`: its arguments, and what it opens and closes."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from ..core import checks, files
from ..core.optimizer import AsyncLMCMA, Bounds
from .interrupts import Interrupts
from .loop import Loop, Plan
from .pools import Objective, checked_workers, open_pool, share_of_blas
from .result import Result
from .tally import Tally

_DEFAULT_BUDGET = 1_000_000  # the paper's


def minimize(
    f: Objective,
    x0: ArrayLike,
    sigma0: ArrayLike,
    *,
    bounds: Bounds | None = None,
    workers: int | None = None,
    executor: str | Executor = "thread",
    max_evaluations: int | None = None,
    target: float | None = None,
    timeout: float | None = None,
    seed: int | None = None,
    progress: bool = False,
    callback: Callable[[Result], object] | None = None,
    checkpoint: files.PathLike | None = None,
    on_error: str = "raise",
    preset: str = "default",
    window: int | None = None,
) -> Result:
    """Minimise ``f``, giving each worker a new point the moment it finishes.

    With none of ``max_evaluations``, ``target`` and ``timeout``, the run ends when it has
    converged. With any of them, it restarts until one is met. Ctrl-C returns the result so far.
    ``x0``, ``sigma0``, ``bounds``, ``seed``, ``preset`` and ``window`` are as in `AsyncLMCMA`.

    Args:
        f: Takes an array of shape (n,) and returns a real number.
        workers: Evaluations in flight. By default 1 on threads, the size of a standard
            executor, and else the number of cores.
        executor: "thread", "process", or any executor, which is left open.
        max_evaluations: The budget, evaluations before a resume included. By default a million,
            or no limit with a ``timeout``.
        target: Stop at a value this low.
        timeout: Seconds for this call. Jobs that are still running then are given up.
        progress: Show a progress bar.
        callback: Gets the `Result` so far after each evaluation. It stops the run by returning
            True or raising StopIteration.
        checkpoint: A file to save to as the run goes, and to resume from if it exists.
        on_error: "raise" passes on the first error, with the `Result` so far as its
            ``partial_result``. "skip" counts failures in ``nfail`` and goes on.
    """
    if not callable(f):
        raise TypeError(f"f must be callable, got {checks.show(f)}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {checks.show(callback)}")
    if target is not None and math.isnan(target := checks.real("target", target)):
        raise ValueError(f"target must be a number, got {target}")
    budget = checks.optional_integer("max_evaluations", max_evaluations, 1)
    seconds = math.inf if timeout is None else checks.positive("timeout", timeout)
    plan = Plan(
        workers=checked_workers(executor, workers),
        max_evaluations=budget or (_DEFAULT_BUDGET if timeout is None else math.inf),
        target=target,
        deadline=time.monotonic() + seconds,
        skip_errors=checks.one_of("on_error", on_error, ("raise", "skip")) == "skip",
        callback=callback,
    )
    optimizer = AsyncLMCMA(
        x0,
        sigma0,
        bounds=bounds,
        seed=seed,
        workers=plan.workers,
        preset=preset,
        window=window,
        restarts=not (budget is None and target is None and timeout is None),
    )
    path = None if checkpoint is None else files.checked_path("checkpoint", checkpoint)
    tally = Tally(optimizer, path)

    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts())
        bar = None
        if checks.flag("progress", progress):
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=budget, initial=tally.ended, unit="eval"))
        stack.enter_context(share_of_blas(plan.workers))
        pool = open_pool(f, executor, plan.workers, may_block=timeout is None)
        stack.callback(pool.close)
        loop = Loop(plan, tally, interrupts, bar)
        try:
            try:
                loop.run(pool)
            finally:
                tally.save()
        except Exception as error:
            vars(error)["partial_result"] = tally.result(False, f"stopped by {error!r}")
            raise
    return loop.result()
