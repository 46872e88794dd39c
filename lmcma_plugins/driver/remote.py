"""The calls into an executor whose jobs must be polled."""

from __future__ import annotations

import enum
from typing import Any

from .jobs import Ending, Objective, Task


class State(enum.Enum):
    QUEUED = enum.auto()  # at first, or again: its next attempt begins anew
    RUNNING = enum.auto()
    SUSPENDED = enum.auto()  # its attempt will go on
    DONE = enum.auto()


class Remote:
    def __init__(self, f: Objective, executor: Any) -> None:
        self.f, self.executor = f, executor

    def submit(self, task: Task) -> Any:
        return self.executor.submit(self.f, task)

    def state(self, handle: Any, must_be_fresh: bool) -> State:
        if handle.done():
            return State.DONE
        if hasattr(handle, "running"):
            return State.RUNNING if handle.running() else State.QUEUED
        is_queued = getattr(handle, "state", None) in ("PENDING", "UNKNOWN")
        return State.QUEUED if is_queued else State.RUNNING

    def outcome(self, handle: Any) -> tuple[Ending, Any]:
        try:
            return Ending.RETURNED, handle.result()
        except BaseException as error:  # the run decides what an error means
            return Ending.RAISED, error

    def close(self) -> None:
        """Remove what it has made."""
