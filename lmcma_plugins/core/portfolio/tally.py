"""The tally counts what each solver has cost and gained. It only reports, and steers nothing."""

from __future__ import annotations

import math

from ..problem.evaluation import Evaluation
from ..problem.types import FEASIBLE, Plain
from .landscape import LandscapeEvidence, has_converged
from .portfolio import Portfolio
from .state import SearchState

_MARK_GROWTH, _MOST_MARKS = 1.05, 40  # The marks reach back to a seventh of the evaluations.
_RECENT_SHARE = 0.25
_NEGLIGIBLE, _NEGLIGIBLE_VOLUME = 1e-9, 1e-3  # These are shares of the value and of a front's box.
_LEAST_SAMPLES = 16
_CLEAR = 3 * 1.3  # Two medians differ clearly by this times IQR / sqrt(count).

# A mark has the evaluations, the `level`, and the median of recent samples with its error.
Mark = tuple[int, float, float, float]


class Tally:
    def __init__(self) -> None:
        self.solvers: dict[str, list[float]] = {}  # Each has evaluations, improvements and a gain.
        self.level = math.inf  # This is the best value, or minus all that a front has gained.
        self.marks: list[Mark] = []
        self.landscape = LandscapeEvidence()

    def add(self, solver: str, result: Evaluation, portfolio: Portfolio) -> None:
        """Count a result that the search has applied."""
        state = portfolio.state
        if (counts := self.solvers.get(solver)) is None:
            counts = self.solvers[solver] = [0, 0, 0.0]
        counts[0] += 1
        before, (tier, value) = self.level, result.outcome.score
        if state.front is not None:
            value = (before if before < math.inf else 0.0) - state.front.gain
        if tier == FEASIBLE and value < before:
            self.level = value
            counts[1] += 1
            counts[2] += before - value if before < math.inf else 0.0
        if state.noise.measures_noise:  # The other presets gather no evidence.
            self.landscape.observe(result, before if state.front is None else math.inf, portfolio)
        if not self.marks or state.evaluations >= _MARK_GROWTH * self.marks[-1][0]:
            self.marks = [*self.marks[1 - _MOST_MARKS :], self._mark(state)]

    def _mark(self, state: SearchState) -> Mark:
        values = state.noise.recent
        if len(values) < _LEAST_SAMPLES:
            return state.evaluations, self.level, math.nan, math.nan
        error = _CLEAR * state.noise.spread / math.sqrt(len(values))
        return state.evaluations, self.level, sorted(values)[len(values) // 2], error

    def trend(self, state: SearchState) -> tuple[bool | None, int, float]:
        """Return whether the search still gains, over how many evaluations, and how much.

        The span holds two gradients at least, since nothing is gained while one is measured.
        """
        count, level, median, error = self._mark(state)
        span = max(_RECENT_SHARE * count, 2 * (state.space.parameters + 4))
        if state.front is None and not state.noise.is_noisy and has_converged(state):
            return False, 0, 0.0
        if level == math.inf or not (old := [m for m in self.marks if m[0] <= count - span]):
            return None, 0, 0.0
        then, old_level, old_median, old_error = old[-1]
        gain, least = old_level - level, _NEGLIGIBLE * abs(level)
        if state.front is not None:
            least = _NEGLIGIBLE_VOLUME
        elif state.noise.is_noisy:  # The best value then falls by luck.
            gain, least = old_median - median, (old_error + error) / 2
        if math.isnan(gain) or (state.front is not None and state.noise.is_noisy):
            return None, 0, 0.0
        return gain > least, count - then, gain

    def to_record(self) -> Plain:
        return {
            "solvers": [[name, *counts] for name, counts in self.solvers.items()],
            "level": self.level,
            "marks": self.marks,
            "landscape": self.landscape.to_record(),
        }

    def restore(self, record: Plain | None, state: SearchState) -> None:
        """Go on from a record. Earlier releases have stored none."""
        if record is None:
            best = state.overall_best if state.front is None else None
            self.level = math.inf if best is None else best.feasible_value
            return
        self.solvers = {name: counts for name, *counts in record["solvers"]}
        self.level, self.marks = record["level"], record["marks"]
        self.landscape.restore(record["landscape"])
