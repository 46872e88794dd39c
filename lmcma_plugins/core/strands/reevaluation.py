"""Second tries of samples, which show noise and failures by chance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..options import PRESETS
from ..proposal import Outdated, Proposal, scatter
from ..results.results import Result, Results
from ..stored import stored
from ..types import Array, Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

_NUDGE = 1e-9  # of a step: a repeat is a new point, but on an exact function not a new value
_BURST = 3  # failures in a row, as when all workers are pre-empted


@stored("repeat", "point first_value is_exact picks")
@dataclass(eq=False)
class Repeat(Proposal):
    tag = 6
    is_repeat = True
    first_value: float  # NaN for a failure
    is_exact: bool
    picks: Picks = ()

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = super().moved(kept, unused, actual)
        return edited if (kept | unused).all() else Outdated(edited.point)


@stored("re-evaluation", "streak failed_point suspects gap")
class Reevaluation(Strand):
    name = "re-evaluation"
    proposals = (Repeat,)
    presets = PRESETS

    def __init__(self) -> None:
        self.streak = 0  # of failures
        self.failed_point: tuple[Array, Picks] | None = None  # the last that may have been chance
        self.suspects, self.gap = 0, 1  # such failures since the last retry, and until the next

    def reframe(self, results: Results) -> None:
        self.failed_point = None

    @property
    def _is_retry_due(self) -> bool:
        """A good point's repeat would miss rare failures and bursts, so a failed one is tried."""
        return self.failed_point is not None and not self.streak and self.suspects >= self.gap

    def demand(self, results: Results) -> Demand:
        is_due = results.noise.due and results.noise.sample and results.space.dimension
        return Demand(Need.URGENT) if is_due or self._is_retry_due else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if self.failed_point is not None and self._is_retry_due:
            return Repeat(self.failed_point[0], math.nan, True, self.failed_point[1])
        if results.noise.sample is None:
            return None
        point, picks, value = results.noise.sample
        if results.noise.suspicious or not results.space.continuous.size:
            return Repeat(point, value, True, picks)
        nudge = _NUDGE * (1 + scatter(ticket.number)) * results.samples.steps
        return Repeat(point + nudge, value, False, picks)

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value):
            self.failed_point, self.suspects = None, 0
        else:
            results.noise.expect_repeat()

    def observe(self, result: Result, results: Results) -> None:
        proposal, outcome = result.proposal, result.outcome
        if not outcome.evaluated:
            return
        if isinstance(proposal, Repeat) and math.isnan(proposal.first_value):
            if self.failed_point and np.allclose(self.failed_point[0], proposal.point, atol=0):
                self.expect(proposal, result.number, results)  # a replica may hear of it only now
            self.gap = 2 * self.gap if outcome.failed else 1
            if not outcome.failed:
                results.noise.note_recovery()
            return
        if isinstance(proposal, Repeat):
            results.noise.compare(proposal.first_value, outcome, bool(proposal.is_exact))
        self.streak = self.streak + 1 if outcome.failed else 0
        # A difference lies beside a point that gave a value, so its failure looks like chance too.
        is_stray = outcome.failed and proposal.is_difference and results.noise.blames_points
        is_doubtful = is_stray or self.streak == _BURST
        if is_doubtful and results.noise.sample and results.options.uses_values:
            self.failed_point, self.suspects = (proposal.point, result.picks), self.suspects + 1
