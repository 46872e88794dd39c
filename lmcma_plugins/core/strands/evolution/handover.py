"""What the descent's end tells the first epoch: to take over from it, or to look further afield."""

from __future__ import annotations

import math

from ...results.answer import Evaluation
from ...results.results import Result, Results
from ...stored import stored
from ...types import Array
from .ageing import AgeingRule
from .draw import Draw
from .window import GROWTH

_STRIDE_MEMORY = 0.8  # for each gain; the last moves before a kink are too short to go by
_MOST_GROWTH = 4.0  # of the window, however much the budget affords
_EPOCH = 100  # horizons that an epoch takes to converge
_CHOSEN = 0.003  # of the first steps: a wider window no longer leads to another optimum


@stored("handover", "point stride")
class Handover:
    def __init__(self) -> None:
        self.point: Array | None = None  # of the incumbent
        self.stride = 0.0  # of its recent moves in first steps, unless a sample made the last

    def observe(self, rule: AgeingRule, result: Result, results: Results) -> None:
        """Later epochs are there to look elsewhere, and a front's subproblems are too short."""
        best, now = results.incumbent, results.evaluations
        if rule.epoch or best is None or results.front is not None:
            return
        if results.improved_at == now:
            self._follow(result, rule)
        if results.stuck_at == now and rule.tuning.takeover and not results.noise.noisy:
            self._take_over(rule, best, results.noise.spread)
        elif results.optimum_at == now and rule.tuning.wider_after_optimum:
            _widen(rule, results)

    def _follow(self, result: Result, rule: AgeingRule) -> None:
        last, proposal, self.point = self.point, result.proposal, result.proposal.point
        if isinstance(proposal, Draw):
            self.stride = 0.0
        elif result.is_gain and last is not None and not proposal.is_twin:
            move = math.hypot(*(self.point - last) / rule.scales.first) / math.sqrt(last.size)
            self.stride = max(move, _STRIDE_MEMORY * self.stride)

    def _take_over(self, rule: AgeingRule, best: Evaluation, spread: float) -> None:
        """A kink or a step is no optimum. A lead within the samples' spread saves them no time."""
        tier, value = rule.record
        if self.stride and best.score < (tier, value - spread):
            rule.grow_window(1.0)
            rule.settle_on(best.point, best.score, min(self.stride, rule.relative_sigma))


def _widen(rule: AgeingRule, results: Results) -> None:
    """The descent is quicker in any smooth basin, so samples can only gain by finding another."""
    is_discrete = not results.space.has_only_floats  # those they must still solve
    if is_discrete or not rule.window.restarts or rule.relative_sigma < _CHOSEN:
        return
    first = rule.window.size(rule.dimension, 0, rule.tuning)
    affordable = (results.left / _EPOCH - rule.dimension) / first
    rule.grow_window(GROWTH if affordable == math.inf else min(max(affordable, 1.0), _MOST_GROWTH))
