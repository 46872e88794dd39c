"""The ways of proposing points. None imports another."""

from .descent.strand import Descent
from .evolution.strand import Evolution
from .model.strand import Model
from .perturbation import Perturbation
from .poll.strand import Poll
from .population import DifferentialEvolution
from .recombination import Recombination
from .reevaluation import Reevaluation
from .strand import Strand
from .surrogate.front import FrontSurrogate
from .surrogate.strand import Surrogate

# Beside `Evolution`, which every search has. Where claims are equal, the earlier one goes first.
STRANDS: tuple[type[Strand], ...] = (
    Reevaluation,
    Descent,
    Surrogate,
    Poll,
    Model,
    Perturbation,
    DifferentialEvolution,
)
# With several objectives: they work on the whole front, and the others on one subproblem.
FRONT_STRANDS: tuple[type[Strand], ...] = (FrontSurrogate, Recombination)

__all__ = ["FRONT_STRANDS", "STRANDS", "Evolution"]
