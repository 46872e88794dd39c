"""The jobs that check a run's claims, one at a time and before any other."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np

from ..core import Candidate
from .checkpoint import Saver
from .claims import Claim
from .jobs import Job
from .logbook import Logbook
from .objective import Reading


class Verification:
    """Its jobs have no candidate. No file is written to until a claim is settled."""

    def __init__(self, claims: Iterator[Claim], saver: Saver, logbook: Logbook | None) -> None:
        self.claims, self.saver, self.tally, self.logbook = claims, saver, saver.tally, logbook
        self.unlogged: list[tuple[Job, Reading | BaseException, int]] = []  # with its number
        self.settled: Claim | None = None  # the last
        self._take_next()

    def _take_next(self) -> None:
        self.claim = next(self.claims, None)
        self.saver.is_held = self.claim is not None

    def add(self, job: Job, outcome: Reading | BaseException) -> None:
        claim, tally = self.claim, self.tally
        assert claim is not None
        claim.observe(outcome if isinstance(outcome, Reading) else None)
        if not isinstance(outcome, Reading) or outcome.evaluated[0]:
            tally.count(has_failed=not isinstance(outcome, Reading))
            job.ended = min(job.ended, time.monotonic())
            self.unlogged.append((job, outcome, tally.ended))
        if claim.is_decided:
            self._settle(claim)

    def give_up(self) -> None:
        """The run has ended. One value that disagrees is then enough, unless noise is known."""
        if self.claim is not None and self.claim.seen and not self.claim.is_noisy:
            self._settle(self.claim)

    def _settle(self, claim: Claim) -> None:
        is_exact = len(claim.seen) == 1 and not claim.is_noisy
        if claim.holds and is_exact:
            self.tally.optimizer.assume_exact()
        claim.settle(claim)
        unlogged, self.unlogged, self.settled = self.unlogged, [], claim
        self._take_next()
        if self.logbook is not None:
            for entry in unlogged:
                self.logbook.add_check(claim.x, *entry)

    def answer(self, candidate: Candidate) -> bool:
        """The start is often the point that has just been checked. Return whether it was."""
        claim = self.settled
        if not (candidate.is_start and claim and claim.last):
            return False
        if is_same := np.array_equal(candidate.x, claim.x):
            self.tally.tell_again(candidate, *claim.last)
        return is_same
