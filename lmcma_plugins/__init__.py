"""Asynchronous limited-memory CMA-ES, with plugins for Optuna and Nevergrad."""

from typing import TYPE_CHECKING

from . import _hosts
from .core.candidate import Candidate
from .core.generational import LMCMA
from .core.optimizer import AsyncLMCMA
from .driver.result import Result
from .driver.run import minimize

__all__ = ["LMCMA", "AsyncLMCMA", "AsyncLMCMASampler", "Candidate", "Result", "minimize"]

if TYPE_CHECKING:
    from .optuna import AsyncLMCMASampler
else:

    def __getattr__(name: str) -> object:
        if name == "AsyncLMCMASampler":
            from .optuna import AsyncLMCMASampler

            return AsyncLMCMASampler
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    if not _hosts.installed("optuna"):
        __all__.remove("AsyncLMCMASampler")  # keeps `import *` working

_hosts.import_after("nevergrad", f"{__name__}.nevergrad")
