"""The processes that an objective starts end with its job."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil


def children_of(parent: int) -> list[int]:
    import psutil

    return [child.pid for child in psutil.Process(parent).children()]


def started_by(thread: threading.Thread, within: float) -> list[int]:
    """List the processes that a thread has started in the last ``within`` seconds, on Linux."""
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
    """Kill processes with their descendants. All are suspended first, so that none can fork.

    They are killed leaves first: a root's end wakes whoever waits for it, who may then exit.
    """
    import psutil

    with contextlib.ExitStack() as kills:
        for pid in roots:
            with contextlib.suppress(psutil.Error):
                _suspend_tree(psutil.Process(pid), kills)


def _suspend_tree(root: psutil.Process, kills: contextlib.ExitStack) -> None:
    import psutil

    seen: set[psutil.Process] = set()
    may_have_grown = True
    while may_have_grown:
        fresh = [each for each in (root, *root.children(recursive=True)) if each not in seen]
        seen.update(fresh)
        may_have_grown = False
        for process in fresh:
            kills.callback(_kill, process)
            with contextlib.suppress(psutil.Error):  # it has ended, or is another user's
                process.suspend()
                may_have_grown = True


def _kill(process: psutil.Process) -> None:
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        if os.name == "posix" and os.getpgid(process.pid) == process.pid:
            os.killpg(process.pid, signal.SIGKILL)  # with the orphans in its group
        process.kill()
