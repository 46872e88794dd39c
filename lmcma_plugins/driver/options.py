"""The entries hand their arguments to `launch` as one typed record."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.request import ProfileRequest
from ..core import Value, checks, storage
from .problem.losses import Loss
from .result import FitResult, ParetoResult, Result

R = TypeVar("R", bound=Result | FitResult | ParetoResult)

_DEFAULT_BATCH = 32  # about the window, so that a batch costs few extra evaluations


class Cap(int):
    """A cap is a ``max_evaluations`` that need not be spent: the run ends when it has converged."""


@dataclass(frozen=True, kw_only=True)
class RunOptions(Generic[R]):
    """These are the arguments of `minimize`, as the user gave them.

    None has a default here, so that mypy finds an entry that forgets to pass one on.
    """

    f: Callable[..., Any]
    x0: ArrayLike | None
    sigma0: ArrayLike | None
    args: Any
    bounds: Any
    integrality: ArrayLike | None
    log_scale: ArrayLike | None
    constraints: Any
    equality_tolerance: float
    stochastic: bool
    vectorized: bool
    batch_size: int | None
    workers: int | None
    executor: Any
    max_evaluations: float | None
    target: ArrayLike | None
    xtol: float | None
    ftol: float | None
    timeout: float | None
    evaluation_timeout: float | None
    seed: int | np.random.Generator | None
    progress: bool
    callback: Callable[[R], object] | None
    checkpoint: storage.PathLike | None
    on_error: str
    preset: Literal["default", "ranks", "paper"]
    window: int | None
    log: storage.PathLike | None
    names: Sequence[str] | None
    evaluated: Any
    loss: Loss | None  # if f returns residuals
    profile: ProfileRequest | None
    has_several: bool  # objectives

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be callable, got {checks.show(self.f)}")
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be callable, got {checks.show(self.callback)}")

    @property
    def has_budget(self) -> bool:
        """A budget is a number of evaluations that the user wants spent."""
        return self.max_evaluations is not None and not isinstance(self.max_evaluations, Cap)

    @property
    def limit_message(self) -> str:
        """The message at the last evaluation names the argument that the user has passed."""
        if not isinstance(self.max_evaluations, Cap):
            return "reached max_evaluations"
        return "reached maxfev" if self.loss is None else "reached max_nfev"

    def checked_target(self) -> Value | None:
        if self.target is None:
            return None
        target = (
            checks.objective_values("target", self.target, 0)
            if self.has_several
            else checks.real("target", self.target)
        )
        if np.isnan(target).any():
            raise ValueError(f"target must be a number, got {target}")
        return target

    def checked_batch_size(self) -> int:
        batch = checks.optional_integer("batch_size", self.batch_size, 1)
        if checks.flag("vectorized", self.vectorized):
            return batch or _DEFAULT_BATCH
        if batch is not None:
            raise ValueError(f"batch_size needs vectorized=True, got {batch} without it")
        return 1

    def checked_tolerances(self) -> dict[str, float]:
        given = {"xtol": self.xtol, "ftol": self.ftol}
        return {name: checks.positive(name, v) for name, v in given.items() if v is not None}

    def checked_paths(self) -> tuple[Path | None, Path | None]:
        """Return the paths of the checkpoint and of the log."""
        checkpoint, log = (
            None if path is None else storage.checked_path(name, path)
            for name, path in (("checkpoint", self.checkpoint), ("log", self.log))
        )
        if log and (log.is_dir() or (checkpoint and log.resolve() == checkpoint.resolve())):
            raise ValueError(f"log must be a file of its own, got {str(log)!r}")
        return checkpoint, log


def checked_seconds(name: str, value: float | None) -> float:
    is_endless = value is None or checks.real(name, value) == math.inf
    return math.inf if is_endless else checks.positive(name, value)
