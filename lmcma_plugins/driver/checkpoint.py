"""When a run saves, and its claim on the file."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from .children import undone_in_forks
from .tally import Tally

_LEAST_PAUSE = 0.2  # seconds between saves
_SAVE_SHARE = 0.02  # of the run's time, at most

# Some file systems have no locks, or one for a whole process, so its runs are kept apart here.
_claimed: set[Path] = set()
_claims = threading.Lock()


class Saver:
    def __init__(self, tally: Tally, path: Path | None) -> None:
        self.tally = tally
        self.path = path
        self.saved = tally.ended
        self.next_save = 0.0
        self.failing = False

    @property
    def due(self) -> float:
        """The time at which to save next."""
        return math.inf if self.path is None or self.saved == self.tally.ended else self.next_save

    def save(self, final: bool = False, always: bool = False) -> None:
        """A failure warns, since the results in memory are worth more than the file."""
        if self.path is None or (self.saved == self.tally.ended and not always):
            return
        start = time.monotonic()
        try:
            self.tally.save(self.path)
            self.saved, self.failing = self.tally.ended, False
        except OSError as error:
            if final or not self.failing:
                outlook = "It lacks the last results." if final else "The run will try again."
                message = f"checkpoint {str(self.path)!r} could not be saved: {error}. {outlook}"
                warnings.warn(message, stacklevel=2)
            self.failing = True
        self.next_save = start + max(_LEAST_PAUSE, (time.monotonic() - start) / _SAVE_SHARE)


@contextlib.contextmanager
def claimed(name: str, path: Path) -> Iterator[None]:
    """Refuse a file that a live run uses. The lock of a killed run goes with its process."""
    target = path.resolve()
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"{name} must be in a writable folder, got {str(path)!r}")
    marker = target.with_name(f".{target.name}.lock")
    with _claims:
        descriptor = None if marker in _claimed else _lock(marker)
        if descriptor is None:
            raise ValueError(
                f"{name} {str(path)!r} is in use by another run: wait for it, or pass another path"
            )
        _claimed.add(marker)
    try:
        with undone_in_forks(lambda: os.close(descriptor)):  # or it would outlive a killed run
            yield
    finally:
        with _claims:
            with contextlib.suppress(OSError):
                marker.unlink()
            os.close(descriptor)
            _claimed.remove(marker)


def _lock(marker: Path) -> int | None:
    """Return an open file that holds the lock, or None if another process has it."""
    while True:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                # Unlike lockf, it holds when this process closes the file, as after a copy.
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # any other error is a file system without locks
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), marker.stat()):
                return descriptor
        os.close(descriptor)  # a run that was just ending has removed that file
