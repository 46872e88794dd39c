"""What the default preset adds to the ageing rule for constraints and noise."""

from __future__ import annotations

from ...results.average import Average
from ...results.outcome import Outcome
from ...results.view import View
from ...stored import stored
from ...types import Score
from .ageing import AgeingRule
from .lagrangian import Lagrangian
from .noise import NoisePace

_SIGNIFICANT_NOISE = 0.15  # of what differs between samples: below it, the best point is the best
_WORKERS_MEMORY = 0.25  # for each review
_SHORTEST_SEGMENT = 16  # values that a median can be taken of


@stored("pace", "values noise average uses_lagrangian lagrangian")
class Pace:
    def __init__(self, uses_lagrangian: bool) -> None:
        self.values: list[float] = []  # of samples, since the last review
        self.noise = NoisePace()
        self.average = Average()
        self.uses_lagrangian = uses_lagrangian
        self.lagrangian: Lagrangian | None = None

    def merit(self, outcome: Outcome) -> Score:
        """The score that the rule ranks by."""
        constraints = outcome.constraints
        if constraints is None or not self.uses_lagrangian or outcome.outputs is None:
            return outcome.score
        if self.lagrangian is None or self.lagrangian.multipliers.size != constraints.size:
            self.lagrangian = Lagrangian(constraints.size)
        return self.lagrangian.score(outcome.value, constraints)

    def after_sample(self, rule: AgeingRule, outcome: Outcome, results: View) -> None:
        """Its value is finite."""
        self.values.append(outcome.value)
        if len(self.values) >= rule.archive.size and len(self.values) >= _SHORTEST_SEGMENT:
            self._review(rule, results)
        if outcome.constraints is not None and self.uses_lagrangian and self.lagrangian:
            block = max(rule.unit, rule.archive.size // 2)
            self.lagrangian.observe(outcome.value, outcome.constraints, block, rule.horizon)

    def _review(self, rule: AgeingRule, results: View) -> None:
        values, self.values, share = self.values, [], results.noise.noise_share
        rule.window.workers += _WORKERS_MEMORY * (results.workers.average - rule.window.workers)
        if (self.average.has_begun or share > _SIGNIFICANT_NOISE) and rule.tuning.averaging:
            self.average.add_segment(values, rule.epoch, rule.archive.mean(), rule.log_sigma, share)
