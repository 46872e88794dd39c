"""Second values of samples, which show noise and failures by chance."""

from __future__ import annotations

from dataclasses import dataclass

from ..options import PRESETS
from ..proposal import Outdated, Proposal, scatter
from ..results.results import Result, Results
from ..stored import stored
from ..types import Array, Picks
from .strand import IDLE, Demand, Need, Strand, Ticket

_NUDGE = 1e-9  # of a step: a repeat is a new point, but on an exact function not a new value


@stored("repeat", "point first_value is_exact picks")
@dataclass(eq=False)
class Repeat(Proposal):
    tag = 6
    is_repeat = True
    first_value: float
    is_exact: bool
    picks: Picks = ()

    def moved(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = super().moved(kept, unused, actual)
        return edited if (kept | unused).all() else Outdated(edited.point)


@stored("re-evaluation", "")
class Reevaluation(Strand):
    name = "re-evaluation"
    proposals = (Repeat,)
    presets = PRESETS

    def demand(self, results: Results) -> Demand:
        is_due = results.noise.due and results.noise.sample and results.space.dimension
        return Demand(Need.URGENT) if is_due else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        if results.noise.sample is None:
            return None
        point, picks, value = results.noise.sample
        if results.noise.suspicious or not results.space.continuous.size:
            return Repeat(point, value, True, picks)
        nudge = _NUDGE * (1 + scatter(ticket.number)) * results.samples.steps
        return Repeat(point + nudge, value, False, picks)

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        results.noise.expect_repeat()

    def observe(self, result: Result, results: Results) -> None:
        if isinstance(repeat := result.proposal, Repeat) and result.outcome.evaluated:
            results.noise.compare(repeat.first_value, result.outcome, bool(repeat.is_exact))
