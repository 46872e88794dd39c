"""`launch` runs a command once, collects its output, and raises if it fails."""

from __future__ import annotations

import contextlib
import errno
import os
import secrets
import signal
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO

from .children import ended_on_exit
from .workspace import numbered

MOST_OUTPUT = 2**24  # bytes that are kept of each stream, from its end
_CHUNK, _SHOWN = 2**16, 600  # bytes, and characters of stderr in an error
_TICK = 0.1  # seconds
_LONGEST_BUSY = 5.0  # seconds for which a script that is open for writing is tried again


class ProgramError(RuntimeError):
    """A `Program` has failed. The message names the job's folder, and has the end of its stderr.

    Examples:
        >>> import sys
        >>> from lmcma_plugins import Program, ProgramError
        >>> try:
        ...     Program([sys.executable, "-S", "-c", "raise SystemExit('no licence')"])()
        ... except ProgramError as error:
        ...     print("no licence" in str(error))
        True
    """


class ProgramTimeoutError(ProgramError):
    """A `Program` has run out of time. A run counts this `ProgramError` in ``nfail``, and goes on.

    Examples:
        >>> import sys
        >>> from lmcma_plugins import Program, ProgramTimeoutError
        >>> try:
        ...     Program([sys.executable, "-S", "-c", "import time; time.sleep(600)"], timeout=0.1)()
        ... except ProgramTimeoutError:
        ...     print("too slow")
        too slow
    """


class Tail(threading.Thread):
    """This thread reads a stream to its end, and keeps the last `MOST_OUTPUT` bytes."""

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

    def finish(self) -> None:
        """Wait briefly, since a process that we may not kill may hold the pipe open."""
        # One pause of this whole process could use up a single wait, and cut the output short.
        for _ in range(10):
            self.join(_TICK)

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


def _start(command: list[str], folder: Path, mark: str) -> subprocess.Popen[bytes]:
    # Not every system looks for a relative path in the new folder.
    program = str(folder / command[0]) if os.path.dirname(command[0]) else command[0]
    due = time.monotonic() + _LONGEST_BUSY
    while True:
        try:
            return subprocess.Popen(
                [program, *command[1:]],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                cwd=folder,
                env=os.environ | {"PWD": str(folder), mark: "1"},
                start_new_session=True,
            )
        except OSError as error:
            # Another thread's fork may still hold open the script that this one has just written.
            if error.errno != errno.ETXTBSY or time.monotonic() > due:
                what = f"{Path(program).name} cannot be started: {error.strerror}"
                raise failure(what, folder, "") from error
            time.sleep(_TICK / 10)


def _save(tail: Tail, folder: Path, stem: str) -> None:
    """Write a stream to a new file, since an input or the program may have taken its name."""
    for name in numbered(stem):
        with contextlib.suppress(FileExistsError), (folder / f"{name}.log").open("xb") as file:
            file.write(tail.content)
            return


def launch(
    command: list[str], folder: Path, seconds: float, is_cancelled: Callable[[], bool]
) -> tuple[Tail, Tail]:
    """Run the command, and return its stdout and stderr, which the folder also gets as files."""
    # Each job has a variable of its own, so that a job within a job bears both marks.
    mark = f"LMCMA_JOB_{secrets.token_hex(8).upper()}"
    with ended_on_exit(partial(_start, command, folder, mark), mark) as process:
        assert process.stdout is not None
        assert process.stderr is not None
        due = time.monotonic() + seconds
        stdout, stderr = Tail(process.stdout), Tail(process.stderr)
        while process.poll() is None and (left := due - time.monotonic()) > 0:
            if is_cancelled():
                break
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(min(left, _TICK))
        status = process.poll()  # It may have ended in time while this thread was paused.
    for name, tail in (("stdout", stdout), ("stderr", stderr)):
        tail.finish()
        _save(tail, folder, name)
    name = Path(command[0]).name
    if status is None:
        why = f"took over {seconds:.3g} seconds" if left <= 0 else "was stopped with its run"
        raise failure(f"{name} {why}", folder, stderr.text, ProgramTimeoutError)
    if status:
        how = f"exit status {status}" if status > 0 else signal.strsignal(-status)
        raise failure(f"{name} ended with {how}", folder, stderr.text)
    return stdout, stderr
