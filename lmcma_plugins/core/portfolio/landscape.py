"""This module says whether the function is smooth. It only reports, and steers nothing.

The cause of a run's end is not enough: a run converges on a cone, and sticks at the edge of failing
points. So the verdict rests on the differences that quasi-Newton has measured anyway. At a kink,
the slope changes by far more than any curvature nearby explains.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import numpy as np

from ..problem.evaluation import Evaluation
from ..solvers.quasi_newton.probe import Probe, StageKind
from .noise import Repeat, tie_rate
from .policy.quasi_newton import QuasiNewtonPolicy
from .portfolio import Portfolio
from .state import SearchState

Landscape: TypeAlias = Literal["smooth", "nonsmooth", "noisy", "unknown"]

_ROUNDING = 1e-14  # Values may differ by this share without a reason.
_GENTLE = 300  # Curvatures grow by less than this factor on the way to a smooth optimum.
_SHARP, _SHARPEST = 1e3, 1e6
_JUMP = 0.01  # At a kink, the slope jumps by at least this share of the steepest slope.
_KINKS = 2  # A first step may be too long for a narrow basin, so one kink is no proof.
_KINK_SHARE = 0.33  # A run has this share after two steps across kinks, and gives up at the third.
_FLAT, _FLAT_WIDTH = 3, 1e-5  # A plateau gives this many equal values, over so many units.
_LEAST_STEP = 1e-9  # A step is at least this share of the values, unlike a flat smooth optimum.
_AT_END = 1e-3  # An optimum is an end of the front within this share of its range.
_LEAST_TIE_RATE = 0.2  # Values tie more often near the optimum than among the first results.
_BY_CHANCE = 1e-3  # Noise such as a count gives the ties that were seen with at most this chance.
_OBSERVED = StageKind.CENTRAL, StageKind.CHECK


@dataclass(eq=False)
class LandscapeEvidence:
    """The fields are stored. The other attributes belong to a run that is under way.

    Lengths are in initial steps. Curvatures and jumps are the largest of any coordinate.
    """

    is_exact: bool = False
    is_declared_noisy: bool = False  # The user's word is no evidence.
    smooth_level: float = math.inf  # Values down to this belong to a smooth optimum.
    # On a front, each objective has been this low at a smooth optimum of some subproblem.
    smooth_ends: list[float] = field(default_factory=list)
    was_stuck: bool = False  # A run has given up at kinks, and none has converged since.
    repeats: int = 0
    equal_repeats: int = 0  # On a slope, a repeat's tiny offset changes the value.
    kinks: int = 0
    plateaus: int = 0
    steepest: float = 0.0
    first_curvature: float = math.inf
    curvature: float = math.inf
    least_gap: float = math.inf  # No other value has been closer to the best one than this.

    def __post_init__(self) -> None:
        self.best_objectives: list[float] = []  # These belong to the result with the next value.
        self.best_value = math.inf
        self.is_crossing = False  # The present run's last steps have crossed kinks.
        self._begin(-1)

    def _begin(self, serial: int) -> None:
        self.serial = serial  # The rest belongs to this stage of a run.
        self.sides: dict[int, tuple[float, float]] = {}  # Each coordinate has a step and a value.
        self.pairs, self.is_kink = 0, False
        self.is_first = self.first_curvature == math.inf
        self.check_values: list[float] = []

    def observe(self, result: Evaluation, best_before: float, portfolio: Portfolio) -> None:
        proposal, value, state = result.proposal, result.outcome.value, portfolio.state
        if not result.outcome.finite or state.noise.is_noisy or state.is_paired:
            return
        if _ROUNDING * abs(value) < (gap := abs(value - best_before)) < self.least_gap:
            self.least_gap = gap
        if isinstance(proposal, Probe):
            self._observe_probe(proposal, result, state)
        elif isinstance(proposal, Repeat) and not math.isnan(proposal.first_value):
            self.repeats += 1
            if value == proposal.first_value:
                self.equal_repeats += 1
        if self.is_crossing:
            self._review_run(portfolio)
        self.is_exact = self.is_exact or state.noise.is_exact
        optimum = state.optimum
        level = min(optimum.level, optimum.confirmed_level)
        if state.front is not None:
            self._review_ends(result, level, state)
        elif level < self.smooth_level and self._is_smooth_optimum(state):
            self.smooth_level, self.was_stuck = level, False

    def _review_ends(self, result: Evaluation, level: float, state: SearchState) -> None:
        """A sum of kinked objectives may be smooth at its optimum, so only the ends count."""
        if result.is_best:
            self.best_objectives = result.outcome.objectives.tolist()
            self.best_value = result.outcome.value
        if level <= self.best_value == state.best_value and self._is_smooth_optimum(state):
            ends = self.smooth_ends or self.best_objectives
            self.smooth_ends = [*map(min, ends, self.best_objectives)]
            self.best_value = -math.inf  # Each optimum counts once.

    def _review_run(self, portfolio: Portfolio) -> None:
        policy = portfolio.runs.policies.get(QuasiNewtonPolicy.name)
        if isinstance(policy, QuasiNewtonPolicy) and not policy.solver.is_running:
            self.was_stuck = self.was_stuck or policy.solver.stages.was_rough
            self.is_crossing = False

    def _observe_probe(self, probe: Probe, result: Evaluation, state: SearchState) -> None:
        stage = probe.stage
        self.is_crossing = stage.kink_share > _KINK_SHARE
        if stage.kind not in _OBSERVED or stage.serial < self.serial:
            return
        if probe.edited is not None and probe.edited.any():
            return
        if stage.serial > self.serial:
            self._begin(stage.serial)
        if stage.kind == StageKind.CENTRAL:
            self.is_exact = self.is_exact or bool(probe.is_noiseless)
            self._observe_side(probe, result, state)
        elif stage.width >= _FLAT_WIDTH:
            self.check_values.append(result.outcome.value)
            if len(self.check_values) == _FLAT and len(set(self.check_values)) == 1:
                self.plateaus += 1

    def _observe_side(self, probe: Probe, result: Evaluation, state: SearchState) -> None:
        coordinate, value = state.space.continuous[probe.index], result.outcome.value
        place = state.space.place_of(result.x)[coordinate]
        step = float((place - probe.base) / state.es.initial_steps[coordinate])
        other_step, other = self.sides.setdefault(probe.index, (step, value))
        if not step * other_step < 0:
            return
        del self.sides[probe.index]
        centre, span = probe.stage.at_anchor.value, abs(step - other_step)
        slopes = (value - centre) / step, (other - centre) / other_step
        error = 4 * max(_ROUNDING * abs(centre), probe.stage.noise) / span
        jump = max(abs(slopes[0] - slopes[1]) - error, 0.0)
        self.steepest = max(self.steepest, *map(abs, slopes))
        curvature = 2 * jump / span
        self.curvature = max(curvature, self.curvature if self.pairs else 0.0)
        self.pairs += 1
        if self.is_first:
            self.first_curvature = self.curvature
        factor = _SHARP if jump > _JUMP * self.steepest else _SHARPEST
        if not self.is_kink and curvature > factor * max(self.first_curvature, self.steepest):
            self.kinks, self.is_kink = self.kinks + 1, True

    def _is_smooth_optimum(self, state: SearchState) -> bool:
        """Return whether a run has converged at the best point, where nothing bends sharply."""
        if state.is_fitted and state.fit is not None and state.fit.estimate is not None:
            return True
        usual = min(max(self.first_curvature, self.steepest / _GENTLE), self.steepest)
        return has_converged(state) and self.curvature <= _GENTLE * usual

    def verdict(self, state: SearchState) -> Landscape:
        noise = state.noise
        if noise.is_noisy:
            has_differed = noise.last_difference > 0 or noise.has_noisy_constraints
            return "noisy" if has_differed or not self.is_declared_noisy else "unknown"
        if noise.suspicious or state.is_paired:
            return "unknown"
        has_kinks = self.kinks >= _KINKS or self.was_stuck
        if self._has_steps(state) or (has_kinks and self.is_exact):
            return "nonsmooth"
        is_smooth = self.smooth_level <= state.best_value and self.smooth_level < math.inf
        if (front := state.front) is not None and self.smooth_ends and front.members:
            gaps = (np.array(self.smooth_ends) - front.values.min(axis=0)) / front.scale
            is_smooth = bool((gaps < _AT_END).all())
        return "smooth" if is_smooth and self.is_exact and not self.kinks else "unknown"

    def _has_steps(self, state: SearchState) -> bool:
        """Among integers and categories, a plateau may only show that the floats have no effect."""
        values = state.noise.first_values
        is_level = self.plateaus > 0 and 0 < self.repeats == self.equal_repeats
        if not (is_level and values and state.space.has_only_floats):
            return False
        size = max(abs(state.best_value), sorted(map(abs, values))[len(values) // 2])
        ties = self.repeats + (_FLAT - 1) * self.plateaus
        is_exact = self.is_exact or max(tie_rate(values), _LEAST_TIE_RATE) ** ties < _BY_CHANCE
        return is_exact and _LEAST_STEP * size < self.least_gap < math.inf


def has_converged(state: SearchState) -> bool:
    """Return whether the best point is an optimum that a local solver has converged to."""
    return state.optimum.level <= state.best_value < math.inf or state.is_confirmed
