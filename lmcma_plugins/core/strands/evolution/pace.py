"""How the default preset fits the ageing rule to constraints, noise, optima and the descent."""

from __future__ import annotations

from ...results.results import Results
from ...results.scores import Outcome
from ...stored import stored
from ...types import Score
from .ageing import AgeingRule
from .handover import Handover
from .noise import NoisePace
from .prices import Prices
from .restarts import RestartPace
from .stagnation import Stagnation

_SIGNIFICANT_NOISE = 0.15  # of what differs between samples: below it, the best point is the best
_WORKERS_MEMORY = 0.25  # for each review
_SHORTEST_SEGMENT = 16  # values that a median can be taken of


@stored("pace", "values noise restarts stagnation handover uses_prices prices")
class Pace:
    def __init__(self, uses_prices: bool) -> None:
        self.values: list[float] = []  # of samples, since the last review
        self.noise = NoisePace()
        self.restarts = RestartPace()
        self.stagnation = Stagnation()
        self.handover = Handover()
        self.uses_prices = uses_prices
        self.prices: Prices | None = None

    def priced(self, outcome: Outcome) -> Score:
        """The score that the rule ranks by."""
        if outcome.constraints is None or not self.uses_prices or outcome.numbers is None:
            return outcome.score
        if self.prices is None or self.prices.prices.size != outcome.constraints.size:
            self.prices = Prices(outcome.constraints.size)
        return self.prices.score(outcome.value, outcome.constraints)

    def after_sample(self, rule: AgeingRule, outcome: Outcome, results: Results) -> None:
        """Its value is finite."""
        self.values.append(outcome.value)
        if len(self.values) >= max(rule.archive.size, _SHORTEST_SEGMENT):
            self._review(rule, results)
        if self.uses_prices and self.prices is not None and outcome.constraints is not None:
            block = max(rule.unit, rule.archive.size // 2)
            self.prices.observe(outcome.value, outcome.constraints, block, rule.horizon)

    def _review(self, rule: AgeingRule, results: Results) -> None:
        values, self.values, average = self.values, [], results.average
        rule.window.workers += _WORKERS_MEMORY * (results.workers.average - rule.window.workers)
        self.restarts.review(rule, results, is_priced=self.prices is not None)
        if (
            results.incumbent is not None
            and results.space.continuous.size
            and not rule.window.is_local
        ):
            results.samples.stagnant = self.stagnation.review(rule, results.incumbent.score)
        share = results.noise.noise_share
        if (average.has_begun or share > _SIGNIFICANT_NOISE) and rule.tuning.averaging:
            average.add_segment(values, rule.epoch, rule.archive.mean(), rule.log_sigma, share)
