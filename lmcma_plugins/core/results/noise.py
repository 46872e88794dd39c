"""Whether results depend on the point alone. Now and then a sample is evaluated again to see."""

from __future__ import annotations

import math

from ..proposal import Proposal, Repeat
from ..stored import stored
from ..types import Array, Picks
from .outcome import Outcome

RECENT = 32  # values that a repeat is compared with
_FIRST_GAP, _LONGEST_GAP = 8, 512  # samples between repeats, which doubles while they agree
_LEAST_NOISY_GAP, _MOST_NOISY_GAP = 24, 72
_SUSPICIOUS = 1e-6  # of the spread: more than the nudge of a repeat explains
_NOISE_MEMORY = 0.1
_LONGEST_FAILURE_GAP = 16  # failures between repeats
_FAILURE_MEMORY, _REPEAT_MEMORY = 0.05, 0.15
_BY_CHANCE = 0.25  # of the samples' rate of failure: if good points fail so often, none is to blame


@stored(
    "noise estimate",
    "measures_noise recent sample gap countdown suspicious noisy noise_share last_share repeats "
    "failure_gap failure_countdown failure_rate chance_rate",
)
class NoiseEstimate:
    def __init__(self, measures_noise: bool) -> None:
        self.measures_noise = measures_noise
        self.recent: list[float] = []
        self.sample: tuple[Array, Picks, float] | None = None  # the last that gave a value
        self.gap = self.countdown = _FIRST_GAP
        self.suspicious = False  # a nudged repeat differed, so the next is an exact one
        self.noisy = False  # an exact repeat has differed
        self.noise_share = 0.0  # from 0 for exact values to 1 where noise is all that differs
        self.last_share = 0.0  # in the newest repeat alone
        self.repeats = 0  # that the share is made of
        self.failure_gap = self.failure_countdown = 2
        self.failure_rate = self.chance_rate = 0.0

    @property
    def spread(self) -> float:
        """Between the quartiles of recent values."""
        ranked = sorted(self.recent)
        return ranked[3 * len(ranked) // 4] - ranked[len(ranked) // 4] if ranked else 0.0

    @property
    def blames_points(self) -> bool:
        return self.chance_rate <= _BY_CHANCE * max(self.failure_rate, _FAILURE_MEMORY)

    @property
    def due(self) -> bool:
        return self.countdown <= 0 or self.failure_countdown <= 0

    def expect(self, proposal: Proposal) -> None:
        if isinstance(proposal, Repeat) and not math.isnan(proposal.first_value):
            self.countdown, self.failure_countdown = self.gap, self.failure_gap

    def observe(self, proposal: Proposal, picks: Picks, outcome: Outcome) -> None:
        if proposal.is_sample and outcome.finite:
            self.sample = proposal.point, picks, outcome.value
            self.recent.append(outcome.value)
            del self.recent[:-RECENT]
            self.countdown -= self.measures_noise and not proposal.is_paired
            self.failure_rate *= 1 - _FAILURE_MEMORY
        elif isinstance(proposal, Repeat):
            if not math.isnan(proposal.first_value):
                self._compare(proposal.first_value, outcome, bool(proposal.is_exact))
            elif not outcome.failed:  # the failure was chance; a second one would prove nothing
                self.chance_rate = max(self.chance_rate, 0.5)
        elif outcome.failed:
            self.failure_rate += proposal.is_sample * _FAILURE_MEMORY * (1 - self.failure_rate)
            self.failure_countdown -= (
                proposal.is_sample or proposal.is_difference or proposal.is_smooth
            )
        elif proposal.is_start and outcome.finite and self.sample is None:
            self.sample = proposal.point, picks, outcome.value

    def _compare(self, first: float, second: Outcome, exact: bool) -> None:
        self.chance_rate += _REPEAT_MEMORY * (second.failed - self.chance_rate)
        self.failure_gap = min(self.failure_gap + 1, _LONGEST_FAILURE_GAP)
        if not (second.finite and self.measures_noise):
            return
        difference = abs(second.value - first)
        self.noisy |= exact and difference > 0
        # A replica may hear of a repeat before the samples.
        self.suspicious = not exact and len(self.recent) > 1 and difference > self._nudge(first)
        if not self.noisy:
            self.gap = min(2 * self.gap, _LONGEST_GAP)
            self.countdown = min(self.countdown, 0 if self.suspicious else self.gap)
            return
        # Twice the share of recent values that lie closer to f(x) than a second evaluation of x.
        others = [abs(value - first) for value in self.recent if value != first]
        share = 2 * sum(other < difference for other in others) / max(len(others), 1)
        self.repeats, self.last_share = self.repeats + 1, share
        self.noise_share += max(_NOISE_MEMORY, 1 / self.repeats) * (share - self.noise_share)
        # The first repeats set the window. After that, the larger n, the slower the share changes.
        size = self.sample[0].size if self.sample else 0
        self.gap = max(min(self.repeats, size, _MOST_NOISY_GAP), _LEAST_NOISY_GAP)
        self.countdown = min(self.countdown, self.gap)

    def _nudge(self, value: float) -> float:
        """The most that a nudge explains. After a restart, the spread is still of shorter steps."""
        median = sorted(self.recent)[len(self.recent) // 2]
        return _SUSPICIOUS * max(self.spread, abs(value - median))

    def assume_noise(self) -> None:
        self.noisy, self.noise_share, self.gap = self.measures_noise, 0.5, _LEAST_NOISY_GAP

    def forget_points(self) -> None:
        self.sample, self.recent = None, []
