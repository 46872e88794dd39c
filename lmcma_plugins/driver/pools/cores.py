"""The workers and BLAS share the machine's cores."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_lock = threading.Lock()
_runs = 0  # that now limit BLAS
_limiters: list[Any] = []  # the first holds the settings from before all of them


def cores() -> int:
    """Count the cores that this process may use, by its affinity and a container's quota."""
    import loky

    return int(loky.cpu_count())


def threads_per_worker(workers: int) -> int:
    return max(1, cores() // workers)


@contextlib.contextmanager
def share_of_blas(workers: int) -> Iterator[None]:
    """Keep this process's BLAS threads, which spin after each call, off the workers' cores."""
    global _runs
    if workers == 1:
        yield
        return
    from threadpoolctl import ThreadpoolController

    blas = ThreadpoolController().select(user_api="blas")
    with contextlib.ExitStack() as stack:
        with _lock:
            limit = min([threads_per_worker(workers), *_threads_of(blas)])
            _limiters.append(_on_a_passing_thread(lambda: blas.limit(limits=limit)))
            _runs += 1
        stack.callback(_end_run)
        if max(_threads_of(blas), default=0) > limit:  # the setting belongs to a thread
            stack.enter_context(blas.limit(limits=limit))
        yield


def _end_run() -> None:
    """Runs may end in any order, so the last one undoes all limits."""
    global _runs
    with _lock:
        _runs -= 1
        while _limiters and not _runs:
            _on_a_passing_thread(_limiters.pop().restore_original_limits)


def _threads_of(blas: Any) -> list[int]:
    return [library["num_threads"] for library in blas.info()]


def _on_a_passing_thread(call: Callable[[], Any]) -> Any:
    """Once a thread has set the limit, threadpoolctl ignores all others for as long as it lives."""
    with ThreadPoolExecutor(1) as passing:
        return passing.submit(call).result()
