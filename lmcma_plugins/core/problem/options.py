"""Every front end shares these options, and ablations vary these switches."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ..es.constants import AgeingConstants
from . import checks
from .types import Plain

PRESETS = ("default", "ranks", "paper")


@dataclass(frozen=True)
class Tuning(AgeingConstants):
    """Each switch turns off one thing that the default preset adds to the ageing rule."""

    without: tuple[str, ...] = ()  # The solvers with these names are left out.
    fresh_starts: bool = True
    lagrangian: bool = True
    paced_by_noise: bool = True
    averaging: bool = True
    hessians: bool = True
    partial_steps: bool = True
    takeover: bool = True
    jump_memory: bool = True
    merging: bool = True


_TUNING: ContextVar[Tuning | None] = ContextVar("tuning", default=None)


@contextmanager
def tuned(tuning: Tuning) -> Iterator[None]:
    """Give this tuning to every search that the thread begins meanwhile, in any front end."""
    token = _TUNING.set(tuning)
    try:
        yield
    finally:
        _TUNING.reset(token)


@dataclass(frozen=True)
class Options:
    """The options are checked once, here. `AsyncLMCMA` documents their meaning."""

    preset: str = "default"
    workers: int | None = None
    window: int | None = None
    restarts: bool = True
    budget: int | None = None
    evaluate_x0: bool = False
    stochastic: bool = False
    tuning: Tuning = field(default_factory=lambda: _TUNING.get() or Tuning())

    def __post_init__(self) -> None:
        checked = {
            "preset": checks.one_of("preset", self.preset, PRESETS),
            "workers": checks.optional_integer("workers", self.workers, 1),
            "window": checks.optional_integer("window", self.window, 4),
            "restarts": checks.flag("restarts", self.restarts),
            "budget": checks.optional_count("budget", self.budget),
            "evaluate_x0": checks.flag("evaluate_x0", self.evaluate_x0),
            "stochastic": checks.flag("stochastic", self.stochastic),
        }
        vars(self).update(checked)
        if self.preset == "paper" and self.window is not None:
            raise ValueError(f"window must be None with preset='paper', got {self.window}")

    @property
    def uses_values(self) -> bool:
        """This is true if the search looks at more than the order of the results."""
        return self.preset == "default"

    def to_record(self) -> Plain:
        return {name: value for name, value in vars(self).items() if name != "tuning"}
