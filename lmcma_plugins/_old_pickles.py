"""A pickle names its classes by their modules, some of which have moved since it was written."""

from __future__ import annotations

import sys
from types import ModuleType
from typing import Any

from .baseline import LMCMA
from .core import Best, Candidate, SumOfSquares, residuals, storage
from .optimizer import AsyncLMCMA

_MOVED: dict[str, dict[str, Any]] = {
    "core.optimizer": {"AsyncLMCMA": AsyncLMCMA},
    "core.generational": {"LMCMA": LMCMA},
    "core.candidate": {
        "Best": Best,
        "Candidate": Candidate,
        "_unpickle": storage.unpickle_candidate,
    },
    "core.residuals": {"SumOfSquares": SumOfSquares, "weighted": residuals.weighted},
}


def register_modules() -> None:
    for path, names in _MOVED.items():
        module = ModuleType(f"{__package__}.{path}")
        vars(module).update(names)
        sys.modules[module.__name__] = module
