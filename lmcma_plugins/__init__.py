"""An optimizer for costly functions of many parameters, evaluated on many workers.

The method is an asynchronous limited-memory CMA-ES, which lends workers to local solvers while they
are faster. It needs no gradients, and no worker waits for another.

Use `minimize`, `least_squares` or `minimize_pareto` to run a function on threads, processes or a
cluster, and `AsyncLMCMA` for an ask/tell loop of your own. `AsyncLMCMASampler` is the sampler for
Optuna. Importing this package also registers "AsyncLMCMA" with Nevergrad.

Examples:
    >>> from lmcma_plugins import minimize
    >>> result = minimize(lambda x: (x[0] - 1) ** 2 + (x[1] - 2) ** 2, [0.0, 0.0], seed=0)
    >>> result.x.round(3).tolist()
    [1.0, 2.0]
"""

from typing import TYPE_CHECKING

from . import _hosts, _old_pickles
from .baseline import LMCMA
from .core import Best, Candidate, SumOfSquares
from .driver.api import least_squares, minimize, minimize_pareto
from .driver.point import fit_report
from .driver.result import FitResult, ParetoResult, Result
from .driver.scipy import scipy_method
from .inference.optima import Optimum
from .job import Job, current_job
from .logs.columns import Log
from .logs.errors import AmbiguityError
from .logs.picture import plot
from .logs.reading import read_log
from .optimizer import AsyncLMCMA
from .program import Program, ProgramError, ProgramRun, ProgramTimeoutError
from .report import FitReport
from .summary import SolverSummary, Summary

__version__ = "0.5.0"  # The build reads it from here.

__all__ = [
    "LMCMA",
    "AmbiguityError",
    "AsyncLMCMA",
    "AsyncLMCMASampler",
    "Best",
    "Candidate",
    "FitReport",
    "FitResult",
    "Job",
    "Log",
    "Optimum",
    "ParetoResult",
    "Program",
    "ProgramError",
    "ProgramRun",
    "ProgramTimeoutError",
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
