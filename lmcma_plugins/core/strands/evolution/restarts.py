"""Epochs that end when they have nothing more to give, and the restarts that follow them."""

from __future__ import annotations

import math

from ...proposal import scatter
from ...results.results import COMMITTED, Results
from ...stored import stored
from .ageing import AgeingRule
from .window import GROWTH

_YOUNG = 5  # horizons in which an epoch is not judged
_HOPELESS = 1e-3  # the spread of values over their distance from the record
_PATIENCE = 100  # times its cost so far, in which an epoch at its pace must reach the record
_ROUNDING = 1e-13  # of the values: a smaller spread ranks them by chance
_FREE_WINDOW = 1.4  # for each result in flight: a narrower one makes an epoch no cheaper
_SHORTEST, _LONGEST = 0.03, 0.3  # first steps of a local epoch; the gaps between optima are unknown


@stored("restart pace", "epoch mark")
class RestartPace:
    def __init__(self) -> None:
        self.epoch = -1
        self.mark = (0, math.nan)  # its cost and level, a few horizons ago

    def review(self, rule: AgeingRule, results: Results, is_priced: bool) -> None:
        window, noise = rule.window, results.noise
        cost = rule.results - window.began
        if rule.epoch != self.epoch:
            self.epoch, self.mark = rule.epoch, (0, math.nan)
        if cost < _YOUNG * rule.horizon or not (window.restarts and noise.recent):
            return
        if not window.is_local:
            _plan_restarts(rule, results)
        # Among prices, values alone mislead.
        if rule.relative_sigma < COMMITTED and not is_priced and rule.tuning.early_restarts:
            level = min(noise.recent)
            window.given_up |= 0 < noise.spread < _ROUNDING * abs(level)
            window.given_up |= self._is_hopeless(rule, results, cost, level)

    def _is_hopeless(self, rule: AgeingRule, results: Results, cost: int, level: float) -> bool:
        """Whether it closes in on a worse optimum than the record, and is not in a long valley."""
        then, earlier = self.mark
        if cost - then < 2 * rule.horizon:
            return False
        self.mark, gap = (cost, level), level - results.record
        time = _PATIENCE * cost if results.left <= 0 else min(results.left, _PATIENCE * cost)
        prospect = (earlier - level) * time / (cost - then)
        return results.noise.spread < _HOPELESS * gap < math.inf and 0 <= prospect < gap


def _plan_restarts(rule: AgeingRule, results: Results) -> None:
    """A local epoch around the incumbent comes next, and then a wider one than this."""
    window, tuning, best = rule.window, rule.tuning, results.incumbent
    free = _FREE_WINDOW * rule.in_flight * tuning.restarts_follow_workers
    window.next_growth = GROWTH * max(free / window.size(rule.dimension, 0, tuning), 1)
    rule.local_start = None
    # Under noise the incumbent is luck, and near a confirmed one samples only find it again.
    if best and tuning.local_restarts and not (results.noise.noisy or results.is_confirmed):
        rule.local_start = best.point, _LONGEST * (_SHORTEST / _LONGEST) ** scatter(rule.epoch)
