"""Workers follow measured speed.

Each job costs its strand one credit. Each gain earns it the jobs that the (m+1) rule would have
needed for that gain. A strand works while it is in credit, give or take a stake, and then waits
until its allowance has paid its debt. The rule gets every worker that no strand takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from ..problem.solver import Cause
from .account import Account, Decrease
from .speed import EsSpeed

_RULE_TURN = 20  # one mirrored pair of jobs in so many is the rule's, to measure its speed
# The share of all jobs that a strand may spend in vain: as a rule, and once it has proved faster
# than a whole restart_index of the rule.
ALLOWANCE, LEADER_ALLOWANCE = 0.06, 0.3
REEVALUATION_ALLOWANCE, _FIRST_REEVALUATIONS = (
    0.125,
    32,
)  # the share for what is no search, after so many jobs
_LONGEST_WAIT = 2  # times the age of the search, or a costly first try would be the last
FAILURE_COST = 20  # jobs; a point that fails may take its worker with it, and teaches little


class Scheduler:
    """It changes only with jobs and results, so a replica that replays a study has the same.

    A ``step`` is the jobs that a strand needs for one move of all parameters.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.accounts = {name: Account() for name in names}
        self.es_speed = EsSpeed()
        self.reevaluations = 0  # jobs so far
        self.age = 0  # results so far

    def open_accounts(self, names: Iterable[str]) -> None:
        """For those that are new, and in that order."""
        self.accounts = {name: self.accounts.get(name) or Account() for name in names}

    def admits_reevaluation(self, job: int) -> bool:
        return self.reevaluations < _FIRST_REEVALUATIONS + REEVALUATION_ALLOWANCE * job

    def queue(self, job: int) -> list[str]:
        """Who may have a job: those at work or in credit, in their given order."""
        if job // 2 % _RULE_TURN == _RULE_TURN - 1:
            return []
        return [name for name, a in self.accounts.items() if a.may_work]

    def expect(self, name: str) -> None:
        self.accounts[name].is_working = True

    def charge(self, name: str, step: float, jobs: float = 1) -> None:
        self.accounts[name].charge(jobs, step, self.es_speed)

    def earn(self, name: str, gain: Decrease, step: float, is_run: bool) -> None:
        self.accounts[name].earn(gain, step, is_run)
        self.accounts[name].review(self.es_speed)

    def end_run(self, name: str, cause: Cause) -> None:
        account = self.accounts[name]
        if cause is Cause.STUCK:  # pay would buy another run on ground that does not suit it
            account.gains.on_record = 0.0
        elif cause is Cause.SMOOTH:  # it has converged, faster than its fading pace can show
            account.gains.to_come = math.ulp(account.gains.total)
        account.review(self.es_speed)
        account.settle(self.es_speed)

    def forgive(self) -> None:
        """The search has been given a better point, where no strand has failed yet."""
        self.es_speed.forget()
        for account in self.accounts.values():
            account.balance = max(account.balance, -account.advance)

    def observe_sample(self, value: float, sigma: float, n: int, workers: float) -> None:
        if samples := self.es_speed.observe(value, sigma, n, workers):
            for account in self.accounts.values():
                account.review(self.es_speed, samples)

    def pass_time(self, leader: str, lost: Mapping[str, int]) -> None:
        """Pay the allowances for one result, and charge each solver for its ``lost`` jobs."""
        self.age += 1
        for name, account in self.accounts.items():
            if not account.is_working and not account.advance:
                account.balance = max(account.balance, -_LONGEST_WAIT * ALLOWANCE * self.age)
            if not account.is_working and account.balance + account.advance < 0:
                account.balance += LEADER_ALLOWANCE if name == leader else ALLOWANCE
            if name in lost:
                account.balance -= lost[name]
