"""The options that the core and both hosts share, checked once."""

from __future__ import annotations

from dataclasses import dataclass

from . import checks
from .ageing import AgeingRule
from .elitist import ElitistRule
from .rule import Rule, Scales
from .tuning import Tuning
from .types import Array

PRESETS = ("default", "paper")


@dataclass(frozen=True)
class Options:
    preset: str = "default"
    workers: int | None = None
    window: int | None = None
    restarts: bool = True

    def __post_init__(self) -> None:
        checks.one_of("preset", self.preset, PRESETS)
        checks.optional_integer("workers", self.workers, 1)
        checks.optional_integer("window", self.window, 4)
        checks.flag("restarts", self.restarts)
        if self.preset == "paper" and self.window is not None:
            raise ValueError(f"window must be None with preset='paper', got {self.window}")

    def rule(self, start: Array, scales: Scales, tuning: Tuning | None = None) -> Rule:
        workers = None if self.workers is None else int(self.workers)
        if self.preset == "paper":
            return ElitistRule(start, scales, workers)
        window = None if self.window is None else int(self.window)
        return AgeingRule(start, scales, workers, window, bool(self.restarts), tuning or Tuning())
