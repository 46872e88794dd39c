"""The constants of the default search, apart from its state. Ablations vary them."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    mirrored: bool = True
    window_per_worker: float = 0.35
    step_rate: float = 2.0
    length_weight: float = 0.4
    diagonal_rate: float = 0.3
    diagonal_path_rate: float = 0.02
    rank_rate: float = 0.8
    path_rate: float = 0.1
    dense_below: float = 3.0  # in units of L
    dense_speed_up: float = 2.0  # of the two rates above
