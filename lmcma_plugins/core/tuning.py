"""The constants of the default search, apart from its state. Ablations vary them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    mirrored: bool = True
    parent_share: float = 0.7
    window_per_worker: float = 0.35
    step_rate: float = 1.85
    length_weight: float = 0.55
    diagonal_rate: float = 0.3
    diagonal_path_rate: float = 0.025
    rank_rate: float = 1.1
    path_rate: float = 0.09
    fade_rate: float = 0.12
    dense_below: float = 3.0  # in units of L
    dense_speed_up: float = 1.7  # of rank_rate and path_rate
