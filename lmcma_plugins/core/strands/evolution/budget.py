"""Epochs that end when they have nothing more to give, and whose windows fit the budget."""

from __future__ import annotations

import math

from ...results.results import Results
from ...stored import stored
from .ageing import AgeingRule
from .window import GROWTH

_YOUNG = 5  # horizons in which an epoch is not judged
COARSE, _FINE = 0.03, 1e-4  # of the first steps: an optimum is chosen, and then only polished
_HOPELESS = 1e-3  # the spread of values over their distance from the record
_PATIENCE = 100  # times its cost so far, in which an epoch at its pace must reach the record
_FUTILE = 1e-2  # what the rest of the budget would gain, over the gain since steps were coarse
_FINISH = 1.5  # an epoch's cost, at the least, over that of its way down to coarse steps
_POLISHING = 0.03  # of the first steps
_COST_POWER = 0.7  # an epoch's cost grows about with this power of its window
_FREE_WINDOW = 1.4  # for each result in flight: a narrower one makes an epoch no cheaper
_RESERVE = 0.8  # of the rest of the budget is planned, since costs vary
_LAST_GROWTH = 10  # with less room than for this, two more epochs would both be narrow


@stored("budget pace", "epoch coarse_level unit_cost mark recent_mark")
class BudgetPace:
    def __init__(self) -> None:
        self.epoch = -1
        self.coarse_level = math.nan
        self.unit_cost = 0.0  # of the last way down to coarse steps, for a window of one
        self.mark = (0, 0.0, math.nan)  # its cost, ln sigma and level, at about half the cost
        self.recent_mark = (0, math.nan)  # its cost and level, a few horizons ago

    def review(self, rule: AgeingRule, results: Results, is_priced: bool) -> None:
        left = results.left
        window, noise = rule.window, results.noise
        cost = rule.results - window.began
        if rule.epoch != self.epoch:
            self.epoch, self.coarse_level, self.mark = rule.epoch, math.nan, (0, 0.0, math.nan)
            self.recent_mark = (0, math.nan)
            self._polish_if_late(rule, results, left)
        if cost < _YOUNG * rule.horizon or not (window.restarts and noise.recent and left > 0):
            return
        affordable = (_RESERVE * left / cost) ** (1 / _COST_POWER)
        growth = affordable if affordable < _LAST_GROWTH else GROWTH
        own_size = window.size(rule.dimension, 0, rule.tuning)
        window.next_growth = growth * max(_free_window(rule) / own_size, 1)
        if rule.relative_sigma < COARSE and not is_priced:  # values alone mislead there
            level = min(noise.recent)
            if math.isnan(self.coarse_level):
                self.coarse_level, self.unit_cost = level, cost / _relative_cost(rule)
            window.given_up |= self._is_hopeless(rule, results, cost, level, left)
            window.given_up |= self._crawls(rule, cost, level, left)

    def _polish_if_late(self, rule: AgeingRule, results: Results, left: float) -> None:
        """An epoch that could not even choose an optimum searches around the best one instead."""
        need = _FINISH * self.unit_cost * _relative_cost(rule)
        if 0 < left < need and results.incumbent and not results.noise.noisy:
            rule.settle_on(results.incumbent.point, results.incumbent.score, _POLISHING)

    def _is_hopeless(
        self, rule: AgeingRule, results: Results, cost: int, level: float, left: float
    ) -> bool:
        """Whether it closes in on a worse optimum than the record, and is not in a long valley."""
        then, earlier = self.recent_mark
        if cost - then < 2 * rule.horizon:
            return False
        self.recent_mark, gap = (cost, level), level - results.record
        prospect = (earlier - level) * min(left, _PATIENCE * cost) / (cost - then)
        return results.noise.spread < _HOPELESS * gap < math.inf and 0 <= prospect < gap

    def _crawls(self, rule: AgeingRule, cost: int, level: float, left: float) -> bool:
        """Whether tiny steps neither converge nor lead anywhere within the budget."""
        then, log_sigma, earlier = self.mark
        if cost < 1.5 * then:
            return False
        self.mark = cost, rule.log_sigma, level
        is_steady = rule.relative_sigma < _FINE and log_sigma - rule.log_sigma < 1
        return is_steady and (earlier - level) * left / (cost - then) < _FUTILE * (
            self.coarse_level - level
        )


def _free_window(rule: AgeingRule) -> float:
    return _FREE_WINDOW * rule.in_flight if rule.tuning.restarts_follow_workers else 0.0


def _relative_cost(rule: AgeingRule) -> float:
    """Of the present epoch, against one with a window of one."""
    return math.pow(max(rule.archive.size, _free_window(rule)), _COST_POWER)
