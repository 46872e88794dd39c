"""One table holds the jobs in flight, and decides when one is lost."""

from __future__ import annotations

import math

from ..problem.candidate import Proposal
from ..problem.solver import Pending, Workers

_NONE: Pending = {}


class JobTable:
    """Each job's proposal is kept under the name of its owner. Samples need no entry."""

    def __init__(self) -> None:
        self._by_owner: dict[str, dict[int, Proposal]] = {}
        self._lowest = math.inf  # No job in the table has a lower number.

    def of(self, owner: str) -> Pending:
        return self._by_owner.get(owner, _NONE)

    def add(self, job: int, proposal: Proposal) -> None:
        self._by_owner.setdefault(proposal.solver, {})[job] = proposal
        if job < self._lowest:
            self._lowest = job

    def remove(self, owner: str, job: int) -> Proposal | None:
        """Return the job's proposal, or None if the owner is not waiting for it."""
        jobs = self._by_owner.get(owner)
        return jobs.pop(job, None) if jobs else None

    def clear(self, owner: str) -> None:
        self._by_owner.pop(owner, None)

    def drop_lost(self, workers: Workers) -> dict[str, int]:
        """Drop the jobs that have been out for too long. Return how many each owner has lost."""
        lost: dict[str, int] = {}
        if self._lowest == math.inf or (oldest := workers.oldest_job) <= self._lowest:
            return lost
        for owner, jobs in self._by_owner.items():
            if jobs and min(jobs) < oldest:
                self._by_owner[owner] = kept = {job: jobs[job] for job in jobs if job >= oldest}
                lost[owner] = len(jobs) - len(kept)
        self._lowest = min(
            (min(jobs) for jobs in self._by_owner.values() if jobs), default=math.inf
        )
        return lost
