"""The processes that an objective starts: they get none of a run's state, and end with its job."""

from __future__ import annotations

import contextlib
import os
import signal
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


def can_list() -> bool:
    return os.path.exists("/proc/self/stat")


def _processes() -> Iterator[tuple[int, int, float]]:
    """Each one's number, its parent's, and the seconds from the machine's start to its own."""
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):  # it has just ended
            fields = path.read_bytes().rpartition(b")")[2].split()
            yield int(path.parent.name), int(fields[1]), int(fields[19]) / os.sysconf("SC_CLK_TCK")


def children_of(parent: int) -> list[int]:
    return [pid for pid, its_parent, _ in _processes() if its_parent == parent]


def started_by_main_thread(within: float) -> list[int]:
    """In the last so many seconds. None, where the system does not tell."""
    try:
        own = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    except OSError:
        return []
    since = time.clock_gettime(time.CLOCK_BOOTTIME) - within - 1 / os.sysconf("SC_CLK_TCK")
    return [pid for pid, _, start in _processes() if str(pid) in own and start >= since]


def kill_trees(roots: list[int]) -> None:
    """Loky's own way needs psutil or pgrep, and a slim container has neither."""
    children: dict[int, list[int]] = {}
    for pid, parent, _ in _processes():
        children.setdefault(parent, []).append(pid)
    doomed = list(roots)
    for pid in doomed:
        doomed += children.get(pid, ())
        with contextlib.suppress(OSError):
            os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
