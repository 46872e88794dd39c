"""The default preset adapts the ageing rule to constraints and to noise."""

from __future__ import annotations

import math
from dataclasses import replace

from ...es.ageing import AgeingRule
from ...problem.evaluation import Outcome
from ...problem.options import Tuning
from ...problem.solver import Workers
from ...problem.types import Plain, Score, base_size
from ..noise import NoiseEstimate
from .average import Average, Segment
from .lagrangian import Lagrangian

_SIGNIFICANT_NOISE = 0.15  # Below this share of noise, the best sample is the best point.
_WORKERS_MEMORY = 0.25
_SHORTEST_SEGMENT = 16  # A median needs this many values.

_TOLERATED = 0.75  # The window widens above this share of noise, and narrows below it.
_WIDENING_RATE = 0.15  # One repeat is a crude measure, so it moves ln(window) only this much.
_WIDEST = 8.0  # With a wider window the mean lags, and averaging the answer helps more.
_CLEAN = 0.5  # Below this share of noise, the step size can be trusted.
_HARMLESS = 0.25  # Below this share of noise, a stall is real.
_EVIDENCE = 6  # Under pure noise, fewer repeats than this often look clean.
_MEMORY = 0.3  # Each repeat has this weight in the floor's averages.
# The floor is this multiple of the step that a bowl with today's spread of values would have had
# while values were clean, or at the start. Averaging undoes the jitter that long steps cause.
_CLEAN_FLOOR, _FIRST_FLOOR = 2.3, 0.5
_LIFT, _LIFT_ABOVE = 0.25, 0.6  # A repeat lifts sigma by _LIFT x (its share of noise - 0.6).
_STRUGGLING = 2.0  # The floor acts once the window is this many times as wide.
_SWELLING = 1.2  # If ln(spread) rises by more than this, the floor is too high.
_SMALL_SIGMA = 0.02  # Below this sigma / sigma0, other optima may matter more than noise.


class Adaptation:
    def __init__(self, tuning: Tuning) -> None:
        self.tuning = tuning
        self.values: list[float] = []  # The samples' values wait here for the next segment.
        self.average = Average()
        self.floor = SigmaFloor()
        self.repeats = 0  # This many repeats have been acted on.
        self.uses_lagrangian = tuning.lagrangian
        self.lagrangian: Lagrangian | None = None

    def score(self, outcome: Outcome) -> Score:
        """Return the score that the evolution strategy ranks by."""
        constraints = outcome.constraints
        if constraints is None or not self.uses_lagrangian or outcome.outputs is None:
            return outcome.score
        if self.lagrangian is None or self.lagrangian.multipliers.size != constraints.size:
            self.lagrangian = Lagrangian(constraints.size)
        return self.lagrangian.score(outcome.value, constraints)

    def after_sample(
        self, rule: AgeingRule, outcome: Outcome, noise: NoiseEstimate, workers: Workers
    ) -> None:
        """Take in a sample whose value is finite."""
        self.values.append(outcome.value)
        if len(self.values) >= _SHORTEST_SEGMENT and len(self.values) >= rule.window_size:
            self._end_segment(rule, noise, workers.average)
        if outcome.constraints is not None and self.uses_lagrangian and self.lagrangian:
            block = max(base_size(rule.initial_steps.size), rule.window_size // 2)
            self.lagrangian.observe(
                outcome.value, outcome.constraints, noise.constraint_noise, block, rule.horizon
            )

    def _end_segment(self, rule: AgeingRule, noise: NoiseEstimate, workers: float) -> None:
        values, self.values, window = self.values, [], rule.window
        # The window follows all workers, so that lending some to a solver does not narrow it.
        rule.set_window(
            replace(window, workers=window.workers + _WORKERS_MEMORY * (workers - window.workers))
        )
        is_wanted = self.average.has_begun or noise.noise_share > _SIGNIFICANT_NOISE
        if is_wanted and self.tuning.averaging:
            segment = Segment.of(values, rule, noise, self._present_luck(noise))
            self.average.add_segment(segment, rule.restart_index)

    def luck(self, noise: NoiseEstimate) -> float:
        """Return what the constraints' noise is worth by the Lagrange multipliers."""
        return self._present_luck(noise) if (least := self.average.least_luck) is None else least

    def _present_luck(self, noise: NoiseEstimate) -> float:
        return 0.0 if self.lagrangian is None else self.lagrangian.luck(noise.constraint_noise)

    def after_repeat(self, rule: AgeingRule, noise: NoiseEstimate) -> None:
        """Let the window and the step size follow the newest measure of the noise."""
        if self.repeats == noise.repeats or not self.tuning.paced_by_noise:
            return
        self.repeats = noise.repeats
        widening = rule.window.widening * math.exp(_WIDENING_RATE * (noise.last_share - _TOLERATED))
        widening = min(max(widening, 1.0), _WIDEST)
        postpones = noise.noise_share > _HARMLESS and rule.relative_sigma > _SMALL_SIGMA
        rule.set_window(replace(rule.window, widening=widening, postpones_restart=postpones))
        rule.scale_sigma(self.floor.lift(rule.log_sigma, noise, widening > _STRUGGLING))

    def forget_floor(self) -> None:
        self.floor, self.repeats = SigmaFloor(), 0

    def to_record(self) -> Plain:
        lagrangian = self.lagrangian and self.lagrangian.to_record()
        return {"average": self.average.to_record(), "lagrangian": lagrangian}

    def restore(self, record: Plain) -> None:
        self.average.restore(record["average"])
        self.lagrangian = record["lagrangian"] and Lagrangian.from_record(record["lagrangian"])


class SigmaFloor:
    """The floor is sigma_min = c sqrt(IQR(f)). Ranks alone shrink steps until noise drowns them."""

    def __init__(self) -> None:
        self.log_spread = math.nan  # This is a running average of ln IQR(f).
        self.least_log_spread = math.inf  # This is its least since values were last clean.
        self.log_coefficient = 0.0  # This is ln c.

    def lift(self, log_sigma: float, noise: NoiseEstimate, is_struggling: bool) -> float:
        """Update c after a repeat, and return what to add to ln sigma."""
        if not 0 < (spread := noise.spread) < math.inf:
            return 0.0
        if math.isnan(self.log_spread):
            self.log_spread = math.log(spread)
            self.log_coefficient = log_sigma - self.log_spread / 2 + math.log(_FIRST_FLOOR)
        self.log_spread += _MEMORY * (math.log(spread) - self.log_spread)
        self.least_log_spread = min(self.least_log_spread, self.log_spread)
        if noise.noise_share < _CLEAN and noise.repeats >= _EVIDENCE:
            wanted = log_sigma - self.log_spread / 2 + math.log(_CLEAN_FLOOR)
            self.log_coefficient += _MEMORY * (wanted - self.log_coefficient)
            self.least_log_spread = self.log_spread
        elif self.log_spread - self.least_log_spread > _SWELLING:
            # Noise that grows with the value would lift the floor, and the floor the value.
            self.log_coefficient -= _SWELLING
            self.least_log_spread = self.log_spread
        elif is_struggling:
            lack = min(self.log_coefficient + self.log_spread / 2, 0.0) - log_sigma
            return max(lack, 0.0) * _LIFT * (noise.last_share - _LIFT_ABOVE)
        return 0.0
