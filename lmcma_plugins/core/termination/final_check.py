"""The final check walks away from the best point, and the value must rise whichever way it goes.

On a kink, the only way down may be a valley that no coordinate follows. So unless the optimum is
confirmed, the samples converge once more from nearby. If both of their ends lie in such a valley,
the line through them follows it, and a second round of walks goes along that line too. Last,
the samples converge on *flanks*: some way along the valley, to either side.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ..portfolio.repeats import TRIES_AMID_FAILURES, RepeatedPoint
from ..portfolio.state import SearchState
from ..problem.candidate import Proposal
from ..problem.evaluation import Evaluation, Outcome, ScoredPoint
from ..problem.solver import Request
from ..problem.types import FEASIBLE, Array, Categories
from .answer import recommendation, worth_of_luck
from .criteria import Tolerances
from .flanks import ExactFlanks, Flank
from .profile import Profile
from .second_run import Run, SecondRun
from .status import Reason, TerminationStatus
from .walks import FIRST_DISTANCE, CoordinateWalks

_CENTRE = -3  # A job at the centre has this in place of a walk's index.
_VALUES, _VALUES_AT_CENTRE = 5, 24  # Under noise, each place is evaluated this often.
_JUMP = 0.4  # Three deviations of this size exceed a jump between tied values.
_LUCK = 8  # The luck of a median of five is about this many times less than the best result's.
_SHORT_STEP = 0.05  # A step is short below this share of another length.
_SAFE_DEVIATIONS = 5  # The safe point's value may be lucky by this many deviations.
_MOST_FLANKS = 40  # A check that takes so many ends as a failure.
_SMALLEST_SIGMA = 1e-10  # Below this sigma / sigma0, differing values show a pole.


@dataclass(eq=False)
class PollPoint(Proposal):
    tag, solver = 10, "poll"
    index: int  # `CoordinateWalks.wanted` explains it.
    distance: float
    categories: Categories = ()

    @property
    def is_difference(self) -> bool:
        return True


class SecondRunDue(NamedTuple):
    """The walks have found nothing lower, and the samples are to converge there once more."""

    point: Array
    steps: Array
    is_steep: bool = False  # Along most coordinates, a short step rises above the noise.
    is_narrow: bool = False  # The samples lie far closer together than such steps.
    keeps_window: bool = False  # Otherwise the window doubles, as at any restart.


class CheckEnded(NamedTuple):
    # The check has found a lower value, or that a tolerance was met far from the optimum.
    is_refuted: bool
    fault: TerminationStatus | None = None  # Nothing is lower, and yet this is no optimum.
    is_slow_progress: bool = False  # The lower value lies along a valley, or under noise.
    point: Array | None = None  # Under noise, this is the lowest place.
    steps: Array | None = None  # These rise above the noise there.


CheckEvent: TypeAlias = SecondRunDue | CheckEnded


class FinalCheck:
    """This runs the walks, the second run and the flanks in turn.

    Only a search with one copy is checked, so `propose` may change the state, unlike a solver's.
    """

    def __init__(self, state: SearchState) -> None:
        self.state = state
        self.second_run: SecondRun | None = None
        self.flanks: ExactFlanks | Profile | None = None  # They follow the second run.
        self.run: Run | None = None  # This is the second run, or the latest flank.
        self.flank_count = 0
        self.tie = 0.0  # The latest walks count a smaller difference as none.
        self._begin(None)

    def _begin(self, centre: ScoredPoint | None) -> None:
        self.centre = centre
        self.to_beat: float | None = None  # A run's end stays the centre only below this value.
        self.walks: CoordinateWalks | None = None  # Under noise they wait for the centre's value.
        self.places: dict[int, RepeatedPoint] = {}  # Each walk has its present place here.
        self.infeasible: Counter[int] = Counter()  # So many of its results broke a constraint.
        self.state.jobs.clear(PollPoint.solver)

    @property
    def has_begun(self) -> bool:
        return self.centre is not None or self.second_run is not None

    @property
    def is_possible(self) -> bool:
        """This is false if nothing can move, or if the caller only injects and would not answer."""
        state = self.state
        can_move = bool((state.space.lower < state.space.upper).any())
        return state.noise.sample is not None and can_move and math.isfinite(state.best_value)

    @property
    def has_missed_noise(self) -> bool:
        return self.walks is not None and self.state.noise.is_noisy and not self.walks.is_noisy

    @property
    def is_overtaken(self) -> bool:
        return self.walks is not None and self.walks.is_overtaken(self.state)

    def assume_passed(self, tolerances: Tolerances) -> None:
        """Treat the incumbent as checked, so that a later, lower result can still refute it."""
        if (centre := self.state.incumbent) is not None:
            self._begin(centre)
            self._begin_walks(centre.value, 0.0, tolerances)

    # Jobs

    def propose(self, request: Request, tolerances: Tolerances) -> Proposal | None:
        state = self.state
        if self.run is not None and not self.run.is_over:
            return None
        if self.centre is None:
            self._choose_centre()
        assert self.centre is not None
        if self.walks is None and not state.noise.is_noisy:
            self._begin_walks(self.centre.value, 0.0, tolerances)
        walks, pending = self.walks, state.jobs.of(PollPoint.solver).values()
        loads = Counter(point.index for point in pending if isinstance(point, PollPoint))
        wanted = walks.wanted() if walks else [_CENTRE]
        if (index := next((i for i in wanted if loads[i] < self._lack(i)), None)) is None:
            return None
        point, distance = self.centre.point, 0.0
        if walks is not None:
            point = state.space.box.encode(walks.place_of(index))
            distance = float(walks.distance[index]) if index >= 0 else 0.0
        proposal = PollPoint(point, index, distance, self.centre.categories)
        state.jobs.add(request.job, proposal)
        return proposal

    def _choose_centre(self) -> None:
        state, run = self.state, self.run
        centre = recommendation(state) if state.noise.is_noisy else state.incumbent
        self._begin(centre)
        if centre is None or run is None or state.is_paired or not state.noise.is_noisy:
            return
        # The recommended average may be an older, longer one, although the run has ended lower.
        if run.last_value < (to_beat := min(run.floor, centre.value - self.tie)):
            assert run.end is not None
            point = state.space.box.encode(run.end)
            self.centre = replace(centre, x=state.space.decode(point), point=point)
            self.to_beat = to_beat

    def _begin_walks(self, value: float, noise: float, tolerances: Tolerances) -> None:
        assert self.centre is not None
        place, run = self.state.space.place_of(self.centre.x), self.run
        valley = None if run is None else run.valley(place)
        self.walks = CoordinateWalks(self.centre, value, noise, valley, tolerances, self.state)
        self.tie = self.walks.tie

    def _lack(self, index: int) -> int:
        """Return how many more values a walk needs at its present place."""
        noise, place = self.state.noise, self.places.get(index)
        count = (_VALUES_AT_CENTRE if index == _CENTRE else _VALUES) if noise.is_noisy else 1
        tries = 1 if noise.blames_points else TRIES_AMID_FAILURES
        return count if place is None else place.lack(count, tries)

    # Results

    def review_second_run(self) -> None:
        if self.run is not None and not self.run.is_over:
            self.run.review(self.state)

    def tell(self, result: Evaluation, tolerances: Tolerances) -> CheckEvent | None:
        run, walks = self.run, self.walks
        if isinstance(run, Flank) and walks is not None and not walks.is_noisy:
            return self._next_flank(walks) if run.is_over else None
        point = result.proposal
        if not isinstance(point, PollPoint) or not self.state.jobs.remove(point.solver, result.job):
            return None
        if (measured := self._add(point.index, result)) is None:
            return None
        if (walks := self.walks) is None:
            return self._after_centre(*measured, tolerances)
        walks.record(point.index, point.distance, *measured)
        return None if walks.wanted() else self._after_walks(walks, tolerances)

    def _add(self, index: int, result: Evaluation) -> tuple[float, float] | None:
        """Once a place has all its values, return their median and about their deviation."""
        place, outcome = self.places.setdefault(index, RepeatedPoint(result.x)), result.outcome
        is_feasible, value = outcome.score[0] == FEASIBLE, outcome.value
        counts = is_feasible or self._is_near(outcome, index == _CENTRE)
        if not is_feasible and self.walks is not None:
            value = max(value, self.walks.value)  # A walk goes on there, but finds nothing lower.
        place.add(Outcome(value if counts and outcome.finite else math.nan))
        self.infeasible[index] += not (counts or outcome.failed)
        if self._lack(index) > 0 and (outcome.failed or self.state.noise.is_noisy):
            return None
        del self.places[index]
        values = sorted(float(row[0]) for row in place.values)
        # A place that is infeasible, or whose failures are no chance, is higher than any other.
        infeasible = self.infeasible.pop(index)
        missing = place.jobs - len(values) if self.state.noise.blames_points else infeasible
        values += [math.inf] * (missing if values else 1)
        median = values[len(values) // 2]
        gaps = [abs(value - median) for value in values if math.isfinite(value - median)]
        # Where values tie, even a median may be off by the whole way to the next value.
        jump = min((gap for gap in gaps if gap), default=self.state.noise.last_difference)
        return median, max(math.sqrt(math.pi / 2) * float(np.mean(gaps or [0.0])), _JUMP * jump)

    def _is_near(self, outcome: Outcome, is_centre: bool) -> bool:
        """Return whether a result is nearly feasible. An average may break an exact constraint."""
        noise, constraints = self.state.noise.constraint_noise, outcome.constraints
        if constraints is None or constraints.size != noise.size:
            return is_centre
        return bool(((constraints <= 2 * noise) | (is_centre & (noise == 0))).all())

    def _after_centre(
        self, value: float, noise: float, tolerances: Tolerances
    ) -> CheckEnded | None:
        state, safe, luck = self.state, self.state.safe_point, worth_of_luck(self.state)
        if self.to_beat is not None and value >= self.to_beat:
            self._begin(recommendation(state))
            return None
        known = state.measured_point
        if isinstance(self.run, Flank) and known and known.value + self.tie < value < math.inf:
            # SPSA has taken over on a flank, and recommends its own average, however high.
            steps = FIRST_DISTANCE * state.sizes_at(state.space.place_of(known.x))
            return CheckEnded(True, None, True, known.point, steps)
        if safe.x is not None and safe.value + _SAFE_DEVIATIONS * noise + luck < value < math.inf:
            # The samples have stuck where noise hides the constraints' slopes, and so would walks.
            assert self.centre is not None
            place = state.space.place_of(safe.x)
            way = np.abs(place - state.space.place_of(self.centre.x))
            # An average also lags behind its best sample, though by less than a walk's first step.
            if (way > FIRST_DISTANCE * state.sizes_at(place)).any():
                steps = np.maximum(way, state.steps)
                return CheckEnded(True, None, True, state.space.box.encode(place), steps)
        if math.isfinite(value):
            self._remember_centre(value + _SAFE_DEVIATIONS * noise + luck)
            self._begin_walks(value, max(noise, luck / _LUCK), tolerances)
        elif self.centre is not self.state.incumbent:  # An average may lie where f has no value.
            self._begin(self.state.incumbent)
        else:
            return CheckEnded(False, TerminationStatus(Reason.UNCHECKED))
        return None

    def _remember_centre(self, bound: float) -> None:
        """Keep the lowest centre, so that no average that is clearly higher is recommended."""
        state, known = self.state, self.state.measured_point
        assert self.centre is not None
        if not state.is_paired and (known is None or bound < known.value):
            state.measured_point = replace(self.centre, value=bound, score=(FEASIBLE, bound))

    def _after_walks(self, walks: CoordinateWalks, tolerances: Tolerances) -> CheckEvent:
        state, run, encode = self.state, self.second_run, self.state.space.box.encode
        if walks.has_steep_boundary:
            state.has_steep_boundary = True
            return CheckEnded(is_refuted=True)
        if run is not None and not walks.is_noisy and run.refutes_tolerance(tolerances, state):
            return CheckEnded(True, is_slow_progress=True)
        is_new = run is not None and not walks.is_noisy and run.has_found_new_optimum(walks)
        if walks.has_found_lower or is_new:
            if run is not None and run.is_hopeless(walks):
                return CheckEnded(False, TerminationStatus(Reason.CREEPING))
            if not walks.is_noisy:
                return CheckEnded(True, is_slow_progress=run is not None)
            return CheckEnded(True, None, True, encode(walks.lowest_place), walks.visible_steps)
        has_shrunk = state.es.relative_sigma < _SMALLEST_SIGMA and not walks.is_noisy
        fault = walks.fault(state.noise.recent if has_shrunk else [])
        if fault or state.is_confirmed or not state.space.continuous.size:
            return CheckEnded(False, fault)
        if run is None:
            return self._begin_second_run(walks, tolerances)
        if self.flanks is None:
            self.flanks = (Profile if walks.is_noisy else ExactFlanks)(run, walks, state)
        return self._next_flank(walks)

    def _begin_second_run(self, walks: CoordinateWalks, tolerances: Tolerances) -> SecondRunDue:
        state = self.state
        is_steep = self._is_short(walks.visible_steps / walks.sizes)
        is_narrow = self._is_short(state.steps / walks.visible_steps)
        self.second_run = self.run = run = SecondRun.after(walks, tolerances, state)
        self._begin(None)
        start = state.space.box.encode(run.start)
        return SecondRunDue(start, run.steps, is_steep, is_narrow)

    def _is_short(self, shares: Array) -> bool:
        free = self.state.space.continuous
        return free.size > 1 and bool(np.median(shares[free]) < _SHORT_STEP)

    def _next_flank(self, walks: CoordinateWalks) -> CheckEvent:
        assert self.flanks is not None
        if isinstance(self.run, Flank):
            if self.is_overtaken:
                return CheckEnded(True, is_slow_progress=True)
            if self.run.is_unsettled or self.flank_count >= _MOST_FLANKS:
                return CheckEnded(False, TerminationStatus(Reason.CREEPING))
            self.flanks.add(self.run, walks, self.state)
        if (flank := self.flanks.next(walks, self.state)) is None:
            return CheckEnded(False)
        self.run, self.flank_count = flank, self.flank_count + 1
        if walks.is_noisy:  # Fresh values must judge its end.
            self._begin(None)
        launch = self.state.space.box.encode(flank.launch)
        return SecondRunDue(launch, flank.steps, is_steep=True, keeps_window=walks.is_noisy)
