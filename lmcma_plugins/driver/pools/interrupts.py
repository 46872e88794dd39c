"""Ctrl-C and SIGTERM are held back, so that they never land in the middle of an update."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

_in_forks: list[Callable[[], object]] = []


def _undo_all() -> None:
    while _in_forks:
        _in_forks.pop()()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_undo_all)


@contextlib.contextmanager
def undone_in_forks(undo: Callable[[], object]) -> Iterator[None]:
    """Call ``undo`` in each fork, which would inherit handlers that it cannot serve."""
    _in_forks.append(undo)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # this is such a fork
            _in_forks.remove(undo)


class Unwinding(BaseException):
    """This ends the run for SIGTERM. Its cause, if any, is what the user's own handler raised."""


class Interrupts:
    """This context holds both signals back, except inside `allow`. A second Ctrl-C is not held."""

    def __init__(self, save: Callable[[], None] | None) -> None:
        self.save = save  # None leaves SIGTERM alone
        self.pending: set[int] = set()
        self.allowed = False
        self.previous: dict[int, Any] = {}
        self.stack = contextlib.ExitStack()

    def __enter__(self) -> Interrupts:
        if threading.current_thread() is threading.main_thread():
            if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                self.previous[signal.SIGINT] = signal.signal(signal.SIGINT, self._handle)
            if self.save and signal.getsignal(signal.SIGTERM) not in (signal.SIG_IGN, None):
                self.previous[signal.SIGTERM] = signal.signal(signal.SIGTERM, self._handle)
        self.stack.enter_context(undone_in_forks(self._restore))
        return self

    def _restore(self) -> None:
        for number, handler in self.previous.items():
            signal.signal(number, handler)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.stack.close()
        self._restore()
        if signal.SIGTERM in self.pending:
            signal.raise_signal(signal.SIGTERM)
        if isinstance(error, Unwinding):
            # A container's first process outlives the signal, and gets the shell's code for it.
            raise error.__cause__ or SystemExit(128 + signal.SIGTERM) from None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT and number in self.pending:
            raise KeyboardInterrupt
        self.pending.add(number)
        if self.allowed:
            self._act(frame)

    def _act(self, frame: FrameType | None) -> None:
        if signal.SIGTERM in self.pending:
            handler = self.previous[signal.SIGTERM]
            if not (callable(handler) and self.save):
                raise Unwinding
            self.pending.remove(signal.SIGTERM)
            self.save()
            try:
                handler(signal.SIGTERM, frame)
            except KeyboardInterrupt:
                raise
            except BaseException as error:  # it must not pass for a failure of the objective
                raise Unwinding from error
        if signal.SIGINT in self.pending:
            raise KeyboardInterrupt

    def allow(self, function: Callable[..., T], *args: Any) -> T:
        self.allowed = True
        try:
            if self.pending:
                self._act(None)
            return function(*args)
        finally:
            self.allowed = False
