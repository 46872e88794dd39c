"""Under noise: a window that follows it, and steps that stay long enough to rise above it."""

from __future__ import annotations

import math

from ...results.noise import NoiseEstimate
from ...stored import stored
from .ageing import AgeingRule

_TOLERATED = 0.75  # share of noise above which the window grows, and below which it shrinks
_WIDENING_RATE = 0.15  # of ln window for each repeat, which is a crude measure by itself
_WIDEST = 8.0  # beyond it the mean lags, and averaging the answer gains more
_CLEAN = 0.5  # share of noise below which the step size can be trusted
_HARMLESS = 0.25  # and below which a stall is real: chance alone often gives a clean share
_EVIDENCE = 6  # repeats; under pure noise, fewer often look clean
_MEMORY = 0.3  # of the averages here, for each repeat
# The floor, over the step that a bowl of today's spread would have had in clean times, or at the
# start if there were none. Averaging undoes the jitter that long steps give the mean.
_CLEAN_FLOOR, _FIRST_FLOOR = 2.3, 0.5
_LIFT, _LIFT_ABOVE = 0.25, 0.6  # towards the floor for each repeat, while noise has this share
_STRUGGLING = 2.0  # widening at which the floor begins to act
_SWELLING = 1.2  # of ln spread under noise: more than chance, so the floor is too high
_SMALL_NOISE = 0.02  # at steps below this share of the first ones, other optima may matter more


@stored("noise pace", "repeats log_spread least_log_spread footing")
class NoisePace:
    """Ranks alone shrink the steps until noise drowns them, and there the search stands still."""

    def __init__(self) -> None:
        self.repeats = 0
        self.log_spread = math.nan  # of the values
        self.least_log_spread = math.inf  # since the last clean time
        self.footing = 0.0  # ln of the floor over the root of the spread

    def review(self, rule: AgeingRule, noise: NoiseEstimate) -> None:
        """Act on the newest repeat, once."""
        if self.repeats == noise.repeats:
            return
        window, share, self.repeats = rule.window, noise.last_share, noise.repeats
        widening = window.widening * math.exp(_WIDENING_RATE * (share - _TOLERATED))
        window.widening = min(max(widening, 1.0), _WIDEST)
        window.held = noise.noise_share > _HARMLESS and rule.relative_sigma > _SMALL_NOISE
        if not 0 < (spread := noise.spread) < math.inf:
            return
        if math.isnan(self.log_spread):
            self.log_spread = math.log(spread)
            self.footing = rule.log_sigma - self.log_spread / 2 + math.log(_FIRST_FLOOR)
        self.log_spread += _MEMORY * (math.log(spread) - self.log_spread)
        self.least_log_spread = min(self.least_log_spread, self.log_spread)
        if noise.noise_share < _CLEAN and noise.repeats >= _EVIDENCE:
            footing = rule.log_sigma - self.log_spread / 2 + math.log(_CLEAN_FLOOR)
            self.footing += _MEMORY * (footing - self.footing)
            self.least_log_spread = self.log_spread
        elif self.log_spread - self.least_log_spread > _SWELLING:
            # Noise that grows with the value would lift the floor, and the floor the value.
            self.footing -= _SWELLING
            self.least_log_spread = self.log_spread
        elif window.widening > _STRUGGLING:
            lack = min(self.footing + self.log_spread / 2, 0.0) - rule.log_sigma
            rule.log_sigma += max(lack, 0.0) * _LIFT * (share - _LIFT_ABOVE)
