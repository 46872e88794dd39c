"""The strands of one search: they are offered tickets, shown results, and heard."""

from __future__ import annotations

import math
from collections.abc import Sequence

from . import ending
from .events import (
    Cause,
    Event,
    JacobianMeasured,
    NoiseSeen,
    PollEnded,
    Progress,
    RunEnded,
    SecondRunDue,
)
from .options import Options
from .proposal import Outside, Proposal
from .restarts import epochs
from .results.results import Results
from .results.view import Report
from .scheduler.account import Gain
from .scheduler.scheduler import FAILURE_COST, Scheduler
from .stored import stored
from .strands import CHORES, Evolution, Poll
from .strands.strand import Demand, Strand, Ticket
from .types import INFEASIBLE


def chosen(kinds: Sequence[type[Strand]], options: Options) -> dict[str, Strand]:
    kinds = [kind for kind in kinds if options.preset in kind.presets]
    return {kind.name: kind() for kind in kinds if kind.name not in options.tuning.without}


def evolution_of(results: Results) -> Evolution:
    assert isinstance(results.samples, Evolution)
    return results.samples


@stored("team", "searches chores poll scheduler")
class Team:
    def __init__(self, kinds: Sequence[type[Strand]], results: Results) -> None:
        self.searches, self.chores = chosen(kinds, results.options), chosen(CHORES, results.options)
        self.poll = Poll()
        self.reframe(results)

    @property
    def strands(self) -> list[Strand]:
        """All but the evolution strategy."""
        return [*self.chores.values(), *self.searches.values(), self.poll]

    def reframe(self, results: Results) -> None:
        """On a new problem, every strand is worth a try."""
        self.scheduler = Scheduler(self.searches)
        for strand in self.strands:
            strand.reframe(results)

    def recruit(self, kind: type[Strand], results: Results) -> None:
        """A strand that few searches need. It goes before the others."""
        if kind.name not in self.searches:
            self.searches = chosen([kind], results.options) | self.searches
            self.scheduler.open_accounts(self.searches)

    def forget_poll(self, results: Results) -> None:
        self.poll.reframe(results)

    def is_busy(self, results: Results) -> bool:
        """Whether a run is under way, or a check that the search's claim is waiting for."""
        if results.ending.is_claimed:
            return bool(self._checkers(results))
        return any(strand.is_running for strand in self.searches.values())

    def _checkers(self, results: Results) -> list[Strand]:
        """The poll has the last word."""
        strands = [one for one in self.searches.values() if _jobs(one, results)]
        return strands or [self.poll] * bool(self.poll.demand(results).jobs)

    def propose(self, ticket: Ticket, results: Results) -> Proposal:
        evolution = evolution_of(results)
        if evolution.is_opening:
            return evolution.open(ticket)
        for strand in self.chores.values():
            is_due = strand.demand(results).jobs and self.scheduler.admits_chore(ticket.number)
            if is_due and (proposal := strand.propose(ticket, results)) is not None:
                return proposal
        # After a claim the rule has no use for a worker, so the checks need no credit.
        is_claimed = results.ending.is_claimed
        for strand in self._checkers(results) if is_claimed else self._admitted(ticket, results):
            if (proposal := strand.propose(ticket, results)) is not None:
                return proposal
        return evolution.propose(ticket, results)

    def _admitted(self, ticket: Ticket, results: Results) -> list[Strand]:
        searches, accounts = self.searches, self.scheduler.accounts
        return [
            searches[name]
            for name in self.scheduler.queue(ticket.number)
            if len(accounts[name].in_flight) < _jobs(searches[name], results)
        ]

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        results.workers.note_job(number)
        results.noise.expect(proposal)
        name = proposal.strand
        if name == Evolution.name:
            evolution_of(results).expect(proposal, results)
        elif strand := self.searches.get(name):
            strand.expect(proposal, number, results)
            self.scheduler.expect(name, number)
        elif strand := self.chores.get(name) or (self.poll if name == Poll.name else None):
            strand.expect(proposal, number, results)
            self.scheduler.chores += strand is not self.poll

    def report(self, result: Report, results: Results) -> None:
        evolution, scheduler, outcome = evolution_of(results), self.scheduler, result.outcome
        owner = self.searches.get(result.proposal.strand)
        step = _step(owner.demand(results), results) if owner else 0.0
        is_run = owner is not None and owner.is_running
        events = [
            (strand, event) for strand in self.strands for event in strand.observe(result, results)
        ]
        before = evolution.approximation
        evolution.observe(result, results)
        if before is not None and evolution.approximation is not before:
            scheduler.forgive()  # the pairs have begun anew, or ended
        results.noise.noisy |= evolution.pairing is not None and evolution.pairing.has_seen_noise
        # A failure by chance neither costs nor earns, since the rule's speed leaves out its own.
        is_mishap = outcome.failed and not results.noise.blames_points
        if owner is not None:
            gain = max([result.gain, *(e.gain for _, e in events if isinstance(e, Progress))])
            if gain:
                scheduler.earn(owner.name, Gain(gain, result.gain, outcome.value), step, is_run)
            jobs = 0 if is_mishap else FAILURE_COST if outcome.failed else 1
            scheduler.charge(owner.name, result.number, step, jobs)
        elif result.proposal.is_sample and outcome.finite and self.searches:
            value = math.inf if outcome.score[0] == INFEASIBLE else outcome.value
            n, workers = results.space.parameters, results.workers.average
            scheduler.observe_sample(value, evolution.step_share, n, workers)
        elif isinstance(result.proposal, Outside) and result.gain:
            scheduler.forgive()
        if not is_mishap:
            scheduler.pass_time(results.proven_leader, results.workers.oldest)
        for strand, event in events:
            self.act_on(event, strand, results)
        if evolution.pairing is not None and evolution.pairing.may_yield:
            has_ended = any(isinstance(event, RunEnded) for _, event in events)
            if has_ended or not self._has_takers(results):
                evolution.restart(evolution.pairing.yield_to_ranks(is_kinked=has_ended))

    def _has_takers(self, results: Results) -> bool:
        accounts = self.scheduler.accounts
        return any(accounts[k].may_work and _jobs(one, results) for k, one in self.searches.items())

    def act_on(self, event: Event, strand: Strand, results: Results) -> None:
        pairing, restart = evolution_of(results).pairing, None
        if pairing is None or not results.samples.is_paired or isinstance(event, PollEnded):
            restart = epochs.after_event(event, results)
            ending.note(event, results)
        elif isinstance(event, SecondRunDue):
            ending.note(event, results)
            pairing.go_on()
        elif isinstance(event, RunEnded):  # what it has found holds for one seed
            pairing.after_run(event.cause is Cause.SMOOTH)
        if isinstance(event, JacobianMeasured):
            if results.fit is None or event.fit.level <= results.fit.value:
                results.fit = event.fit
        elif isinstance(event, NoiseSeen):
            results.noise.noisy = True
        elif isinstance(event, SecondRunDue):
            results.noise.recent = []
        elif isinstance(event, RunEnded):
            self.scheduler.end_run(strand.name, event.cause)
        elif isinstance(event, PollEnded):
            if results.ending.is_polled:
                return
            self.forget_poll(results)
            results.noise.recent = []
        if restart is not None:
            evolution_of(results).restart(restart)
            if restart.point is not None:
                self.scheduler.rule.forget()


def _jobs(strand: Strand, results: Results) -> float:
    """Where values by themselves say little, only a run on one seed can use them."""
    evolution = evolution_of(results)
    is_blind = evolution.is_paired and not (strand.keeps_a_seed and evolution.shares_seeds)
    return 0 if is_blind else strand.demand(results).jobs


def _step(demand: Demand, results: Results) -> float:
    """The jobs of one move: one for each parameter and a few more, or a job length's worth."""
    held = min(demand.jobs, results.workers.count)
    return max(results.space.parameters + 4, held, demand.batch)
