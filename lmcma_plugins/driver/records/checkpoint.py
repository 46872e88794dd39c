"""A run locks its checkpoint, and saves to it as often as it can afford."""

from __future__ import annotations

import contextlib
import math
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Generic

from ...core import storage
from ..options import R
from .statistics import RunStatistics

_LEAST_PAUSE = 0.2  # seconds between saves
_SAVE_SHARE = 0.02  # of the run's time, at most


class CheckpointWriter(Generic[R]):
    def __init__(self, statistics: RunStatistics[R], path: Path | None) -> None:
        self.statistics = statistics
        self.path = path
        self.saved = statistics.ended
        self.next_save = 0.0
        self.failing = False
        self.is_held = False  # while the run may yet turn out to be another than the file's

    @property
    def due(self) -> float:
        """Return the time of the next save, or inf if none is needed."""
        is_idle = self.path is None or self.is_held or self.saved == self.statistics.ended
        return math.inf if is_idle else self.next_save

    def save(self, final: bool = False, always: bool = False) -> None:
        """Save any new results. A failure only warns, since the results in memory matter more."""
        if self.path is None or (self.due == math.inf and not always):
            return
        start = time.monotonic()
        try:
            self.statistics.save(self.path)
            self.saved, self.failing = self.statistics.ended, False
        except OSError as error:
            if final or not self.failing:
                outlook = "It lacks the last results." if final else "The run will try again."
                message = f"checkpoint {str(self.path)!r} could not be saved: {error}. {outlook}"
                warnings.warn(message, stacklevel=2)
            self.failing = True
        self.next_save = start + max(_LEAST_PAUSE, (time.monotonic() - start) / _SAVE_SHARE)


@contextlib.contextmanager
def locked(name: str, path: Path) -> Iterator[None]:
    """Refuse a file that a live run uses. The lock of a killed run goes with its process."""
    import filelock

    target = path.resolve()
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"{name} must be in a writable folder, got {str(path)!r}")
    marker = target.with_name(f".{target.name}.lock")
    lock = filelock.FileLock(marker, fallback_to_soft=False)  # a soft one outlives a killed run
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(
            f"{name} {str(path)!r} is in use by another run: wait for it, or pass another path"
        ) from None
    except OSError:  # a file system without locks, as on some clusters
        pass
    try:
        storage.remove_temporaries(target)
        yield
    finally:
        with contextlib.suppress(OSError):
            marker.unlink()
        lock.release()
