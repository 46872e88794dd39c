"""What workers call. cloudpickle sends it by value, so a cluster need not have this package."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Entry:
    def __init__(self, f: Callable[..., Any]) -> None:
        self.f = f

    def __call__(self, task: Any, *handed: Any) -> tuple[Any, dict[str, Any]]:
        """``task`` is x and the arguments of its `Job`. Return f's result and the outputs."""
        x, facts = task
        try:
            from lmcma_plugins.job import Job, running
        except ImportError:  # then f cannot ask for its job either
            return self.f(x, *handed), {}
        with running(job := Job(*facts)):
            return self.f(x, *handed), job.outputs

    def __repr__(self) -> str:
        return repr(self.f)
