"""The public ask/tell state machine."""

from __future__ import annotations

import math
import threading
import zlib
from typing import Any, ClassVar, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import checks, files, state
from .box import Box, checked_start
from .candidate import Best, Candidate, Ledger
from .options import Options
from .rule import Rule, Scales
from .tuning import Tuning
from .types import WORST, Array, Score, read_only, score_of

Bounds: TypeAlias = "tuple[ArrayLike | None, ArrayLike | None]"


class AsyncLMCMA:
    """Asynchronous limited-memory CMA-ES: it minimises, and applies each result as it arrives.

    Every method may be called from any thread.

    Args:
        x0: The start point, of shape (n,).
        sigma0: The first step size, a scalar or one for each coordinate. About a third of the
            distance at which you expect the optimum.
        bounds: ``(lower, upper)``, each a scalar, one value for each coordinate, or None.
        seed: With the same seed and order of calls, the points are the same.
        workers: A hint at the number of results in flight, which is measured anyway.
        preset: "default", or "paper" for the plain elitist rule, which never restarts.
        window: The least number of recent results that the mean is selected from. Larger is
            slower, and better on noisy or rugged functions.
        restarts: Whether a stalled search starts again with twice the window. If not, it sets
            `stop_reason`.
    """

    _tuning: ClassVar[Tuning] = Tuning()

    def __init__(
        self,
        x0: ArrayLike,
        sigma0: ArrayLike,
        *,
        bounds: Bounds | None = None,
        seed: int | None = None,
        workers: int | None = None,
        preset: str = "default",
        window: int | None = None,
        restarts: bool = True,
    ) -> None:
        start, sigma, box = checked_start(x0, sigma0, bounds)
        options = Options(preset, workers, window, restarts)
        self._rng = np.random.default_rng(checks.optional_integer("seed", seed, 0))
        self._box: Box = box
        self._rule: Rule = options.rule(start, Scales.of(sigma, box.widest_step()), self._tuning)
        # Copies, and optimizers built alike, are replicas: each accepts the others' candidates.
        problem = zlib.crc32(
            np.array([start, sigma, box.lower, box.upper]).tobytes() + preset.encode()
        )
        self._lineage = int(self._rng.integers(2**62)) ^ problem
        self._told = Ledger()
        self._evaluations = 0
        self._best: tuple[Array, float] | None = None
        self._best_score = WORST
        self._lock = threading.RLock()

    def ask(self) -> Candidate:
        """Return a new point to evaluate. It never waits for a result."""
        with self._lock:
            draw = self._rule.ask(self._rng)
        return Candidate(self._box.decode(draw.point), draw, self._lineage)

    def tell(self, candidate: Candidate, value: SupportsFloat) -> None:
        """Apply a candidate's result, in any order and after any delay. NaN ranks worst."""
        if not isinstance(candidate, Candidate):
            raise TypeError(
                f"candidate must come from ask(), got {checks.show(candidate)}; "
                "inject() takes other points"
            )
        if candidate._lineage != self._lineage:
            raise ValueError(
                f"candidate {candidate!r} comes from another optimizer; "
                "pass its x to inject() instead"
            )
        number = value if type(value) is float else checks.real("value", value)
        score, draw = score_of(number), candidate._draw
        with self._lock:
            if not self._told.claim(draw.ticket):
                raise ValueError(f"candidate {candidate!r} has already been told")
            self._evaluations += 1
            if score <= self._best_score:
                self._offer_best(candidate._x, number, score)
            self._rule.tell(draw, score)

    def inject(self, x: ArrayLike, value: SupportsFloat) -> None:
        """Apply a result that was never asked for. The search moves to a new best point."""
        point = read_only(checks.point("x", x, self._box.lower.size))
        self._box.check("x", point)
        number = checks.real("value", value)
        with self._lock:
            self._evaluations += 1
            self._offer_best(point, number, score_of(number))
            self._rule.inject(self._box.encode(point, self._rule.archive.mean()), score_of(number))

    def _offer_best(self, x: Array, value: float, score: Score) -> None:
        if score < self._best_score or self._best is None:
            self._best, self._best_score = (x, math.inf if score == WORST else value), score

    @property
    def best(self) -> Best | None:
        """The best result so far as ``(x, value)``, or None before the first."""
        return Best.of(self._best)

    @property
    def mean(self) -> Array:
        """The centre of the search. On a noisy function it is a better answer than `best`."""
        with self._lock:
            return read_only(self._box.decode(self._rule.archive.mean()).copy())

    @property
    def sigma(self) -> float:
        """The overall step size. It starts at sigma0, or at its geometric mean."""
        return self._rule.sigma

    @property
    def evaluations(self) -> int:
        """The number of results told or injected."""
        return self._evaluations

    @property
    def stop_reason(self) -> str | None:
        """Why going on is futile, or None. It is advice: `ask` and `tell` keep working."""
        return self._rule.stop_reason

    def save(self, path: files.PathLike) -> None:
        """Write a checkpoint. If that fails, an older file at ``path`` stays whole."""
        with self._lock:
            files.write_checkpoint(files.checked_path("path", path), {"optimizer": self._state()})

    @classmethod
    def load(cls, path: files.PathLike) -> AsyncLMCMA:
        """Read a checkpoint. The search goes on exactly, and accepts candidates in flight."""
        return cls._from_state(files.read_checkpoint(files.checked_path("path", path))["optimizer"])

    def _state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    @classmethod
    def _from_state(cls, attributes: dict[str, Any]) -> AsyncLMCMA:
        optimizer = cls.__new__(cls)
        vars(optimizer).update(attributes, _lock=threading.RLock())
        return optimizer

    def __getstate__(self) -> tuple[int, Any, list[Array]]:
        with self._lock:
            return state.snapshot(self._state())

    def __setstate__(self, saved: tuple[int, Any, list[Array]]) -> None:
        vars(self).update(state.restore(*saved), _lock=threading.RLock())
