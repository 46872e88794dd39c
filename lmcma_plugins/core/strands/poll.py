"""The check of a claim to have converged: along each coordinate, both ways, the value must rise.

On flat ground every small step ties, and so a search stalls anywhere. A poll therefore walks on
until the value rises, and then looks back for where it began to.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..proposal import Proposal
from ..results.answer import Evaluation
from ..results.ending import named
from ..results.results import Result, Results
from ..stored import stored
from ..types import FEASIBLE, Array, Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

# Distances are in a coordinate's size, or in its first step if that is more.
_FIRST_DISTANCE, _GROWTH = 1e-3, 16
_REACH = 1e3  # or that many times 1, since a tiny start may be a poor guess
_BRACKET = 2  # with so close a look, no step of a rounded parameter is skipped
_TOLERANCES = 10  # times xtol and ftol: the optimum may lie that far from where they were met
_ROUNDING = 1e-12  # of the value
_FAR = 20  # first steps: a point that has come so far, and could go on for ever, has run away
_ELSEWHERE = (0.3, -0.4)  # first steps to where the effect of a flat coordinate is tested


@stored("poll point", "point index distance picks")
@dataclass(eq=False)
class PollPoint(Proposal):
    tag = 10
    index: int  # of the walk, or from -2 to -1 for the test of flat coordinates
    distance: float
    picks: Picks = ()

    @property
    def is_difference(self) -> bool:
        return True


@stored("walks", "centre place tolerance first reach distance level rise lowest elsewhere")
class Walks:
    """Two from the centre for each coordinate: the first n upwards, and the others downwards."""

    def __init__(self, centre: Evaluation, results: Results) -> None:
        space, ending = results.space, results.ending
        self.centre, self.place = centre, space.place_of(centre.x)
        self.tolerance = max(_TOLERANCES * ending.ftol, _ROUNDING * abs(centre.value))
        if results.is_confirmed:
            self.tolerance = max(self.tolerance, centre.value - results.confirmed_down_to)
        sizes = np.maximum(np.abs(self.place), results.samples.first_steps)
        self.first = np.maximum(_FIRST_DISTANCE * sizes, _TOLERANCES * ending.xtol)
        if (grain := space.grain(centre.point)) is not None:
            self.first = np.where(grain > 0, grain, self.first)
        room = np.concatenate([space.box.upper - self.place, self.place - space.box.lower])
        self.reach = np.minimum(room, np.tile(_REACH * np.maximum(sizes, 1.0), 2))
        self.distance = np.minimum(np.tile(self.first, 2), self.reach)  # the next; 0 at the end
        self.level = np.zeros(room.size)  # the furthest at which the value had not risen
        self.rise = np.full(room.size, math.inf)  # the nearest at which it had
        self.lowest = np.full(room.size, centre.value)
        self.elsewhere: dict[int, float] = {}

    def record(self, index: int, distance: float, value: float) -> None:
        if index < 0:
            self.elsewhere[index] = value
            return
        if value > self.lowest[index] + self.tolerance:
            self.rise[index] = distance
        else:
            self.level[index], self.lowest[index] = distance, min(self.lowest[index], value)
        level, rise, reach = self.level[index], self.rise[index], self.reach[index]
        if rise == math.inf:
            self.distance[index] = min(_GROWTH * level, reach) * (level < reach)
        else:
            self.distance[index] = math.sqrt(level) * math.sqrt(rise) * (rise > _BRACKET * level)

    @property
    def has_found_lower(self) -> bool:
        return bool(self.lowest.min() < self.centre.value - self.tolerance)

    @property
    def flat(self) -> Array:
        """The coordinates that can move, and along which the value never rose."""
        can_move = (self.reach > 0).reshape(2, -1).any(axis=0)
        flat: Array = can_move & (self.rise == math.inf).reshape(2, -1).all(axis=0)
        return flat

    def wanted(self) -> list[int]:
        indices: list[int] = np.flatnonzero(self.distance).tolist()
        if indices or self.has_found_lower or not self.flat.any():
            return indices
        return [index for index in (-1, -2) if index not in self.elsewhere]

    def place_of(self, index: int, steps: Array) -> Array:
        if index < 0:
            inwards = np.where(np.greater(*self.reach.reshape(2, -1)), 1.0, -1.0)
            shares = np.where(self.flat, _ELSEWHERE[index], _ELSEWHERE[0])
            return self.place + inwards * shares * steps  # type: ignore[no-any-return]
        place, (is_down, coordinate) = self.place.copy(), divmod(index, self.place.size)
        place[coordinate] += (1 - 2 * is_down) * self.distance[index]
        return place

    def fault(self, results: Results) -> str:
        """Why a centre with nothing lower around it is no optimum all the same."""
        flat = self.flat
        if flat.any() and (self.rise == math.inf).all():
            return "the value is the same all around x, so nothing shows that x is an optimum"
        if flat.any() and abs(self.elsewhere[-1] - self.elsewhere[-2]) > self.tolerance:
            return (
                f"the value depends on {named(np.flatnonzero(flat))} elsewhere but not at x, "
                "which is flat ground and need not be an optimum"
            )
        travel = (self.place - results.origin) / results.samples.first_steps
        box = results.space.box
        is_endless = self.reach < np.concatenate([box.upper - self.place, self.place - box.lower])
        is_gone = is_endless & (self.rise == math.inf) & (np.append(travel, -travel) > _FAR)
        gone = np.flatnonzero(is_gone.reshape(2, -1).any(axis=0) & ~flat)
        return f"{named(gone)} ran away to where the value levels off" if gone.size else ""


@stored("poll", "walks in_flight")
class Poll(Strand):
    """Only a search that must not restart ever claims an end, and that has no replicas."""

    name = "poll"
    proposals = (PollPoint,)

    def __init__(self) -> None:
        self.walks: Walks | None = None
        self.in_flight: dict[int, int] = {}  # the ticket of each walk

    def reframe(self, results: Results) -> None:
        self.walks, self.in_flight, results.ending.is_polled = None, {}, False

    def demand(self, results: Results) -> Demand:
        best, ending = results.incumbent, results.ending
        is_due = ending.is_claimed and not (
            ending.is_polled or (self.walks and self.walks.wanted())
        )
        if is_due and best and math.isfinite(best.feasible_value) and not results.noise.noisy:
            self.walks, self.in_flight = Walks(best, results), {}
        is_open = self.walks is not None and self.walks.wanted()
        return Demand(Need.ONGOING, math.inf) if is_open else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if (walks := self.walks) is None:
            return None
        for index in walks.wanted():
            if self.in_flight.get(index, -math.inf) < results.workers.oldest:
                self.in_flight[index] = ticket.number
                point = results.space.box.encode(walks.place_of(index, results.samples.first_steps))
                return PollPoint(point, index, float(walks.distance[index]), walks.centre.picks)
        return None

    def observe(self, result: Result, results: Results) -> None:
        walks, proposal, ending, best = (
            self.walks,
            result.proposal,
            results.ending,
            results.incumbent,
        )
        if walks is None or best is None:
            return
        if isinstance(proposal, PollPoint) and self.in_flight.get(proposal.index) == result.number:
            del self.in_flight[proposal.index]
            tier, value = result.outcome.score
            walks.record(proposal.index, proposal.distance, value if tier == FEASIBLE else math.inf)
            if walks.wanted():
                return
            if walks.has_found_lower:
                self.reframe(results)
                ending.refuted_at, ending.is_claimed = results.evaluations, False
                return
            ending.is_polled, ending.fault = True, walks.fault(results)
        if results.improved_at == results.evaluations or ending.is_polled:
            has_moved = (np.abs(results.space.place_of(best.x) - walks.place) > walks.first).any()
            is_lower = best.value < walks.centre.value - walks.tolerance
            if ending.is_polled and has_moved and is_lower:
                self.reframe(results)
