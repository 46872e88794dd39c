"""Outside its process, a candidate is a pickle, or plain numbers in a host's own records."""

from __future__ import annotations

import copyreg
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..es.sampling import direction_of_pair
from ..pareto.subproblem import Scalarized, split_notes
from ..portfolio.evolution.strategy import SampleProposal
from ..problem import checks
from ..problem.candidate import Candidate, Outdated
from ..problem.types import Array, Categories, carried_over
from ..search import Search
from .old_versions.proposals import current_notes, proposal_record
from .records import proposal_of, record_of, solver_in
from .state import restore, snapshot

_PICKLE_VERSION = 3  # The proposal inside has the version of the state.


def parts_of(candidate: Candidate) -> tuple[Any, ...]:
    """Return the candidate's arguments, for a stored state."""
    head = candidate.x, candidate.categories, candidate.number
    return *head, candidate._proposal, candidate.search_id, candidate.seed


def _pickled(candidate: Candidate) -> tuple[Any, ...]:
    x, categories, number, proposal, *rest = parts_of(candidate)
    return unpickle_candidate, (_PICKLE_VERSION, x, categories, number, snapshot(proposal), *rest)


def unpickle_candidate(version: int, *parts: Any) -> Candidate:
    checks.readable("the pickled candidate", version, _PICKLE_VERSION)
    if version == 1:
        x, sample, search_id = parts
        return Candidate(
            x, (), sample["ticket"], proposal_of(proposal_record("draw", sample)), search_id
        )
    x, categories, number, proposal, *rest = parts  # The seed follows the search's id in version 3.
    return Candidate(x, categories, number, restore(*proposal), *rest)


copyreg.pickle(Candidate, _pickled)


@dataclass
class Trace:
    """A trace has all that a replica needs of a numbered candidate."""

    number: int
    notes: list[float]  # They begin with the proposal's tag.
    point: Array
    direction: Array  # It is zero unless the proposal is a sample.

    @classmethod
    def of_sample(cls, number: int, notes: list[float], point: Array, direction: Array) -> Trace:
        return cls(number, [SampleProposal.tag, *notes], point, direction)

    @classmethod
    def of_nothing(cls, number: int) -> Trace:
        """Return the trace of a job whose point a host has chosen."""
        return cls(number, [Outdated.tag], np.zeros(0), np.zeros(0))

    @property
    def is_nothing(self) -> bool:
        return self.notes[0] == Outdated.tag

    @property
    def solver(self) -> str:
        return solver_in(current_notes(self.notes))

    def redrawn_direction(self, seed: int) -> Array:
        """Draw the direction again, for a record that has no room for it."""
        notes = split_notes(self.notes[1:])[1] if self.notes[0] == Scalarized.tag else self.notes
        if notes[0] != SampleProposal.tag:
            return np.zeros(self.point.size)
        return direction_of_pair(seed, self.number // 2, self.point.size)


def trace_of(candidate: Candidate) -> Trace:
    record = record_of(candidate._proposal)
    point, direction = record["point"], record["direction"]
    return Trace(
        candidate.number,
        record["notes"],
        point,
        np.zeros(point.size) if direction is None else direction,
    )


def candidate_of(
    trace: Trace, search: Search, source: Array | None, categories: Categories
) -> Candidate:
    """Return a trace's candidate. In a changed space, ``source`` gives each coordinate's index."""
    if trace.notes[0] == Scalarized.tag:
        subproblem, inside = split_notes(trace.notes[1:])
        candidate = candidate_of(replace(trace, notes=inside), search, source, categories)
        candidate._proposal = Scalarized(candidate._proposal.point, subproblem, candidate._proposal)
        return candidate
    notes, point, direction = current_notes(trace.notes), trace.point, trace.direction
    if source is not None:
        point = carried_over(point, source, search._state.mean)
        direction = carried_over(direction, source, 0.0)
        if notes[0] != SampleProposal.tag:  # Only a sample can be used in another space.
            notes = [Outdated.tag]
    record = {"notes": notes, "point": point, "categories": categories}
    proposal = proposal_of(record | {"job": trace.number, "direction": direction})
    if not proposal.fits(search.space.continuous.size, categories):
        proposal = Outdated(point)
    return Candidate(
        search.space.decode(point), categories, trace.number, proposal, search.search_id
    )
