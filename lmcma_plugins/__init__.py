"""This package is an asynchronous limited-memory CMA-ES, with plugins for Optuna and Nevergrad."""

from typing import TYPE_CHECKING

from . import _hosts, _old_pickles
from .baseline import LMCMA
from .core import Candidate, SumOfSquares
from .driver.api import least_squares, minimize, minimize_pareto
from .driver.point import fit_report
from .driver.result import FitResult, ParetoResult, Result
from .driver.scipy import scipy_method
from .job import current_job
from .logs.picture import plot
from .logs.reading import read_log
from .optimizer import AsyncLMCMA
from .program import Program, ProgramError
from .report import FitReport
from .summary import SolverSummary, Summary

__all__ = [
    "LMCMA",
    "AsyncLMCMA",
    "AsyncLMCMASampler",
    "Candidate",
    "FitReport",
    "FitResult",
    "ParetoResult",
    "Program",
    "ProgramError",
    "Result",
    "SolverSummary",
    "SumOfSquares",
    "Summary",
    "current_job",
    "fit_report",
    "least_squares",
    "minimize",
    "minimize_pareto",
    "plot",
    "read_log",
    "scipy_method",
]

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

_old_pickles.register_modules()
_hosts.import_after("nevergrad", f"{__name__}.nevergrad")
