"""Who gets the next worker.

Time is counted in jobs: one worker for one job length. A strand gets as many workers as it can use
now, while its gains pay for their time. The baseline strand gets all the others.

Each job costs its strand one credit, and a gain refunds what the strand has spent, unless the
baseline later gets further by itself. A small allowance lets a strand in arrears try again.
"""

from __future__ import annotations

from dataclasses import dataclass, field

from .proposal import Proposal
from .results.results import Result, Results
from .stored import stored
from .strands.strand import Demand, Need, Strand, Ticket
from .types import Array

_BASELINE_TURN = 20  # one mirrored pair of tickets in so many is the baseline's, whatever happens
# The share of the time that a strand may spend in vain: as a rule, and once its gain has withstood
# a whole restart of the baseline.
_ALLOWANCE, _LEADER_ALLOWANCE = 0.04, 0.3
_FAILURE_COST = 20  # jobs; a point that fails may take its worker with it, and teaches little


@stored("account", "credit refunded in_flight")
@dataclass
class Account:
    """A strand's time, in jobs."""

    credit: float
    refunded: float = 0.0  # for gains that the baseline has not overtaken
    in_flight: set[int] = field(default_factory=set)  # their numbers

    def charge_lost(self, oldest: float) -> None:
        """Jobs from before that number hold no worker any more."""
        lost = {number for number in self.in_flight if number < oldest}
        self.in_flight -= lost
        self.credit -= len(lost)

    def refund(self, up_to: float) -> None:
        self.refunded += up_to - self.credit
        self.credit = up_to

    def revoke_refunds(self) -> None:
        self.credit -= self.refunded
        self.refunded = 0.0


@stored("scheduler", "baseline strands accounts is_busy")
class Scheduler:
    """The accounts change with results alone, so a replica that replays a study has the same."""

    def __init__(self, baseline: Strand, strands: list[Strand], results: Results) -> None:
        self.baseline, self.strands = baseline, strands
        self.accounts: dict[str, Account] = {}
        self.is_busy = False  # at the last review, some strand had work under way
        self.reframe(results)

    def reframe(self, results: Results) -> None:
        """On a new problem, every strand is worth a try."""
        self.baseline.reframe(results)
        for strand in self.strands:
            strand.reframe(results)
            self.accounts[strand.name] = Account(strand.first_patience * _sweep(results))

    def adopt(self, strands: list[Strand]) -> None:
        """They go on as they were, before the others."""
        self.strands = strands + self.strands
        self.accounts |= {strand.name: Account(0.0) for strand in strands}

    def review(self, results: Results) -> list[tuple[Strand, Demand]]:
        demands = [(strand, strand.demand(results)) for strand in (self.baseline, *self.strands)]
        self.is_busy = any(demand.need is Need.ONGOING for _, demand in demands)
        return demands

    def propose(self, ticket: Ticket, results: Results) -> Proposal:
        """Offer a ticket to those who have a claim to it, until one takes it."""
        demands = self.review(results)
        queue = [strand for strand, demand in demands if demand.need is Need.URGENT]
        queue += [
            s for s, demand in demands if demand.jobs and self._admits(s, demand, ticket, results)
        ]
        for strand in (*queue, self.baseline):
            if (proposal := strand.propose(ticket, results)) is not None:
                return proposal
        raise AssertionError("the baseline takes every ticket")

    def _admits(self, strand: Strand, demand: Demand, ticket: Ticket, results: Results) -> bool:
        account, pair = self.accounts.get(strand.name), ticket.number // 2
        if account is None or pair % _BASELINE_TURN == _BASELINE_TURN - 1:
            return False
        # Unproven work needs credit, and gets every other pair of tickets at most.
        if demand.need is Need.NEW and (pair % 2 or account.credit < len(account.in_flight)):
            return False
        return len(account.in_flight) < demand.jobs

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        results.workers.note_job(number)
        if (owner := self.owner(proposal)) is not None:
            owner.expect(proposal, number, results)
            if (account := self.accounts.get(owner.name)) is not None:
                account.in_flight.add(number)

    def report(self, x: Array, result: Result, results: Results) -> None:
        owner = self.owner(result.proposal)
        results.history.add(x, result.picks, result.outcome, results.space, results.options)
        if result.outcome.evaluated:
            result = results.add(x, result, owner.name if owner else None)
        for strand in self.strands:
            strand.observe(result, results)
            self._settle(strand, owner, result, results)
        self.baseline.observe(result, results)

    def _settle(
        self, strand: Strand, owner: Strand | None, result: Result, results: Results
    ) -> None:
        """Grant the allowance, charge a job to its owner, and refund the time of a gain."""
        account, patience = self.accounts[strand.name], strand.patience * _sweep(results)
        leads = results.leader == strand.name and results.lead_is_proven
        allowance = _LEADER_ALLOWANCE if leads else _ALLOWANCE
        account.credit = min(account.credit + allowance, patience + 1)
        if strand is owner:
            has_failed = result.outcome.failed and results.noise.blames_points
            account.credit -= _FAILURE_COST if has_failed else 1
            account.in_flight.discard(result.number)
        if account.in_flight:
            account.charge_lost(results.workers.oldest)
        if result.is_gain and strand is owner:
            account.refund(up_to=patience)
        elif result.is_gain and owner is self.baseline:
            account.revoke_refunds()

    def owner(self, proposal: Proposal) -> Strand | None:
        for strand in (self.baseline, *self.strands):
            if type(proposal) in strand.proposals:
                return strand
        return None


def _sweep(results: Results) -> int:
    """A job for each parameter, and a few for what does not grow with their number."""
    return results.space.parameters + 4
