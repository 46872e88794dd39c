"""Second tries of samples, which show noise and failures by chance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..events import Event
from ..options import PRESETS
from ..proposal import Proposal, Repeat, scatter
from ..results.view import Report, View
from ..stored import stored
from ..types import Array, Picks
from .strand import IDLE, NO_EVENTS, Demand, Strand, Ticket

_NUDGE = 1e-9  # of a step: a repeat is a new point, but on an exact function not a new value
_BURST = 3  # failures in a row, as when all workers are pre-empted


@stored("re-evaluation", "streak failed_point suspects gap")
class Reevaluation(Strand):
    name = Repeat.strand
    proposals = (Repeat,)
    presets = PRESETS

    def __init__(self) -> None:
        self.streak = 0  # of failures
        self.failed_point: tuple[Array, Picks] | None = None  # the last that may have been chance
        self.suspects, self.gap = 0, 1  # such failures since the last retry, and until the next

    def reframe(self, results: View) -> None:
        self.failed_point = None

    @property
    def _is_retry_due(self) -> bool:
        """A good point's repeat would miss rare failures and bursts, so a failed one is tried."""
        return self.failed_point is not None and not self.streak and self.suspects >= self.gap

    def demand(self, results: View) -> Demand:
        is_due = results.noise.due and results.noise.sample and results.space.dimension
        return Demand(1) if is_due or self._is_retry_due else IDLE

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        if self.failed_point is not None and self._is_retry_due:
            return Repeat(self.failed_point[0], math.nan, True, self.failed_point[1])
        if results.noise.sample is None:
            return None
        point, picks, value = results.noise.sample
        if results.noise.suspicious or not results.space.continuous.size:
            return Repeat(point, value, True, picks)
        nudge = _NUDGE * (1 + scatter(ticket.number)) * results.samples.steps
        return Repeat(point + nudge, value, False, picks)

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value):
            self.failed_point, self.suspects = None, 0

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        proposal, outcome = result.proposal, result.outcome
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value) and outcome.evaluated:
            if self.failed_point and np.allclose(self.failed_point[0], proposal.point, atol=0):
                self.expect(proposal, result.number, results)  # a replica may hear of it only now
            self.gap = 2 * self.gap if outcome.failed else 1
        elif outcome.failed and outcome.evaluated:
            self.streak += 1
            # A difference lies beside a point that gave a value, so its failure looks like chance.
            is_stray = proposal.is_difference and results.noise.blames_points
            is_doubtful = is_stray or self.streak == _BURST
            if is_doubtful and results.noise.sample and results.options.uses_values:
                self.failed_point, self.suspects = (proposal.point, result.picks), self.suspects + 1
        elif outcome.evaluated:
            self.streak = 0
        return NO_EVENTS
