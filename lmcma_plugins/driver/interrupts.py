"""Ctrl-C that never lands in the middle of an update."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")


class Interrupts:
    """Holds KeyboardInterrupt back, except inside `allow`. A second Ctrl-C is not held."""

    def __init__(self) -> None:
        self.pending = False
        self.allowed = False
        self.installed = False

    def __enter__(self) -> Interrupts:
        self.installed = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self.installed:
            signal.signal(signal.SIGINT, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        if self.installed:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        repeated, self.pending = self.pending, True
        if self.allowed or repeated:
            raise KeyboardInterrupt

    def allow(self, function: Callable[..., T], *args: Any) -> T:
        self.allowed = True
        try:
            if self.pending:
                raise KeyboardInterrupt
            return function(*args)
        finally:
            self.allowed = False
