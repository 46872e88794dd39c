"""The options that every front end shares, checked once."""

from __future__ import annotations

from dataclasses import dataclass, field

from . import checks
from .stored import stored
from .tuning import Tuning, current_tuning

PRESETS = ("default", "ranks", "paper")


@stored("options", "preset workers window restarts budget evaluate_x0 stochastic tuning")
@dataclass(frozen=True)
class Options:
    """See `AsyncLMCMA` for their meaning."""

    preset: str = "default"
    workers: int | None = None
    window: int | None = None
    restarts: bool = True
    budget: int | None = None
    evaluate_x0: bool = False
    stochastic: bool = False
    tuning: Tuning = field(default_factory=current_tuning)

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
        """Whether the search looks at more than the order of results."""
        return self.preset == "default"
