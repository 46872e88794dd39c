"""The scheduler shares out the workers by each solver's measured speed.

Each job costs its solver one credit. Each decrease earns it the jobs that the evolution strategy
(ES) would have needed for that decrease. A solver in credit works until it owes its initial budget,
and then waits until its exploration share has paid the debt. The ES gets every worker that no
solver takes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from ..problem.solver import Cause
from .account import Account, Decrease
from .speed import EsSpeed

_ES_TURN = 20  # The ES gets one mirrored pair of jobs in this many, so that its speed is known.
# A solver may spend this *exploration share* of all jobs without a decrease. The second share
# applies once it has proved faster than a whole restart of the ES.
ALLOWANCE, LEADER_ALLOWANCE = 0.06, 0.3
# Re-evaluations get this share of all jobs, after this many that are free.
REEVALUATION_ALLOWANCE, _FIRST_REEVALUATIONS = 0.125, 32
# No solver waits longer than this many times the age of the search. Otherwise a costly first try
# would be its last.
_LONGEST_WAIT = 2
# A failure costs this many jobs, since it may take its worker with it and teaches little.
FAILURE_COST = 20


class Scheduler:
    """The scheduler changes only with jobs and results, so a replay of a study rebuilds it.

    A ``step`` is the jobs that a solver needs for one move of all parameters.
    """

    def __init__(self, names: Iterable[str]) -> None:
        self.accounts = {name: Account() for name in names}
        self.es_speed = EsSpeed()
        self.reevaluations = 0  # This many jobs have been re-evaluations.
        self.age = 0  # This many results have arrived.

    def open_accounts(self, names: Iterable[str]) -> None:
        """Give each new solver an account, and put all accounts in the order of ``names``."""
        self.accounts = {name: self.accounts.get(name) or Account() for name in names}

    def admits_reevaluation(self, job: int) -> bool:
        return self.reevaluations < _FIRST_REEVALUATIONS + REEVALUATION_ALLOWANCE * job

    def queue(self, job: int) -> list[str]:
        """Return the solvers that are at work or in credit, in their given order."""
        if job // 2 % _ES_TURN == _ES_TURN - 1:
            return []
        return [name for name, a in self.accounts.items() if a.may_work]

    def expect(self, name: str) -> None:
        self.accounts[name].is_working = True

    def charge(self, name: str, step: float, jobs: float = 1) -> None:
        self.accounts[name].charge(jobs, step, self.es_speed)

    def earn(self, name: str, decrease: Decrease, step: float, is_run: bool) -> None:
        self.accounts[name].earn(decrease, step, is_run)
        self.accounts[name].review(self.es_speed)

    def end_run(self, name: str, cause: Cause) -> None:
        account = self.accounts[name]
        if cause is Cause.STUCK:
            # Pay would buy another run on a landscape that does not suit the solver.
            account.totals.on_incumbent = 0.0
        elif cause is Cause.SMOOTH:  # The run has converged, faster than its recent pace can show.
            account.totals.to_come = math.ulp(account.totals.total)
        account.review(self.es_speed)
        account.settle(self.es_speed)

    def forgive(self) -> None:
        """Cancel all debts, since the search has a better point where no solver has failed yet."""
        self.es_speed.forget()
        for account in self.accounts.values():
            account.balance = max(account.balance, -account.advance)

    def observe_sample(self, value: float, sigma: float, n: int, workers: float) -> None:
        if samples := self.es_speed.observe(value, sigma, n, workers):
            for account in self.accounts.values():
                account.review(self.es_speed, samples)

    def pass_time(self, leader: str, lost: Mapping[str, int]) -> None:
        """Pay the exploration shares for one result, and charge each solver for ``lost`` jobs."""
        self.age += 1
        for name, account in self.accounts.items():
            if not account.is_working and not account.advance:
                account.balance = max(account.balance, -_LONGEST_WAIT * ALLOWANCE * self.age)
            if not account.is_working and account.balance + account.advance < 0:
                account.balance += LEADER_ALLOWANCE if name == leader else ALLOWANCE
            if name in lost:
                account.balance -= lost[name]
