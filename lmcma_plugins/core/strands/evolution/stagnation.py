"""Whether the rule crawls, or gains nothing by its restarts."""

from __future__ import annotations

import math

from ...results.results import COMMITTED
from ...stored import stored
from ...types import WORST, Score
from .ageing import AgeingRule

_WATCH = 50  # horizons over which the pace is taken
_SLOW = 0.015  # of ln sigma a horizon; a bowl has ten times that, and a pyramid a little more
_NOTABLE = 0.05  # of the value: an epoch that gains this much does not crawl, however slow
_SAME = 1e-6  # of the value
_FUTILE_EPOCHS = 2  # in a row, which have set no record


@stored("stagnation", "epoch record earlier futile mark crawls")
class Stagnation:
    def __init__(self) -> None:
        self.epoch = 0
        self.record = WORST  # of that epoch
        self.earlier = WORST  # the incumbent, before the epoch chose its optimum
        self.futile = 0  # epochs in a row
        self.mark = (0, math.inf, math.inf)  # results, ln sigma and the record's value back then
        self.crawls = False

    def review(self, rule: AgeingRule, incumbent: Score) -> bool:
        if rule.epoch != self.epoch:
            self._end_epoch(incumbent)
        self.epoch, self.record = rule.epoch, rule.record
        if rule.relative_sigma >= COMMITTED:
            self.earlier = incumbent
        then, log_sigma, earlier = self.mark
        horizons, value = (rule.results - then) / rule.horizon, rule.record[1]
        if horizons >= _WATCH or log_sigma >= math.log(COMMITTED):
            self.mark = rule.results, rule.log_sigma, value
            self.crawls = (
                log_sigma < math.log(COMMITTED)
                and log_sigma - rule.log_sigma < _SLOW * horizons
                and abs(earlier - value) < _NOTABLE * abs(value)
            )
        return self.crawls or self.futile >= _FUTILE_EPOCHS

    def _end_epoch(self, incumbent: Score) -> None:
        if math.isclose(self.record[1], self.earlier[1], rel_tol=_SAME):
            self.futile = _FUTILE_EPOCHS
        elif self.record <= incumbent or math.isclose(self.record[1], incumbent[1], rel_tol=_SAME):
            self.futile = 0
        else:
            self.futile += 1
        self.mark = (0, math.inf, math.inf)
