"""The arguments ``executor`` and ``workers`` choose the pool."""

from __future__ import annotations

import math
import sys
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from ...core import checks
from ..problem.objective import UserProblem
from .base import Pool
from .borrowed import BorrowedPool
from .cores import cores
from .entry import Entry
from .inline import InlinePool, can_interrupt
from .polled import PolledPool, Remote
from .processes import ProcessPool
from .serving import portable
from .simulated import SimulatedPool
from .streams import with_own_streams
from .submitit import Submitit, is_submitit
from .threads import ThreadPool


def _is_dask(executor: Any) -> bool:
    """Dask is slow to import, and whoever passes a client has imported it."""
    if "distributed" not in sys.modules:
        return False
    from .dask import client_of

    return client_of(executor) is not None


def checked_workers(executor: Any, workers: Any) -> int:
    named = isinstance(executor, str) and executor in ("thread", "process")
    if not (named or callable(getattr(executor, "submit", None))):
        raise ValueError(
            "executor must be 'thread', 'process', a Dask Client or an executor with submit, "
            f"got {checks.show(executor)}"
        )
    if workers is not None and checks.integer("workers", workers, -1) != -1:
        return checks.integer("workers", workers, 1)
    if workers is None and executor == "thread":
        return 1
    return getattr(executor, "_max_workers", None) or cores()


def open_pool(
    problem: UserProblem, executor: Any, workers: int, fixed: bool, limit: float, deadline: float
) -> Pool:
    """Start the pool. ``fixed`` says that the user has set the number of workers."""
    if isinstance(executor, SimulatedPool):
        return executor.opened(Entry(problem.evaluate), workers)
    if _is_dask(executor):
        from .dask import DaskPool

        return DaskPool(problem, executor, workers if fixed else None, limit)
    is_local = isinstance(executor, (str, ThreadPoolExecutor))
    f = Entry(problem.evaluate) if is_local else with_own_streams(portable(problem.objective))[0]
    if isinstance(executor, Executor):
        return BorrowedPool(f, executor, workers, limit)
    if not isinstance(executor, str):
        remote = (Submitit if is_submitit(executor) else Remote)(f, executor)
        return PolledPool(remote, workers, limit)
    if executor == "process":
        return ProcessPool(f, workers, limit)
    if workers == 1 and (min(limit, deadline) == math.inf or can_interrupt()):
        return InlinePool(f, limit, deadline)
    return ThreadPool(f, workers, limit)
