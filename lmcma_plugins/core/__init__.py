"""The search itself, on NumPy alone. docs/design.md has the map.

Front ends wrap `Search`, and import from here, from `checks` and from `storage` only.
"""

from . import residuals, storage
from .assessment.estimate import Answer, FreshPoint
from .assessment.fitted import Fitted
from .candidate import Best, Candidate
from .options import Options
from .pareto.search import ParetoSearch
from .problem import checked_limits, checked_problem
from .proposal import Repeat, scatter, seed_from
from .reasons import Reason, Verdict
from .residuals import SumOfSquares, checked_length, checked_value, checked_values
from .results.front import Front
from .results.outcome import Outcome
from .results.tradeoffs import feasible_front, non_dominated
from .search import Search, Value
from .space.polytope import Polytope
from .space.space import Space
from .space.steps import default_steps
from .tuning import Tuning, tuned
from .types import INFEASIBLE, UNUSED, WORST, Array, Picks, read_only
from .uncertainty import uncertainty

REPEATING = (Repeat.strand, FreshPoint.strand)  # the strands that mean to repeat a point

__all__ = [
    "INFEASIBLE",
    "REPEATING",
    "UNUSED",
    "WORST",
    "Answer",
    "Array",
    "Best",
    "Candidate",
    "Fitted",
    "Front",
    "Options",
    "Outcome",
    "ParetoSearch",
    "Picks",
    "Polytope",
    "Reason",
    "Search",
    "Space",
    "SumOfSquares",
    "Tuning",
    "Value",
    "Verdict",
    "checked_length",
    "checked_limits",
    "checked_problem",
    "checked_value",
    "checked_values",
    "default_steps",
    "feasible_front",
    "non_dominated",
    "read_only",
    "residuals",
    "scatter",
    "seed_from",
    "storage",
    "tuned",
    "uncertainty",
]
