"""The constants and switches that ablations vary. Every other constant stands with its part."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

from .stored import stored

_RANKS_WINDOW_PER_WORKER = 0.35


@stored(
    "tuning",
    "mirrored parent_share window_per_worker step_rate length_weight diagonal_rate "
    "diagonal_path_rate rank_rate path_rate fade_rate dense_below dense_speed_up without "
    "fresh_starts lagrangian paced_by_noise averaging "
    "hessians partial_steps takeover wider_after_optimum jump_memory first_parent_share "
    "merging extrapolation step_damping",
)
@dataclass(frozen=True)
class Tuning:
    mirrored: bool = True  # twins cancel the slope, which leaves curvature to be learned
    parent_share: float = 0.7  # of the window; more than half, to average out noise
    first_parent_share: float = 0.85  # until the window grows against other optima
    window_per_worker: float = 0.7  # more workers then buy a better mean
    extrapolation: float = 3.5  # of the mean, where results in flight far outnumber the window
    step_rate: float = 1.85  # of ln sigma, a horizon
    step_damping: bool = True  # by the delays of both the workers and the window
    length_weight: float = 0.55  # against the path's term
    # The next five are learning rates, over the degrees of freedom of what they learn.
    diagonal_rate: float = 0.3
    diagonal_path_rate: float = 0.025
    rank_rate: float = 1.1
    path_rate: float = 0.09
    fade_rate: float = 0.12
    dense_below: float = 3.0  # in units of L: up to there, n axes cost no more than L
    dense_speed_up: float = 1.7  # of rank_rate and path_rate
    # What the default preset adds to the rank-only search.
    without: tuple[str, ...] = ()  # the names of strands
    fresh_starts: bool = True
    lagrangian: bool = True
    paced_by_noise: bool = True
    averaging: bool = True
    hessians: bool = True
    partial_steps: bool = True
    takeover: bool = True
    wider_after_optimum: bool = True
    jump_memory: bool = True
    merging: bool = True

    def for_ranks(self) -> Tuning:
        """Without what the default preset changes in the rule."""
        return replace(
            self,
            first_parent_share=self.parent_share,
            window_per_worker=min(self.window_per_worker, _RANKS_WINDOW_PER_WORKER),
            extrapolation=0.0,
            step_damping=False,
        )


_TUNING: ContextVar[Tuning | None] = ContextVar("tuning", default=None)


def current_tuning() -> Tuning:
    return _TUNING.get() or Tuning()


@contextmanager
def tuned(tuning: Tuning) -> Iterator[None]:
    """For ablations: searches that this thread begins meanwhile have it, in any front end."""
    token = _TUNING.set(tuning)
    try:
        yield
    finally:
        _TUNING.reset(token)
