"""These constants of the ageing rule are the ones that ablations vary."""

from __future__ import annotations

from dataclasses import dataclass, replace

_RANKS_WINDOW_PER_WORKER = 0.35


@dataclass(frozen=True)
class AgeingConstants:
    mirrored: bool = True  # A mirrored pair cancels the slope, which leaves the curvature.
    parent_share: float = 0.7  # More than half of the window are parents, to average out noise.
    first_parent_share: float = 0.85  # This share holds until the window first grows.
    window_per_worker: float = 0.7  # More workers then buy a better mean.
    extrapolation: float = 3.5  # The mean goes this far ahead when most results are late.
    step_rate: float = 1.85  # This is the learning rate of ln sigma for each horizon.
    step_damping: bool = True  # That rate is damped by the delays of the workers and the window.
    length_weight: float = 0.55  # A step's length has this weight beside its alignment.
    # Each of the next five learning rates is divided by the degrees of freedom that it learns.
    diagonal_rate: float = 0.3
    diagonal_path_rate: float = 0.025
    rank_rate: float = 1.1
    path_rate: float = 0.09
    fade_rate: float = 0.12
    dense_below: float = 3.0  # Up to n = 3 L, all n axes cost no more than L axes do.
    dense_speed_up: float = 1.7  # With all n axes, this multiplies rank_rate and path_rate.

    def for_ranks(self) -> AgeingConstants:
        """Return the constants of the preset "ranks", which does not adapt to late results."""
        return replace(
            self,
            first_parent_share=self.parent_share,
            window_per_worker=min(self.window_per_worker, _RANKS_WINDOW_PER_WORKER),
            extrapolation=0.0,
            step_damping=False,
        )
