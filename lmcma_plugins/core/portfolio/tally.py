"""The tally counts what each solver has cost and gained. It only reports, and steers nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, astuple, dataclass
from typing import NamedTuple

from ..problem.evaluation import Evaluation
from ..problem.types import FEASIBLE, Plain
from .landscape import LandscapeEvidence, has_converged
from .portfolio import Portfolio
from .state import SearchState

OUTSIDE = "outside"  # This name stands for a solver where none has proposed the point.
_MARK_GROWTH, _MOST_MARKS = 1.05, 40  # The marks reach back to a seventh of the evaluations.
_RECENT_SHARE = 0.25
_NEGLIGIBLE, _NEGLIGIBLE_VOLUME = 1e-9, 1e-3  # These are shares of the value and of a front's box.
_LEAST_SAMPLES = 16
_CLEAR = 3 * 1.3  # Two medians differ clearly by this times IQR / sqrt(count).

# A mark has the evaluations, the `level`, and the median of recent samples with its error.
Mark = tuple[int, float, float, float]


@dataclass
class Share:
    evaluations: int = 0
    improvements: int = 0
    gain: float = 0.0


class Trend(NamedTuple):
    is_improving: bool | None = None  # None says that the results do not tell.
    span: int = 0  # The gain is that of so many of the last evaluations.
    gain: float = 0.0
    has_converged: bool = False


class Tally:
    def __init__(self) -> None:
        self.solvers: dict[str, Share] = {}
        self.level = math.inf  # This is the best value, or minus all that a front has gained.
        self.marks: list[Mark] = []
        self.landscape = LandscapeEvidence()

    def add(self, solver: str, result: Evaluation, portfolio: Portfolio) -> None:
        """Count a result that the search has applied."""
        state = portfolio.state
        if (share := self.solvers.get(solver)) is None:
            share = self.solvers[solver] = Share()
        share.evaluations += 1
        before, (tier, value) = self.level, result.outcome.score
        if state.front is not None:
            value = (before if before < math.inf else 0.0) - state.front.gain
        if tier == FEASIBLE and value < before:
            self.level = value
            self._credit(share, before)
        if state.noise.measures_noise:  # The other presets gather no evidence.
            self.landscape.observe(result, before if state.front is None else math.inf, portfolio)
        if not self.marks or state.evaluations >= _MARK_GROWTH * self.marks[-1][0]:
            self.marks = [*self.marks[1 - _MOST_MARKS :], self._mark(state)]

    def _credit(self, share: Share, before: float) -> None:
        share.improvements += 1
        if before < math.inf:
            share.gain += before - self.level

    @contextmanager
    def unordered(self) -> Iterator[None]:
        """Count the outside results within as one step, since their order shows no progress."""
        before, old = self.level, self.solvers.get(OUTSIDE, Share())
        improvements, gain = old.improvements, old.gain
        yield
        if share := self.solvers.get(OUTSIDE):
            share.improvements, share.gain, self.marks = improvements, gain, []
            if self.level < before:
                self._credit(share, before)

    @contextmanager
    def uncounted(self) -> Iterator[None]:
        """Count no evaluation within, since the search is told one that has been counted."""
        counts = {name: share.evaluations for name, share in self.solvers.items()}
        yield
        for name, share in self.solvers.items():
            share.evaluations = counts.get(name, 0)

    def _mark(self, state: SearchState) -> Mark:
        values = state.noise.recent
        if len(values) < _LEAST_SAMPLES:
            return state.evaluations, self.level, math.nan, math.nan
        error = _CLEAR * state.noise.spread / math.sqrt(len(values))
        return state.evaluations, self.level, sorted(values)[len(values) // 2], error

    def trend(self, state: SearchState) -> Trend:
        """Return whether the search has gained over the last quarter of its own evaluations.

        The span holds two gradients at least, since nothing is gained while one is measured.
        """
        count, level, median, error = self._mark(state)
        own = count - self.solvers.get(OUTSIDE, Share()).evaluations
        span = max(_RECENT_SHARE * (own or count), 2 * (state.space.parameters + 4))
        if state.front is None and not state.noise.is_noisy and has_converged(state):
            return Trend(is_improving=False, has_converged=True)
        if level == math.inf or not (old := [m for m in self.marks if m[0] <= count - span]):
            return Trend()
        then, old_level, old_median, old_error = old[-1]
        gain, least = old_level - level, _NEGLIGIBLE * abs(level)
        if state.front is not None:
            least = _NEGLIGIBLE_VOLUME
        elif state.noise.is_noisy:  # The best value then falls by luck.
            gain, least = old_median - median, (old_error + error) / 2
        if math.isnan(gain) or (state.front is not None and state.noise.is_noisy):
            return Trend()
        return Trend(bool(gain > least), count - then, gain)

    def to_record(self) -> Plain:
        return {
            "solvers": [[name, *astuple(share)] for name, share in self.solvers.items()],
            "level": self.level,
            "marks": self.marks,
            "landscape": asdict(self.landscape),
        }

    def restore(self, record: Plain | None, state: SearchState) -> None:
        """Go on from a record. Earlier releases have stored none."""
        if record is None:
            best = state.overall_best if state.front is None else None
            self.level = math.inf if best is None else best.feasible_value
            return
        self.solvers = {name: Share(*counts) for name, *counts in record["solvers"]}
        self.level, self.marks = record["level"], record["marks"]
        self.landscape = LandscapeEvidence(**record["landscape"])
