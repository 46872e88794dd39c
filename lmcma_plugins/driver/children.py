"""The processes that an objective starts: they get none of a run's state, and end with its job."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

_in_forks: list[Callable[[], object]] = []


def _undo_all() -> None:
    while _in_forks:
        _in_forks.pop()()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_undo_all)


@contextlib.contextmanager
def undone_in_forks(undo: Callable[[], object]) -> Iterator[None]:
    """A fork would inherit handlers and locks that only this process can serve."""
    _in_forks.append(undo)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # this is such a fork
            _in_forks.remove(undo)


def children_of(parent: int) -> list[int]:
    import psutil

    return [child.pid for child in psutil.Process(parent).children()]


def started_by(thread: threading.Thread, within: float) -> list[int]:
    """In the last so many seconds. Only Linux tells a thread's children, and psutil does not."""
    import psutil

    try:
        own = Path(f"/proc/self/task/{thread.native_id}/children").read_text().split()
    except OSError:
        return []
    since = time.clock_gettime(time.CLOCK_BOOTTIME) - within - 1 / os.sysconf("SC_CLK_TCK")
    recent = []
    for pid in map(int, own):
        with contextlib.suppress(psutil.Error):  # it has just ended
            recent += [pid] * (psutil.Process(pid).create_time() - psutil.boot_time() >= since)
    return recent


def kill_trees(roots: list[int]) -> None:
    import psutil

    for pid in roots:
        with contextlib.suppress(psutil.Error):
            root = psutil.Process(pid)
            for process in (root, *root.children(recursive=True)):
                with contextlib.suppress(psutil.Error, OSError):
                    if os.name == "posix" and os.getpgid(process.pid) == process.pid:
                        os.killpg(process.pid, signal.SIGKILL)  # with the orphans in its group
                    process.kill()
