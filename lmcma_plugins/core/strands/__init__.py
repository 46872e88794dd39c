"""The ways of proposing points. None imports another."""

from .descent.strand import Descent
from .evolution.strand import Evolution
from .gauss_newton.strand import GaussNewton
from .model.strand import Model
from .poll.strand import Poll
from .reevaluation import Reevaluation
from .strand import Strand
from .surrogate.front import FrontSurrogate
from .surrogate.strand import Surrogate
from .variation.strand import Variation

# They compete with `Evolution` for the workers. Of two in credit, the earlier goes first.
SEARCHES: tuple[type[Strand], ...] = (Descent, Surrogate, Model, Variation)
# With several objectives these work on the whole front, and the other searches on one subproblem.
FRONT_SEARCHES: tuple[type[Strand], ...] = (FrontSurrogate, Variation)
CHORES: tuple[type[Strand], ...] = (Reevaluation,)

__all__ = ["CHORES", "FRONT_SEARCHES", "SEARCHES", "Evolution", "GaussNewton", "Poll"]
