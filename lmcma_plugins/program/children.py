"""The processes that an objective starts end with its job."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

# A guard outlives a worker that is killed, finds its input closed, and then runs its arguments.
_GUARD = ["/bin/sh", "-c", 'read -r line; exec "$0" "$@"']
_KILL_JOB = f"import sys, {__name__} as m; m.kill_job(int(sys.argv[1]), sys.argv[2])"


def children_of(parent: int) -> list[int]:
    import psutil

    return [child.pid for child in psutil.Process(parent).children()]


def started_by(thread: threading.Thread, since: float) -> list[int]:
    """List the processes that a thread has started since a ``time.monotonic()``, on Linux."""
    import psutil

    try:
        own = Path(f"/proc/self/task/{thread.native_id}/children").read_text().split()
    except OSError:
        return []
    # The kernel counts from the boot, and rounds a start down to a tick. The clocks are read in
    # this order, so that a pause between the two readings cannot hide a process.
    since += time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic()
    since -= 2 / os.sysconf("SC_CLK_TCK")
    recent = []
    for pid in map(int, own):
        with contextlib.suppress(psutil.Error):  # it has just ended
            if psutil.Process(pid).create_time() - psutil.boot_time() >= since:
                recent.append(pid)
    return recent


def kill_trees(roots: Iterable[int]) -> None:
    """Kill processes with their descendants. All are suspended first, so that none can fork.

    They are killed leaves first: a root's end wakes whoever waits for it, who may then exit.
    """
    import psutil

    seen: set[psutil.Process] = set()
    with contextlib.ExitStack() as kills:
        for pid in roots:
            with contextlib.suppress(psutil.Error):
                _suspend_tree(psutil.Process(pid), seen, kills)


def _suspend_tree(
    root: psutil.Process, seen: set[psutil.Process], kills: contextlib.ExitStack
) -> None:
    import psutil

    may_have_grown = root not in seen
    while may_have_grown:
        fresh = [each for each in (root, *root.children(recursive=True)) if each not in seen]
        seen.update(fresh)
        may_have_grown = False
        for process in filterfalse(_is_guard, fresh):
            kills.callback(_kill, process)
            with contextlib.suppress(psutil.Error):  # it has ended, or is another user's
                process.suspend()
                may_have_grown = True


def _is_guard(process: psutil.Process) -> bool:
    """A guard is spared, since it ends the orphans of its job, which are in no tree."""
    import psutil

    with contextlib.suppress(psutil.Error):
        return process.cmdline()[: len(_GUARD)] == _GUARD
    return False


def _kill(process: psutil.Process) -> None:
    import psutil

    with contextlib.suppress(psutil.Error, OSError):
        if os.name == "posix" and os.getpgid(process.pid) == process.pid:
            os.killpg(process.pid, signal.SIGKILL)  # with the orphans in its group
        process.kill()


def kill_job(session: int, mark: str) -> None:
    """Kill every process in a program's session, or with the variable ``mark``, and their trees.

    The session finds a process in a group of its own, and the mark finds a daemon.
    """
    import psutil

    killed: set[int] = set()
    while found := {pid for pid in psutil.pids() if _is_of_job(pid, session, mark)} - killed:
        kill_trees(sorted(found))
        killed |= found


def _is_of_job(pid: int, session: int, mark: str) -> bool:
    import psutil

    with contextlib.suppress(psutil.Error, OSError):  # it has ended, or is another user's
        # Most processes are the kernel's or in our own session, and a session is quick to read.
        if os.name == "posix" and (its := os.getsid(pid)) in (session, 0, os.getsid(0)):
            return its == session
        return mark in psutil.Process(pid).environ()
    return False


@contextlib.contextmanager
def ended_on_exit(process: subprocess.Popen[bytes], mark: str) -> Iterator[None]:
    """End a program and its descendants on leaving, and also if this process is killed first."""
    with contextlib.ExitStack() as stack:
        stack.callback(process.wait)
        stack.callback(process.kill)
        try:
            if os.name == "posix":
                stack.callback(stack.enter_context(_start_guard(process.pid, mark)).kill)
            yield
        finally:
            kill_job(process.pid, mark)


def _start_guard(session: int, mark: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [*_GUARD, sys.executable, "-c", _KILL_JOB, str(session), mark],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,
    )
