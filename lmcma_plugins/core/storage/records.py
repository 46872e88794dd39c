"""This module builds searches and proposals from their plain records."""

from __future__ import annotations

from ..pareto.search import ParetoSearch
from ..pareto.subproblem import Scalarized, split_notes, unwrapped
from ..portfolio.evolution.opening import Scout, StartPoint
from ..portfolio.evolution.strategy import SampleProposal
from ..portfolio.noise import Repeat
from ..problem.candidate import Outdated, Proposal
from ..problem.options import Options
from ..problem.space import Space
from ..problem.types import Plain
from ..search import Search
from ..solvers.gauss_newton.point import FitPoint
from ..solvers.gaussian_process.solver import Guess
from ..solvers.mutation.solver import Offspring
from ..solvers.quadratic_model.solver import ModelStep
from ..solvers.quasi_newton.partial import PartialStep
from ..solvers.quasi_newton.probe import Probe
from ..solvers.spsa.pairs import MirroredPoint
from ..termination.certifier import CertificatePoint
from ..termination.final_check import PollPoint
from ..termination.fresh_values import FreshPoint

_KINDS: tuple[type[Proposal], ...] = (
    Outdated,
    StartPoint,
    Scout,
    Repeat,
    PollPoint,
    CertificatePoint,
    PartialStep,
    Guess,
    ModelStep,
    Offspring,
    Probe,
    FreshPoint,
    FitPoint,
    MirroredPoint,
)
_BY_TAG = {kind.tag: kind for kind in _KINDS}


def search_of(record: Plain) -> Search:
    space, options = Space.from_record(record["space"]), Options(**record["options"])
    search = Search(space, record["evolution"]["x0"], options, record["generator"])
    if "front" in record:
        search = ParetoSearch(search)
    search.restore(record)
    return search


def record_of(proposal: Proposal) -> Plain:
    """Return a proposal's tag and notes, and for a sample its own job number and its direction."""
    inner = unwrapped(proposal)
    sample = inner.sample if isinstance(inner, SampleProposal) else None
    return {
        "notes": [proposal.tag, *proposal.notes()],
        "point": proposal.point,
        "categories": proposal.categories,
        "job": -1 if sample is None else sample.job,
        "direction": None if sample is None else sample.direction,
    }


def solver_in(notes: list[float]) -> str:
    """Return the name of the solver whose proposal has this tag and these notes."""
    if notes[0] == Scalarized.tag:
        return solver_in(split_notes(notes[1:])[1])
    kind = _BY_TAG.get(int(notes[0]), SampleProposal)
    return "start" if kind.is_start else kind.solver


def proposal_of(record: Plain) -> Proposal:
    (tag, *notes), point = record["notes"], record["point"]
    if tag == Scalarized.tag:
        subproblem, inside = split_notes(notes)
        return Scalarized(point, subproblem, proposal_of(record | {"notes": inside}))
    if tag == SampleProposal.tag:
        return SampleProposal.from_trace(record["job"], point, record["direction"], notes)
    return _BY_TAG[int(tag)].from_notes(point, notes, record["categories"])
