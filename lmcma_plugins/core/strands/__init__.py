"""The ways of proposing points. None imports another."""

from .descent.strand import Descent
from .evolution.strand import Evolution
from .model.strand import Model
from .perturbation import Perturbation
from .poll.strand import Poll
from .population import DifferentialEvolution
from .reevaluation import Reevaluation
from .strand import Strand
from .surrogate.strand import Surrogate

# Beside `Evolution`, which every search has.
STRANDS: tuple[type[Strand], ...] = (
    Reevaluation,
    Descent,
    Surrogate,
    Poll,
    Perturbation,
    DifferentialEvolution,
    Model,
)

__all__ = ["STRANDS", "Evolution"]
