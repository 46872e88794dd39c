"""The check of a claim to have converged: whichever way a poll walks, the value must rise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...events import Event, PollEnded
from ...proposal import Proposal
from ...results.view import Report, View
from ...stored import stored
from ...types import FEASIBLE, Picks
from ..strand import IDLE, NO_EVENTS, UNLIMITED, Demand, Strand, Ticket
from .walks import Walks

_SMALLEST_STEPS = 1e-10  # of the first ones


@stored("poll point", "point index distance picks")
@dataclass(eq=False)
class PollPoint(Proposal):
    tag, strand = 10, "poll"
    index: int  # see `Walks.wanted`
    distance: float
    picks: Picks = ()

    @property
    def is_difference(self) -> bool:
        return True


@stored("poll", "walks in_flight")
class Poll(Strand):
    """A search with replicas claims no end, so `propose` may keep what it likes."""

    name = PollPoint.strand
    proposals = (PollPoint,)

    def __init__(self) -> None:
        self.walks: Walks | None = None  # under way, or over and still valid
        self.in_flight: dict[int, int] = {}  # the ticket of each walk

    def reframe(self, results: View) -> None:
        self.walks, self.in_flight = None, {}

    def demand(self, results: View) -> Demand:
        if self.walks is not None:
            return IDLE if results.ending.is_polled else UNLIMITED
        # Under noise no two values compare, and a caller who only injects answers no poll.
        can_tell = results.noise.sample is not None and not results.noise.noisy
        can_move = (results.space.lower < results.space.upper).any()
        return UNLIMITED if can_tell and can_move and math.isfinite(results.record) else IDLE

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if self.walks is None and results.incumbent is not None:
            self.walks = Walks(results.incumbent, results)
        if (walks := self.walks) is None:
            return None
        for index in walks.wanted():
            if self.in_flight.get(index, -math.inf) < results.workers.oldest:
                self.in_flight[index] = ticket.number
                point = results.space.box.encode(walks.place_of(index))
                return PollPoint(point, index, float(walks.distance[index]), walks.centre.picks)
        return None

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        walks, proposal, best = self.walks, result.proposal, results.incumbent
        if walks is None or best is None:
            return NO_EVENTS
        if isinstance(proposal, PollPoint) and self.in_flight.get(proposal.index) == result.number:
            del self.in_flight[proposal.index]
            tier, value = result.outcome.score
            walks.record(proposal.index, proposal.distance, value if tier == FEASIBLE else math.inf)
            if not walks.wanted():
                has_shrunk = results.samples.step_share < _SMALLEST_STEPS
                is_lower = walks.has_found_lower
                fault = None if is_lower else walks.fault(results.noise.recent * has_shrunk)
                return [PollEnded(is_lower, fault)]
        elif results.ending.is_polled and best.value < walks.floor:
            way = np.abs(results.space.place_of(best.x) - walks.place)
            if (way > walks.first[:-1]).any():  # another strand has gone on
                return [PollEnded(has_found_lower=True, fault=None)]
        return NO_EVENTS
