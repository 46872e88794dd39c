"""A candidate outside its process: pickled, or as plain numbers in a host's own records."""

from __future__ import annotations

import copyreg
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import candidate as candidate_module
from .. import checks
from ..candidate import Candidate
from ..pareto.subproblem import Scalarized, split_notes, unwrapped
from ..proposal import Outdated, Proposal
from ..search import Search
from ..stored import PARTS
from ..strands import CHORES, SEARCHES, Evolution, GaussNewton, Poll
from ..strands.evolution.draw import Draw
from ..strands.evolution.gaussians import generator_of_pair, normal_rows
from ..types import Array, Picks, carried_over
from . import state, version_3, version_4

_PICKLE_VERSION = 3  # the proposal inside has the version of the state
_PROPOSALS = {
    kind.tag: kind for kind in Evolution.proposals + Poll.proposals + GaussNewton.proposals
} | {kind.tag: kind for strand in SEARCHES + CHORES for kind in strand.proposals}


def parts_of(candidate: Candidate) -> tuple[Any, ...]:
    """Its arguments, for a stored state."""
    head = candidate.x, candidate.picks, candidate.number
    return *head, candidate._proposal, candidate.lineage, candidate.seed


def _pickled(candidate: Candidate) -> tuple[Any, ...]:
    x, picks, number, proposal, *rest = parts_of(candidate)
    return _unpickle, (_PICKLE_VERSION, x, picks, number, state.snapshot(proposal), *rest)


def _unpickle(version: int, *parts: Any) -> Candidate:
    checks.readable("the pickled candidate", version, _PICKLE_VERSION)
    if version == 1:
        x, draw, lineage = parts
        return Candidate(x, (), draw["ticket"], PARTS["draw"].build(draw), lineage)
    x, picks, number, proposal, *rest = parts  # the lineage, and from version 3 the seed
    return Candidate(x, picks, number, state.restore(*proposal), *rest)


# Pickles of every version look for it beside the class, which must not import the storage.
_unpickle.__module__ = candidate_module.__name__
vars(candidate_module)["_unpickle"] = _unpickle
copyreg.pickle(Candidate, _pickled)


@dataclass
class Trace:
    """All that a replica needs of a numbered candidate."""

    number: int
    notes: list[float]
    point: Array
    direction: Array  # zero unless it is a sample

    @classmethod
    def of_sample(cls, number: int, numbers: list[float], point: Array, direction: Array) -> Trace:
        """``numbers`` are the restarts, results seen, alignment, rate and reference scores."""
        return cls(number, [Draw.tag, *numbers], point, direction)

    @classmethod
    def of_nothing(cls, number: int) -> Trace:
        """For a job whose point a host has chosen."""
        return cls(number, [Outdated.tag], np.zeros(0), np.zeros(0))

    @property
    def is_nothing(self) -> bool:
        return self.notes[0] == Outdated.tag

    def redrawn_direction(self, seed: int) -> Array:
        """The direction again, for a record that has no room for it."""
        notes = split_notes(self.notes[1:])[1] if self.notes[0] == Scalarized.tag else self.notes
        if notes[0] != Draw.tag:
            return np.zeros(self.point.size)
        direction: Array = normal_rows(generator_of_pair(seed, self.number), 1, self.point.size)[0]
        return direction


def trace_of(candidate: Candidate) -> Trace:
    proposal = candidate._proposal
    inner = unwrapped(proposal)
    direction = inner.direction if isinstance(inner, Draw) else np.zeros(proposal.point.size)
    return Trace(candidate.number, [proposal.tag, *proposal.notes()], proposal.point, direction)


def candidate_of(trace: Trace, search: Search, source: Array | None, picks: Picks) -> Candidate:
    """If the space has changed since, ``source`` gives each coordinate's index in the trace."""
    if trace.notes[0] == Scalarized.tag:
        subproblem, inside = split_notes(trace.notes[1:])
        candidate = candidate_of(replace(trace, notes=inside), search, source, picks)
        candidate._proposal = Scalarized(candidate._proposal.point, subproblem, candidate._proposal)
        return candidate
    tag, *notes = version_4.notes(version_3.notes(trace.notes))
    point, direction = trace.point, trace.direction
    if source is not None:
        point = carried_over(point, source, search._evolution.mean)
        direction = carried_over(direction, source, 0.0)
    proposal: Proposal = Outdated(point)
    if tag == Draw.tag:  # only a sample has a direction, and can be used in another space
        proposal = Draw.from_trace(trace.number, point, direction, notes)
    elif source is None and tag != Outdated.tag:
        proposal = _PROPOSALS[int(tag)].from_notes(point, notes, picks)
    if not proposal.fits(search.space.continuous.size, picks):
        proposal = Outdated(point)
    return Candidate(search.space.decode(point), picks, trace.number, proposal, search.lineage)
