"""A strand's time, in jobs: one worker for one job length."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from .speed import EsSpeed

_STAKE, _LEAST_STAKE = 3, 32  # steps, and jobs: what a strand may spend before it has gained
_MOST_CREDIT = 8  # steps; so a strand that has stopped gaining is soon stopped


class Decrease(NamedTuple):
    """What one result has brought."""

    own: float  # on the best of its run
    on_record: float  # on the incumbent
    value: float


def stake(step: float) -> float:
    return max(_STAKE * step, _LEAST_STAKE)


@dataclass
class RunTotals:
    """Of one run, or of one spell of a strand that has no runs."""

    jobs: float = 0.0
    step: float = 0.0  # its longest
    total: float = 0.0
    on_record: float = 0.0  # the part that beat the incumbent
    recent: float = 0.0  # fades by 1 / e with each step
    to_come: float = math.inf  # if a run went on as long again at its recent pace
    value: float = math.inf  # that it has reached
    level: float = math.inf  # the rule's, at the first gain
    chase: float = 0.0  # the samples that the rule has since spent between value + total and value
    limit: float = 0.0  # of what they are worth, until the next gain

    def worth(self, gain: float, rule: EsSpeed) -> float:
        """What the rule has spent on the same ground, and what it would need for the rest."""
        if not gain:
            return 0.0
        covered = min(self.level, self.value + gain) - max(rule.level, self.value)
        rest = gain - covered if 0 < covered < math.inf else gain
        return self.chase + rule.jobs_for(rest, self.to_come, self.value)


@dataclass
class Account:
    """A run is advanced the worth of its own progress. At its end, only its records count."""

    balance: float = 0.0  # the allowance and the pay of past runs, less all jobs
    advance: float = 0.0
    gains: RunTotals = field(default_factory=RunTotals)
    is_working: bool = False

    @property
    def credit(self) -> float:
        return self.balance + self.advance

    @property
    def may_work(self) -> bool:
        return self.is_working or self.credit >= 0

    def charge(self, jobs: float, step: float, rule: EsSpeed) -> None:
        gains = self.gains
        self.is_working |= self.credit >= 0  # a replica may hear of a job only by its result
        self.balance -= jobs
        gains.jobs, gains.step = gains.jobs + jobs, max(gains.step, step)
        gains.recent *= math.exp(-jobs / step)
        if self.is_working and self.credit <= -stake(gains.step):
            self.is_working = False
            if self.advance == gains.limit:  # it has not gained for long
                self.settle(rule)

    def earn(self, gain: Decrease, step: float, is_run: bool) -> None:
        gains = self.gains
        gains.total, gains.on_record = gains.total + gain.own, gains.on_record + gain.on_record
        gains.recent += gain.own
        if is_run:
            gains.to_come = gains.recent * max(gains.jobs / step, 1.0)
        gains.value, gains.limit = gain.value, _MOST_CREDIT * step - self.balance

    def review(self, rule: EsSpeed, samples: int = 0) -> None:
        """After a gain, and after each block of ``samples`` that measures the rule's speed."""
        gains = self.gains
        if not gains.total:
            return
        if gains.value < rule.level <= gains.value + gains.total:
            gains.chase += samples
        gains.level = rule.level if gains.level == math.inf else gains.level
        self.advance = min(gains.worth(gains.total, rule), gains.limit)
        if not self.is_working and rule.level < gains.value:  # the rule has got further by itself
            self.settle(rule)

    def settle(self, rule: EsSpeed) -> None:
        """A stake at most is saved up."""
        gains = self.gains
        pay = min(self.advance, gains.worth(gains.on_record, rule))
        self.balance = min(self.balance + pay, stake(gains.step))
        self.advance, self.gains, self.is_working = 0.0, RunTotals(), False
