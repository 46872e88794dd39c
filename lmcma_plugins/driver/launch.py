"""`launch` builds a run from its options, opens its files and workers, and closes them again."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..analysis.profile import Profiles
from ..core import Polytope, checks
from ..job import NUMBER
from ..logs.columns import SEED, check_free, checked_names, folded
from ..optimizer import Driven, DrivenFit, DrivenPareto
from ..program.program import BoundProgram, Program
from .loop import EvaluationLoop, LoopSettings
from .options import R, RunOptions, checked_seconds
from .pools.choice import checked_workers, open_pool
from .pools.cores import share_of_blas
from .pools.interrupts import Interrupts
from .problem.constraints import read_constraints
from .problem.losses import WEIGHT
from .problem.objective import UserProblem
from .problem.programs import bound_program
from .records.checkpoint import CheckpointWriter, locked
from .records.folders import JobFolders
from .records.log_writer import LogWriter
from .records.statistics import RunStatistics
from .result import FitResult
from .runner import TaskRunner
from .warm_start.data import warm_start_data
from .warm_start.known import KnownResults, read_known
from .warm_start.start import start_among, with_size
from .warm_start.verification import stored_results

_DEFAULT_BUDGET = 1_000_000  # the paper's


def launch(
    options: RunOptions[R],
    statistics_of: Callable[[Driven, tuple[str, ...]], RunStatistics[R]],
) -> R:
    """Run to the end. ``statistics_of`` gets the optimizer and the parameters' names."""
    target, batch_size = options.checked_target(), options.checked_batch_size()
    budget = checks.optional_count("max_evaluations", options.max_evaluations)
    workers = checked_workers(options.executor, options.workers)
    limit = checked_seconds("evaluation_timeout", options.evaluation_timeout)
    tolerances = options.checked_tolerances()
    names = None if options.names is None else checked_names(options.names, None)
    x0, bounds, known = _start_of(options, names)
    has_goal = options.has_budget or target is not None or options.timeout is not None
    build = partial(
        DrivenPareto if options.has_several else Driven if options.loss is None else DrivenFit,
        x0,
        options.sigma0,
        bounds=bounds,
        integrality=options.integrality,
        seed=options.seed,
        workers=workers * batch_size,
        preset=options.preset,
        window=options.window,
        # The paper's rule ends by itself in any case, and that end is to be checked.
        restarts=has_goal and not tolerances and options.preset != "paper",
        budget=budget,
        evaluate_x0=True,
        stochastic=options.stochastic,
    )
    optimizer = build(log_scale=options.log_scale)
    is_program = isinstance(options.f, Program)
    has_columns = is_program or (names, options.log, options.loss) != (None, None, None)
    columns = checked_names(names, optimizer.mean.size) if has_columns else ()
    problem, polytope = _problem_of(options, optimizer, columns)
    if options.log_scale is None and (tied := optimizer.logarithmic_in(polytope)).any():
        optimizer = build(log_scale=optimizer.space.is_logarithmic & ~tied)
    profiled = [] if options.profile is None else options.profile.indices(columns, optimizer.space)
    folders = None
    if isinstance(problem.f, BoundProgram) and not problem.f.keeps_all:
        folders = JobFolders(problem.f.program.folder, optimizer, is_fit=options.loss is not None)
    settings = LoopSettings(
        problem=problem,
        batch_size=batch_size,
        max_evaluations=budget or (_DEFAULT_BUDGET if options.timeout is None else math.inf),
        has_budget=options.has_budget,
        limit_message=options.limit_message,
        target=target,
        deadline=time.monotonic() + checked_seconds("timeout", options.timeout),
        skip_errors=checks.one_of("on_error", options.on_error, ("raise", "skip")) == "skip",
        callback=options.callback,
        folders=folders,
    )
    path, log = options.checked_paths()

    with contextlib.ExitStack() as stack:
        interrupts = stack.enter_context(
            Interrupts(None if path is None else lambda: checkpoints.save())
        )
        is_resumed = False
        if path is not None:
            stack.enter_context(locked("checkpoint", path))
            if is_resumed := path.exists():
                optimizer.resume(path)
        _keep_names(optimizer.notes, names, path)
        rejects = any(one.is_kept.any() for one in problem.limits)
        optimizer.prepare(polytope, rejects, **tolerances)
        statistics = statistics_of(optimizer, columns)
        if options.loss is not None:
            optimizer.expect_residuals()
        if not statistics.has_start:  # it was in flight when the last run stopped
            optimizer.ask_start_again()
        warm_start = None if known is None else warm_start_data(known, statistics, problem)
        injected = statistics.known["taught"] + (0 if warm_start is None else warm_start.size)
        optimizer.budget = budget and budget + injected
        checkpoints, bar, log_writer = CheckpointWriter(statistics, path), None, None
        if log is not None:
            stack.enter_context(locked("log", log))
            log_writer = LogWriter(log, columns, statistics, is_resumed)
            stack.callback(log_writer.close)
            if log_writer.is_new:  # or a kill could leave a checkpoint that does not know its log
                checkpoints.save(always=True)
        if checks.flag("progress", options.progress):
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=budget, initial=statistics.ended, unit="eval"))
        stack.enter_context(share_of_blas(workers))
        is_fixed = options.workers not in (None, -1)
        pool = open_pool(problem, options.executor, workers, is_fixed, limit, settings.deadline)
        stack.callback(pool.close)
        source = f"checkpoint {str(path)!r}" if is_resumed else f"log {str(log)!r}"
        stored = stored_results(statistics, source, warm_start)
        loop = EvaluationLoop(settings, pool, checkpoints, interrupts, bar, log_writer, stored)
        try:
            loop.run()
            result = loop.result()
            if options.profile and isinstance(result, FitResult) and result.success:
                runner = TaskRunner(
                    pool, problem, interrupts, settings.skip_errors, folders, settings.deadline
                )
                runner.jobs = statistics.jobs
                study = Profiles(
                    result.report, optimizer.space, result.cost, WEIGHT, polytope, rejects
                )
                report = study.run(profiled, options.profile.level, runner.run)
                result = replace(result, report=report)
        except BaseException as error:
            vars(error)["partial_result"] = so_far = statistics.result(
                False, f"stopped by {error!r}"
            )
            if folders is not None:
                stack.callback(folders.keep_only, so_far.x)
            raise
        finally:
            if loop.running and isinstance(problem.f, BoundProgram):
                problem.f.cancel()
            checkpoints.save(final=True)
    if folders is not None:
        folders.keep_only(result.x)
    return result


def _start_of(
    options: RunOptions[R], names: tuple[str, ...] | None
) -> tuple[Any, Any, KnownResults | None]:
    """Return x0, the bounds and the known results, each of which may complete the others."""
    x0, bounds, known, size = options.x0, options.bounds, None, len(names or ())
    if options.evaluated is not None:
        known = read_known(options.evaluated, names, options.has_several, options.loss)
        size = size or known.x.shape[1]
    if x0 is None and size:
        bounds = with_size(bounds, size)
    if known is not None and x0 is None and bounds is None:
        x0 = known.best_point
    elif known is not None and not options.has_several:
        x0 = start_among(known, x0, bounds, options.loss is not None)
    return x0, bounds, known


def _problem_of(
    options: RunOptions[R], optimizer: Driven, columns: tuple[str, ...]
) -> tuple[UserProblem, Polytope | None]:
    """Return what the workers evaluate, and the polytope of its linear constraints."""
    f, args = options.f, options.args
    if isinstance(f, Program):
        f = bound_program(f, columns, optimizer.whole, options.stochastic, args, options.vectorized)
    if options.log is not None:
        extras = {SEED: options.stochastic, NUMBER: isinstance(f, BoundProgram)}
        check_free(columns, [name for name, is_used in extras.items() if is_used])
    slack = checks.positive("equality_tolerance", options.equality_tolerance)
    limits, polytope = read_constraints(options.constraints, optimizer.mean.size, slack)
    problem = UserProblem(
        f,
        args,
        limits,
        combined=options.constraints is True,
        vectorized=options.vectorized,
        has_several=options.has_several,
        loss=options.loss,
        stochastic=options.stochastic,
    )
    return problem, polytope


def _keep_names(
    notes: dict[str, Any], names: tuple[str, ...] | None, checkpoint: Path | None
) -> None:
    """Refuse names that differ from the checkpoint's. A checkpoint without names takes any."""
    if names is None:
        return
    kept = notes.setdefault("names", list(names))
    if [*map(folded, kept)] != [*map(folded, names)]:
        raise ValueError(
            f"names must be those of checkpoint {str(checkpoint)!r}, {checks.show(kept)}, "
            f"got {checks.show(list(names))}"
        )
