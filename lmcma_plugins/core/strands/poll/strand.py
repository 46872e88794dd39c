"""The check of a claim to have converged: whichever way a poll walks, the value must rise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...proposal import Proposal
from ...results.results import Result, Results
from ...stored import stored
from ...types import FEASIBLE, Picks
from ..strand import IDLE, Demand, Need, Strand, Ticket
from .walks import Walks

_SMALLEST_STEPS = 1e-10  # of the first ones
_MOST_RETRIES = 4


@stored("poll point", "point index distance picks")
@dataclass(eq=False)
class PollPoint(Proposal):
    tag = 10
    index: int  # see `Walks.wanted`
    distance: float
    picks: Picks = ()

    @property
    def is_difference(self) -> bool:
        return True


@stored("poll", "walks in_flight")
class Poll(Strand):
    """Its `demand` keeps state, which is safe since a search with replicas claims no end."""

    name = "poll"
    proposals = (PollPoint,)

    def __init__(self) -> None:
        self.walks: Walks | None = None
        self.in_flight: dict[int, int] = {}  # the ticket of each walk

    def reframe(self, results: Results) -> None:
        self.walks, self.in_flight, results.ending.is_polled = None, {}, False

    def demand(self, results: Results) -> Demand:
        best, ending = results.incumbent, results.ending
        # Under noise no two values compare, and a caller who only injects answers no poll.
        can_tell = results.noise.sample is not None and not results.noise.noisy
        is_due = ending.is_claimed and not ending.is_polled and self.walks is None
        if is_due and can_tell and best and math.isfinite(best.feasible_value):
            self.walks = Walks(best, results)
            ending.is_polled = not self.walks.wanted()  # the bounds may fix every coordinate
        is_open = self.walks is not None and not ending.is_polled
        return Demand(Need.ONGOING, math.inf) if is_open else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if (walks := self.walks) is None:
            return None
        for index in walks.wanted():
            if self.in_flight.get(index, -math.inf) < results.workers.oldest:
                self.in_flight[index] = ticket.number
                point = results.space.box.encode(walks.place_of(index))
                return PollPoint(point, index, float(walks.distance[index]), walks.centre.picks)
        return None

    def observe(self, result: Result, results: Results) -> None:
        walks, proposal, best = self.walks, result.proposal, results.incumbent
        if walks is None or best is None:
            return
        if isinstance(proposal, PollPoint) and self.in_flight.get(proposal.index) == result.number:
            del self.in_flight[proposal.index]
            tier, value = result.outcome.score
            walks.record(proposal.index, proposal.distance, value if tier == FEASIBLE else math.inf)
            if not walks.wanted():
                self._conclude(walks, results)
        if results.ending.is_polled and best.value < walks.floor:
            way = np.abs(results.space.place_of(best.x) - walks.place)
            if (way > walks.first[:-1]).any():  # another strand has gone on
                self.reframe(results)

    def _conclude(self, walks: Walks, results: Results) -> None:
        ending, has_shrunk = results.ending, results.samples.step_share < _SMALLEST_STEPS
        ending.fault = (
            "" if walks.has_found_lower else walks.fault(results.noise.recent * has_shrunk)
        )
        ending.retries += bool(ending.fault)
        if walks.has_found_lower or (ending.fault and ending.retries <= _MOST_RETRIES):
            self.reframe(results)
            ending.refuted_at, ending.reached_at = results.evaluations, results.evaluations
            results.confirmed_down_to = math.inf
        else:
            ending.is_polled = True
