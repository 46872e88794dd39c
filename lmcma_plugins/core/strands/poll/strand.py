"""The check of a claim to have converged: whichever way a poll walks, the value must rise.

On a kink the only way down may be a valley that no coordinate follows. So unless two descents
have agreed, the rule converges once more from nearby. If both of its ends lie in such a valley,
the line through them follows it, and a second poll walks along that line too.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...events import Event, PollEnded, SecondRunDue
from ...proposal import Proposal
from ...reasons import Reason, Verdict
from ...results.answer import Evaluation
from ...results.view import Report, View
from ...stored import stored
from ...types import Picks
from ..strand import IDLE, NO_EVENTS, UNLIMITED, Demand, Strand, Ticket
from .readings import CENTRE, Readings
from .second_run import SecondRun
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


@stored("poll", "centre readings walks second_run")
class Poll(Strand):
    """A search with replicas claims no end, so `propose` may keep what it likes."""

    name = PollPoint.strand
    proposals = (PollPoint,)

    def __init__(self) -> None:
        self.centre: Evaluation | None = None  # of a poll that is under way, or over and valid
        self.readings = Readings()
        self.walks: Walks | None = None  # under noise, once the centre's value is known
        self.second_run: SecondRun | None = None

    def reframe(self, results: View) -> None:
        self.centre = self.walks = self.second_run = None

    def demand(self, results: View) -> Demand:
        if self.centre is not None or self.second_run is not None:
            return IDLE if results.ending.is_polled else UNLIMITED
        can_tell = results.noise.sample is not None  # a caller who only injects answers no poll
        can_move = (results.space.lower < results.space.upper).any()
        return UNLIMITED if can_tell and can_move and math.isfinite(results.record) else IDLE

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if self.second_run is not None and not self.second_run.is_over:
            return None
        if self.centre is None:
            self._begin(results.recommendation() if results.noise.noisy else results.incumbent)
        assert self.centre is not None
        if self.walks is None and not results.noise.noisy:
            self.walks = self._new_walks(self.centre.value, 0.0, results)
        walks, picks = self.walks, self.centre.picks
        index = self.readings.next(walks.wanted() if walks else [CENTRE], ticket.number, results)
        if index is None:
            return None
        if walks is None:
            return PollPoint(self.centre.point, index, 0.0, picks)
        point = results.space.box.encode(walks.place_of(index))
        return PollPoint(point, index, float(walks.distance[index]), picks)

    def _begin(self, centre: Evaluation | None) -> None:
        self.centre, self.readings, self.walks = centre, Readings(), None

    def _new_walks(self, value: float, noise: float, results: View) -> Walks:
        assert self.centre is not None
        place, run = results.space.place_of(self.centre.x), self.second_run
        valley = None if run is None else run.valley(place)
        return Walks(self.centre, value, noise, valley, results)

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        if self.second_run is not None and not self.second_run.is_over:
            self.second_run.review(results)
        if self.centre is None or results.incumbent is None:
            return NO_EVENTS
        walks, proposal = self.walks, result.proposal
        if walks is not None and results.noise.noisy and not walks.is_noisy:
            return [PollEnded(has_found_lower=True)]  # noise has shown only now
        if results.ending.is_polled:
            is_final = results.ending.fault == Verdict(Reason.CREEPING)  # it is known to go on
            is_open = walks is not None and not is_final and walks.is_overtaken(results)
            return [PollEnded(has_found_lower=True)] if is_open else NO_EVENTS
        if not isinstance(proposal, PollPoint):
            return NO_EVENTS
        if (reading := self.readings.add(proposal.index, result, results)) is None:
            return NO_EVENTS
        if walks is None:
            return self._after_centre(reading.value, reading.noise, results)
        walks.record(proposal.index, proposal.distance, reading.value, reading.noise)
        return NO_EVENTS if walks.wanted() else [self._after_walks(walks, results)]

    def _after_centre(self, value: float, noise: float, results: View) -> Sequence[Event]:
        if math.isfinite(value):
            self.walks = self._new_walks(value, noise, results)
        elif self.centre is not results.incumbent:  # an average may lie where f has no value
            self._begin(results.incumbent)
        else:
            return [PollEnded(False, Verdict(Reason.UNCHECKED))]
        return NO_EVENTS

    def _after_walks(self, walks: Walks, results: View) -> Event:
        run, encode = self.second_run, results.space.box.encode
        if run is not None and not walks.is_noisy and run.refutes_tolerance(results):
            return PollEnded(True, is_creeping=True)
        if walks.has_found_lower or (run is not None and run.has_gained(walks)):
            if run is not None and run.is_hopeless(walks):
                return PollEnded(False, Verdict(Reason.CREEPING))
            if not walks.is_noisy:
                return PollEnded(True, is_creeping=run is not None)
            return PollEnded(True, None, True, encode(walks.lowest_place), walks.visible_steps)
        has_shrunk = results.samples.step_share < _SMALLEST_STEPS and not walks.is_noisy
        fault = walks.fault(results.noise.recent * has_shrunk)
        if fault or run or results.is_confirmed or not results.space.continuous.size:
            return PollEnded(False, fault)
        self.second_run = SecondRun.after(walks, results)
        self._begin(None)
        return SecondRunDue(encode(walks.place), self.second_run.steps)
