"""The ways of proposing points. None imports another."""

from .descent.strand import Descent
from .evolution.strand import Evolution
from .perturbation import Perturbation
from .poll.strand import Poll
from .population import DifferentialEvolution
from .reevaluation import Reevaluation
from .strand import Strand

# Beside `Evolution`, which every search has.
STRANDS: tuple[type[Strand], ...] = (
    Reevaluation,
    Descent,
    Poll,
    Perturbation,
    DifferentialEvolution,
)

__all__ = ["STRANDS", "Evolution"]
