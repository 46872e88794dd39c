"""What the default preset makes the ageing rule do about constraints, noise and the budget."""

from __future__ import annotations

from ..evolution.ageing import AgeingRule
from ..evolution.rule import Rule
from ..results.judge import Judge
from ..results.scores import Outcome
from ..tuning import Tuning
from .budget import BudgetPace
from .noise import NoisePace
from .relief import Relief
from .scene import Scene

_SIGNIFICANT_NOISE = 0.15  # of what differs between samples: below it, the best point is the best
_SHORTEST_SEGMENT = 16  # values that a median can be taken of


class Pace:
    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.values: list[float] = []
        self.noise = NoisePace()
        self.budget = BudgetPace()
        self.relief = Relief()

    def collect(self, values: list[float], rule: Rule) -> bool:
        """Take in finite values of samples. Return whether a `review` is due."""
        self.values += values
        return len(self.values) >= max(rule.archive.size, _SHORTEST_SEGMENT)

    def review(self, scene: Scene) -> None:
        """Act on a window's worth of values."""
        rule, judge = scene.rule, scene.judge
        values, self.values, average = self.values, [], judge.average
        if isinstance(rule, AgeingRule) and self.tuning.paced_by_budget:
            self.budget.review(rule, judge, scene.left)
        if isinstance(rule, AgeingRule) and self.tuning.population and scene.space.continuous.size:
            self.relief.review(rule, scene)
        share = judge.gauge.noise_share
        if (average.has_begun or share > _SIGNIFICANT_NOISE) and self.tuning.averaging:
            average.add_segment(values, rule.epoch, rule.archive.mean(), rule.log_sigma, share)

    def adjust_prices(self, rule: Rule, judge: Judge, outcome: Outcome) -> None:
        prices = judge.prices if judge.uses_prices else None
        if prices is not None and outcome.constraints is not None and isinstance(rule, AgeingRule):
            block = max(rule.unit, rule.archive.size // 2)
            prices.observe(outcome.value, outcome.constraints, block, rule.horizon)

    def after_repeat(self, rule: Rule, judge: Judge, noise_share: float) -> None:
        if isinstance(rule, AgeingRule) and self.tuning.paced_by_noise:
            self.noise.review(rule, judge.gauge, noise_share)
