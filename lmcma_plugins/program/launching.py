"""One run of a program: its output, its end, and the end of all that it has started."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO

MOST_OUTPUT = 2**24  # bytes that are kept of each stream, from its end
_CHUNK, _SHOWN = 2**16, 600  # bytes, and characters of stderr in an error
_TICK = 0.1  # seconds
# It outlives a worker that is killed, and then finds its input closed.
_GUARD = "import os, sys; sys.stdin.read(); os.killpg(int(sys.argv[1]), 9)"


class ProgramError(RuntimeError):
    """A program has failed. The message names its folder, and has the end of its stderr."""


class ProgramTimeoutError(ProgramError):
    pass


class Tail(threading.Thread):
    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self.stream, self.chunks = stream, deque[bytes]()
        self.size, self.is_cut = 0, False
        self.start()

    def run(self) -> None:
        with self.stream:
            for chunk in iter(partial(os.read, self.stream.fileno(), _CHUNK), b""):
                self.chunks.append(chunk)
                self.size += len(chunk)
                while self.size > MOST_OUTPUT:
                    self.size, self.is_cut = self.size - len(self.chunks.popleft()), True

    @property
    def content(self) -> bytes:
        return b"".join(self.chunks.copy())

    @property
    def text(self) -> str:
        return self.content.decode(errors="replace")


def failure(
    what: str, folder: Path, stderr: str, kind: type[ProgramError] = ProgramError
) -> ProgramError:
    # The cause comes first, since a log keeps only the beginning.
    end = stderr.strip()[-_SHOWN:]
    return kind(what + f"; stderr ends with {end!r}" * bool(end) + f"; see {str(folder)!r}")


@contextlib.contextmanager
def _group_ended(process: subprocess.Popen[bytes]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(process.wait)
        stack.callback(process.kill)
        if os.name == "posix":
            stack.callback(_kill_group, process.pid)
            command = [sys.executable, "-I", "-S", "-c", _GUARD, str(process.pid)]
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            guard = subprocess.Popen(
                command, stdin=subprocess.PIPE, start_new_session=True, **quiet
            )  # type: ignore[call-overload]
            stack.enter_context(guard)
            stack.callback(guard.kill)
        yield


def _kill_group(leader: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # it has ended by itself
        os.killpg(leader, signal.SIGKILL)


def launch(
    command: list[str], folder: Path, seconds: float, is_cancelled: Callable[[], bool]
) -> tuple[Tail, Tail]:
    """Return stdout and stderr, which the folder also gets as files."""
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes)  # type: ignore[call-overload]
    due, status = time.monotonic() + seconds, None
    with _group_ended(process):
        stdout, stderr = Tail(process.stdout), Tail(process.stderr)
        while status is None and (left := due - time.monotonic()) > 0 and not is_cancelled():
            with contextlib.suppress(subprocess.TimeoutExpired):
                status = process.wait(min(left, _TICK))
    for name, tail in (("stdout", stdout), ("stderr", stderr)):
        tail.join(10 * _TICK)  # a daemon that has left the group may hold the pipe open
        (folder / f"{name}.log").write_bytes(tail.content)
    name = Path(command[0]).name
    if status is None:
        why = f"took over {seconds:.3g} seconds" if left <= 0 else "was stopped with its run"
        raise failure(f"{name} {why}", folder, stderr.text, ProgramTimeoutError)
    if status:
        how = f"exit status {status}" if status > 0 else signal.strsignal(-status)
        raise failure(f"{name} ended with {how}", folder, stderr.text)
    return stdout, stderr
