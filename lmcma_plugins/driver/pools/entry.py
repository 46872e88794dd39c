"""Workers call an `Entry`, which runs the objective as the current job.

cloudpickle sends this whole module by value, so that a cluster need not have the package.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


class Entry:
    def __init__(self, f: Callable[..., Any]) -> None:
        self.f = f

    def __call__(self, task: Any, *handed: Any) -> tuple[Any, dict[str, Any]]:
        """Return f's result and the job's outputs. ``task`` is x and the arguments of `Job`."""
        x, context = task
        try:
            from lmcma_plugins.job import Job, running
        except ImportError:  # then f cannot ask for its job either
            return self.f(x, *handed), {}
        with running(job := Job(*context)):
            return self.f(x, *handed), job.outputs

    def __repr__(self) -> str:
        return repr(self.f)
