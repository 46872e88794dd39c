"""A run: its checked arguments, and what it opens and closes."""

from __future__ import annotations

import contextlib
import math
import time
from typing import Any

import numpy as np

from ..core import checks, storage
from ..job import NUMBER
from ..logs.columns import SEED, check_free, checked_names, folded
from ..optimizer import Driven, DrivenPareto
from ..program.program import Bound, Program
from .checkpoint import Saver, claimed
from .constraints import read_constraints
from .cores import share_of_blas
from .folders import Folders
from .interrupts import Interrupts
from .known import read_known
from .lesson import lesson_of
from .logbook import Logbook
from .loop import Loop, Plan
from .losses import Loss
from .memory import claims
from .objective import Problem
from .pools import checked_workers, open_pool
from .tally import FitTally, ParetoTally, Tally

_DEFAULT_BUDGET = 1_000_000  # the paper's
_DEFAULT_BATCH = 32  # about the window, so that a batch costs few extra evaluations


class Cap(int):
    """A ``max_evaluations`` that need not be spent: the run still ends when it has converged."""


def launch(
    *,
    has_several: bool,
    f: Any,
    x0: Any,
    sigma0: Any,
    args: Any,
    bounds: Any,
    integrality: Any,
    constraints: Any,
    equality_tolerance: Any,
    vectorized: Any,
    batch_size: Any,
    workers: Any,
    executor: Any,
    max_evaluations: Any,
    target: Any,
    xtol: Any,
    ftol: Any,
    timeout: Any,
    evaluation_timeout: Any,
    seed: Any,
    progress: Any,
    callback: Any,
    checkpoint: Any,
    on_error: Any,
    preset: Any,
    window: Any,
    log: Any,
    names: Any,
    evaluated: Any,
    stochastic: Any,
    loss: Loss | None = None,
    absolute_sigma: bool = False,
) -> Any:
    if not callable(f):
        raise TypeError(f"f must be callable, got {checks.show(f)}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, got {checks.show(callback)}")
    if target is not None:
        target = (
            checks.objective_values("target", target, 0)
            if has_several
            else checks.real("target", target)
        )
        if np.isnan(target).any():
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
    known = None if evaluated is None else read_known(evaluated, names, has_several, loss)
    if known is not None and x0 is None and bounds is None:
        x0 = known.best_point
    optimizer = (DrivenPareto if has_several else Driven)(
        x0,
        sigma0,
        bounds=bounds,
        integrality=integrality,
        seed=seed,
        workers=count * (batch or 1),
        preset=preset,
        window=window,
        # The paper's rule ends by itself in any case, and that end is to be checked.
        restarts=not tolerances and any(goal is not None for goal in goals) and preset != "paper",
        budget=budget,
        evaluate_x0=True,
        stochastic=stochastic,
    )
    has_columns = (names, log, loss) != (None, None, None) or isinstance(f, Program)
    columns = checked_names(names, optimizer.mean.size) if has_columns else ()
    folders = None
    if isinstance(f, Program):
        if vectorized or not (isinstance(args, tuple) and not args):
            raise ValueError("a Program takes one point and no more: leave out args and vectorized")
        f = Bound(f, columns, optimizer.whole, stochastic)
        folders = Folders(f, optimizer)
    if log is not None:
        check_free(columns, [SEED] * stochastic + [NUMBER] * (folders is not None))
    slack = checks.positive("equality_tolerance", equality_tolerance)
    limits, polytope = read_constraints(constraints, optimizer.mean.size, slack)
    plan = Plan(
        problem=Problem(
            f, args, limits, constraints is True, vectorized, has_several, loss, stochastic
        ),
        batch_size=batch or 1,
        max_evaluations=budget or (_DEFAULT_BUDGET if timeout is None else math.inf),
        has_budget=goals[0] is not None,
        target=target,
        deadline=time.monotonic() + _seconds("timeout", timeout),
        skip_errors=checks.one_of("on_error", on_error, ("raise", "skip")) == "skip",
        callback=callback,
        folders=folders,
    )
    path = None if checkpoint is None else storage.checked_path("checkpoint", checkpoint)
    log = None if log is None else storage.checked_path("log", log)
    if log is not None and (log.is_dir() or (path and log.resolve() == path.resolve())):
        raise ValueError(f"log must be a file of its own, got {str(log)!r}")

    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(Interrupts(None if path is None else lambda: saver.save()))
        if path is not None:
            stack.enter_context(claimed("checkpoint", path))
        if is_resumed := path is not None and path.exists():
            optimizer.resume(checkpoint)
        _keep_names(optimizer.notes, names, checkpoint)
        optimizer.prepare(polytope, any(one.is_kept.any() for one in limits), **tolerances)
        tally = ParetoTally(optimizer) if isinstance(optimizer, DrivenPareto) else Tally(optimizer)
        if loss is not None:
            tally = FitTally(optimizer, columns, absolute_sigma)
            optimizer.expect_residuals()
        if not tally.has_start:  # it was in flight when the last run stopped
            optimizer.ask_start_again()
        lesson = None if known is None else lesson_of(known, tally, plan.problem)
        taught = tally.known["taught"] + (0 if lesson is None else lesson.size)
        optimizer.budget = budget and budget + taught
        saver, bar, logbook = Saver(tally, path), None, None
        if log is not None:
            stack.enter_context(claimed("log", log))
            logbook = Logbook(log, columns, tally, is_resumed)
            stack.callback(logbook.close)
            if logbook.is_new:  # or a kill could leave a checkpoint that does not know its log
                saver.save(always=True)
        if checks.flag("progress", progress):
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=budget, initial=tally.ended, unit="eval"))
        stack.enter_context(share_of_blas(count))
        fixed = workers not in (None, -1)
        pool = open_pool(plan.problem, executor, count, fixed, limit, plan.deadline)
        stack.callback(pool.close)
        if folders is not None:
            stack.callback(folders.program.close)
        source = f"checkpoint {str(path)!r}" if is_resumed else f"log {str(log)!r}"
        loop = Loop(plan, pool, saver, interrupts, bar, logbook, claims(tally, source, lesson))
        try:
            loop.run()
        except BaseException as error:
            vars(error)["partial_result"] = tally.result(False, f"stopped by {error!r}")
            raise
        finally:
            saver.save(final=True)
    return loop.result()


def _keep_names(notes: dict[str, Any], names: tuple[str, ...] | None, checkpoint: Any) -> None:
    """Parameters in another order are refused. A checkpoint without names takes any."""
    if names is None:
        return
    kept = notes.setdefault("names", list(names))
    if [*map(folded, kept)] != [*map(folded, names)]:
        raise ValueError(
            f"names must be those of checkpoint {str(checkpoint)!r}, {checks.show(kept)}, "
            f"got {checks.show(list(names))}"
        )


def _seconds(name: str, value: float | None) -> float:
    is_endless = value is None or checks.real(name, value) == math.inf
    return math.inf if is_endless else checks.positive(name, value)
