"""The processes that an objective starts end with its job."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psutil

# A guard reads its job's session. If its worker is killed, it finds its input closed, and then
# runs its arguments.
_GUARD = ["/bin/sh", "-c", 'read -r session; read -r line; exec "$0" "$@" $session']
_KILL_JOB = f"import sys, {__name__} as m; m.kill_job(sys.argv[1], *map(int, sys.argv[2:]))"
_START_FIELD = 19  # of /proc/PID/stat, counted from the field after the name


def children_of(parent: int) -> list[int]:
    import psutil

    return [child.pid for child in psutil.Process(parent).children()]


def started_by(thread: threading.Thread, since: float) -> list[int]:
    """List the processes that a thread has started since a ``time.monotonic()``, on Linux."""
    try:
        own = Path(f"/proc/self/task/{thread.native_id}/children").read_text().split()
    except OSError:
        return []
    # The kernel counts from the boot. A pause between the readings of the two clocks can only
    # lower their difference, so the largest of a few is the true one.
    since += max(time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic() for _ in range(3))
    first_tick = since * os.sysconf("SC_CLK_TCK") - 2  # the kernel rounds a start down
    recent = []
    for pid in own:
        with contextlib.suppress(OSError, IndexError):  # it has just ended
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            if int(fields[_START_FIELD]) >= first_tick:
                recent.append(int(pid))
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


def kill_job(mark: str, session: int | None = None) -> None:
    """Kill every process in a program's session, or with the variable ``mark``, and their trees.

    The session finds a process in a group of its own, and the mark finds a daemon.
    """
    import psutil

    killed: set[int] = set()
    while found := {pid for pid in psutil.pids() if _is_of_job(pid, session, mark)} - killed:
        kill_trees(sorted(found))
        killed |= found


def _is_of_job(pid: int, session: int | None, mark: str) -> bool:
    import psutil

    with contextlib.suppress(psutil.Error, OSError):  # it has ended, or is another user's
        # Most processes are the kernel's or in our own session, and a session is quick to read.
        if os.name == "posix" and (its := os.getsid(pid)) in (session, 0, os.getsid(0)):
            return its == session
        return mark in psutil.Process(pid).environ()
    return False


@contextlib.contextmanager
def ended_on_exit(
    start: Callable[[], subprocess.Popen[bytes]], mark: str
) -> Iterator[subprocess.Popen[bytes]]:
    """Start a program. End it and its descendants on leaving, or if this process is killed."""
    with contextlib.ExitStack() as stack:
        guard = session = None
        if os.name == "posix":  # The guard comes first, so that the program never runs without it.
            guard = stack.enter_context(_start_guard(mark))
            stack.callback(guard.kill)
        try:
            process = start()
            session = process.pid
            stack.callback(process.wait)
            stack.callback(process.kill)
            if guard is not None and guard.stdin is not None:
                with contextlib.suppress(BrokenPipeError):  # someone has killed the guard
                    os.write(guard.stdin.fileno(), b"%d\n" % session)
            yield process
        finally:
            try:
                kill_job(mark, session)
            except BaseException:  # Ctrl-C or the run's time limit has cut it short.
                kill_job(mark, session)
                raise


def _start_guard(mark: str) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [*_GUARD, sys.executable, "-c", _KILL_JOB, mark],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd="/",
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,
    )
