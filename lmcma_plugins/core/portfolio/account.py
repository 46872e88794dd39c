"""Each solver has an account of its time, in jobs. A job is one worker for one evaluation.

A *step* is the jobs that a solver needs for one move of all parameters. A decrease is *worth* the
jobs that the evolution strategy (ES) would need for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .speed import EsSpeed

# A solver may spend this many steps before its first decrease, and at least this many jobs.
_INITIAL_BUDGET, _LEAST_INITIAL_BUDGET = 3, 32
# Credit is capped at this many steps, so that a solver without progress soon stops.
_MOST_CREDIT = 8


class Decrease(NamedTuple):
    """One result has lowered the best values by this much."""

    own: float  # This is the decrease of its run's best value.
    on_incumbent: float  # This is the decrease of the incumbent's value.
    value: float


def initial_budget(step: float) -> float:
    return max(_INITIAL_BUDGET * step, _LEAST_INITIAL_BUDGET)


@dataclass
class RunTotals:
    """These totals cover one run, or one period of work of a solver that has no runs."""

    jobs: float = 0.0
    step: float = 0.0  # This is the longest step so far.
    total: float = 0.0
    on_incumbent: float = 0.0  # This part of the total decrease beat the incumbent.
    recent: float = 0.0  # This sum of decreases fades by 1 / e with each step.
    # This decrease would follow if the run went on as long again at its recent pace.
    to_come: float = math.inf
    value: float = math.inf  # The run has reached this value.
    level: float = math.inf  # This was the ES's median value at the first decrease.
    # The ES has since spent this many samples between value + total and value.
    es_samples: float = 0.0
    limit: float = 0.0  # The worth of the decreases is capped at this until the next one.

    def worth(self, decrease: float, es_speed: EsSpeed) -> float:
        """Return the jobs that the ES has spent on these values, and would need for the rest."""
        if not decrease:
            return 0.0
        covered = min(self.level, self.value + decrease) - max(es_speed.level, self.value)
        rest = decrease - covered if 0 < covered < math.inf else decrease
        return self.es_samples + es_speed.jobs_for(rest, self.to_come, self.value)


@dataclass
class Account:
    """A run is advanced the worth of its own progress, but paid only for beating the incumbent."""

    balance: float = 0.0  # This is the exploration share plus the pay of past runs, less all jobs.
    advance: float = 0.0
    totals: RunTotals = field(default_factory=RunTotals)
    is_working: bool = False

    @property
    def credit(self) -> float:
        return self.balance + self.advance

    @property
    def may_work(self) -> bool:
        return self.is_working or self.credit >= 0

    def charge(self, jobs: float, step: float, es_speed: EsSpeed) -> None:
        totals = self.totals
        self.is_working |= self.credit >= 0  # A replica may hear of a job only by its result.
        self.balance -= jobs
        totals.jobs, totals.step = totals.jobs + jobs, max(totals.step, step)
        totals.recent *= math.exp(-jobs / step)
        if self.is_working and self.credit <= -initial_budget(totals.step):
            self.is_working = False
            if self.advance == totals.limit:  # The solver has made no decrease for long.
                self.settle(es_speed)

    def earn(self, decrease: Decrease, step: float, is_run: bool) -> None:
        totals = self.totals
        totals.total += decrease.own
        totals.on_incumbent += decrease.on_incumbent
        totals.recent += decrease.own
        if is_run:
            totals.to_come = totals.recent * max(totals.jobs / step, 1.0)
        totals.value, totals.limit = decrease.value, _MOST_CREDIT * step - self.balance

    def review(self, es_speed: EsSpeed, samples: int = 0) -> None:
        """Update the advance after a decrease, or after ``samples`` have measured the ES."""
        totals = self.totals
        if not totals.total:
            return
        if totals.value < es_speed.level <= totals.value + totals.total:
            totals.es_samples += samples
        totals.level = es_speed.level if totals.level == math.inf else totals.level
        self.advance = min(totals.worth(totals.total, es_speed), totals.limit)
        if not self.is_working and es_speed.level < totals.value:
            self.settle(es_speed)  # The ES has got further by itself.

    def settle(self, es_speed: EsSpeed) -> None:
        """End the run. Credit its improvement of the best value, up to the initial budget."""
        totals = self.totals
        pay = min(self.advance, totals.worth(totals.on_incumbent, es_speed))
        self.balance = min(self.balance + pay, initial_budget(totals.step))
        self.advance, self.totals, self.is_working = 0.0, RunTotals(), False
