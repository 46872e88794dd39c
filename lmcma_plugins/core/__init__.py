"""The core is the search itself, on NumPy alone. docs/design.md has the map.

Front ends wrap `Search`, and import only the names that this module exports.
"""

from . import storage
from .es.generational import GenerationalRule
from .pareto.search import ParetoSearch
from .portfolio.history import may_be_small_study
from .portfolio.landscape import Landscape
from .portfolio.noise import Repeat, often_tie
from .portfolio.policy.table import Scope, names_in
from .problem import checks, residuals
from .problem.arguments import checked_limits, checked_problem, default_steps
from .problem.candidate import Best, Candidate, scatter, seed_from
from .problem.dominance import feasible_front, non_dominated
from .problem.evaluation import Outcome
from .problem.front import Front
from .problem.jacobian import USELESS, Fit, Spectrum
from .problem.options import Options, Tuning, tuned
from .problem.polytope import Polytope
from .problem.residuals import (
    SumOfSquares,
    checked_length,
    checked_value,
    checked_values,
    warn_of_failed_start,
)
from .problem.space import Space
from .problem.types import INFEASIBLE, UNUSED, WORST, Array, Categories, base_size, read_only
from .search import Search, Value
from .solvers.gauss_newton.measurement import JacobianMeasurement
from .solvers.gaussian_process.solver import opening_share
from .termination.answer import Answer, Fitted
from .termination.fresh_values import FreshPoint
from .termination.status import Reason, TerminationStatus

REPEATING = (Repeat.solver, FreshPoint.solver)  # These mean to repeat a point.

__all__ = [
    "INFEASIBLE",
    "REPEATING",
    "UNUSED",
    "USELESS",
    "WORST",
    "Answer",
    "Array",
    "Best",
    "Candidate",
    "Categories",
    "Fit",
    "Fitted",
    "Front",
    "GenerationalRule",
    "JacobianMeasurement",
    "Landscape",
    "Options",
    "Outcome",
    "ParetoSearch",
    "Polytope",
    "Reason",
    "Scope",
    "Search",
    "Space",
    "Spectrum",
    "SumOfSquares",
    "TerminationStatus",
    "Tuning",
    "Value",
    "base_size",
    "checked_length",
    "checked_limits",
    "checked_problem",
    "checked_value",
    "checked_values",
    "checks",
    "default_steps",
    "feasible_front",
    "may_be_small_study",
    "names_in",
    "non_dominated",
    "often_tie",
    "opening_share",
    "read_only",
    "residuals",
    "scatter",
    "seed_from",
    "storage",
    "tuned",
    "warn_of_failed_start",
]
