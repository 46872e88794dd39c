"""Workers follow measured speed.

Each job costs its strand one credit. Each gain earns it the jobs that the (m+1) rule would have
needed for that gain. A strand works while it is in credit, give or take a stake, and then waits
until its allowance has paid its debt. The rule gets every worker that no strand takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from ..events import Cause
from ..stored import stored
from .account import Account, Gain
from .speed import RuleSpeed

_RULE_TURN = 20  # one mirrored pair of tickets in so many is the rule's, to measure its speed
# The share of all jobs that a strand may spend in vain: as a rule, and once it has proved faster
# than a whole epoch of the rule.
ALLOWANCE, LEADER_ALLOWANCE = 0.06, 0.3
CHORE_ALLOWANCE, _FIRST_CHORES = 0.125, 32  # the share for what is no search, after so many jobs
_LONGEST_WAIT = 2  # times the age of the search, or a costly first try would be the last
FAILURE_COST = 20  # jobs; a point that fails may take its worker with it, and teaches little


@stored("scheduler", "accounts rule chores age")
class Scheduler:
    """It changes only with jobs and results, so a replica that replays a study has the same.

    A ``step`` is the jobs that a strand needs for one move of all parameters.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.accounts = {name: Account() for name in names}
        self.rule = RuleSpeed()
        self.chores = 0  # jobs so far
        self.age = 0  # results so far

    def open_accounts(self, names: Iterable[str]) -> None:
        """For those that are new, and in that order."""
        self.accounts = {name: self.accounts.get(name) or Account() for name in names}

    def admits_chore(self, ticket: int) -> bool:
        return self.chores < _FIRST_CHORES + CHORE_ALLOWANCE * ticket

    def queue(self, ticket: int) -> list[str]:
        """Who may have a ticket: those at work or in credit, in their given order."""
        if ticket // 2 % _RULE_TURN == _RULE_TURN - 1:
            return []
        return [name for name, a in self.accounts.items() if a.may_work]

    def expect(self, name: str, ticket: int) -> None:
        account = self.accounts[name]
        account.in_flight.add(ticket)
        account.is_working = True

    def charge(self, name: str, ticket: int, step: float, jobs: float = 1) -> None:
        self.accounts[name].in_flight.discard(ticket)
        self.accounts[name].charge(jobs, step, self.rule)

    def earn(self, name: str, gain: Gain, step: float, is_run: bool) -> None:
        self.accounts[name].earn(gain, step, is_run)
        self.accounts[name].review(self.rule)

    def end_run(self, name: str, cause: Cause) -> None:
        account = self.accounts[name]
        if cause is Cause.STUCK:  # pay would buy another run on ground that does not suit it
            account.gains.on_record = 0.0
        elif cause is Cause.SMOOTH:  # it has converged, faster than its fading pace can show
            account.gains.to_come = math.ulp(account.gains.total)
        account.review(self.rule)
        account.settle(self.rule)

    def forgive(self) -> None:
        """The search has been given a better point, where no strand has failed yet."""
        self.rule.forget()
        for account in self.accounts.values():
            account.balance = max(account.balance, -account.advance)

    def observe_sample(self, value: float, sigma: float, n: int, workers: float) -> None:
        if samples := self.rule.observe(value, sigma, n, workers):
            for account in self.accounts.values():
                account.review(self.rule, samples)

    def pass_time(self, leader: str, oldest: float) -> None:
        """One result has come. Jobs with tickets before ``oldest`` hold no worker any more."""
        self.age += 1
        for name, account in self.accounts.items():
            if not account.is_working and not account.advance:
                account.balance = max(account.balance, -_LONGEST_WAIT * ALLOWANCE * self.age)
            if not account.is_working and account.balance + account.advance < 0:
                account.balance += LEADER_ALLOWANCE if name == leader else ALLOWANCE
            if account.in_flight and min(account.in_flight) < oldest:
                lost = {ticket for ticket in account.in_flight if ticket < oldest}
                account.in_flight -= lost
                account.balance -= len(lost)
