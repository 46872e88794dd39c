"""A task asks for points and is told their results, so it needs to know nothing of the workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias

from ..core import Array


class AnalysisTask(Protocol):
    def ask(self) -> tuple[Any, Array] | None:
        """Return a key and a point, or None if the task wants no more for now."""

    def tell(self, key: Any, x: Array, value: float | None, constraints: Array | None) -> None:
        """Take a point's value. It is NaN for a failure, and None if a constraint forbade it."""


RunTasks: TypeAlias = Callable[[Sequence[AnalysisTask]], None]
