"""The record of a search: the problem, the incumbent, and what the results have shown so far."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..fit import Fit
from ..options import Options
from ..residuals import NO_RESIDUALS
from ..space.branches import Branches
from ..space.polytope import Polytope
from ..space.space import Space
from ..stored import stored
from ..types import FEASIBLE, UNUSED, Array, Picks, carried_over, carried_picks
from .answer import Evaluation, Measurements
from .ending import EndingState
from .front import Front
from .history import History
from .noise import NoiseEstimate
from .outcome import Outcome
from .view import Report, Samples
from .workers import Workers

_ROUNDING = 1e-10  # of the incumbent's value: a smaller improvement is no gain
_CONVERGENCE = 300  # evaluations for each parameter
_STRIDE_MEMORY = 0.8  # for each gain; the last moves before a kink are too short to go by


@stored(
    "results",
    "space options origin polytope strict workers evaluations incumbent earlier is_smooth "
    "improved_at gained_at stride leader proven_at samples noise history branches front ending "
    "residual_count fit",
    tallies="measurements",
)
class Results:
    """The search writes it, and strands read it as a `View`."""

    def __init__(self, space: Space, options: Options, samples: Samples) -> None:
        self.space, self.options = space, options
        self.origin = np.zeros(space.dimension)  # the place of the start
        self.polytope: Polytope | None = None
        self.strict = False  # points that break a constraint get no value
        self.workers = Workers(float(options.workers or 1))
        self.evaluations = 0
        self.incumbent: Evaluation | None = None
        self.earlier: Evaluation | None = None  # the best from before the space last changed
        self.is_smooth = False  # small steps have proved reliable around the incumbent
        self.improved_at = 0  # evaluations, when it last changed
        self.gained_at = 0  # and when by more than rounding
        self.stride = 0.0  # of its recent moves in first step sizes; 0 if a sample made the last
        self.leader = ""  # the strand that made the last gain
        self.proven_at = 0  # the epoch from which that lead has outlasted a whole one
        self.samples = samples
        self.noise = NoiseEstimate(options.uses_values)
        self.measurements = Measurements()
        self.history = History()
        self.branches = Branches()
        self.front: Front | None = None  # of several objectives
        self.ending = EndingState()
        self.residual_count = 0
        self.fit: Fit | None = None  # the lowest that has been measured

    @property
    def left(self) -> float:
        """Of the budget."""
        return (self.options.budget or math.inf) - self.evaluations

    @property
    def time_to_converge(self) -> float:
        """In evaluations: what the rule needs at most, unless it has a hard shape to learn."""
        return _CONVERGENCE * (self.space.parameters + 4 + self.workers.average / 4)

    @property
    def record(self) -> float:
        """The best feasible value."""
        return math.inf if self.incumbent is None else self.incumbent.feasible_value

    @property
    def incumbent_picks(self) -> Picks:
        """With favourites for the choices that were not made."""
        favourites = self.samples.picks
        pairs = zip(self.incumbent.picks if self.incumbent else favourites, favourites, strict=True)
        return tuple(favourite if pick == UNUSED else pick for pick, favourite in pairs)

    @property
    def is_ahead_of_samples(self) -> bool:
        """Whether the incumbent is. Samples of choices alone keep no record to compare with."""
        best = self.incumbent
        return best is not None and best.score < self.samples.best and self.space.dimension > 0

    @property
    def proven_leader(self) -> str:
        """The strand whose incumbent a whole epoch of the rule has not beaten, if any."""
        epoch = self.samples.epoch
        is_proven = epoch >= self.proven_at or (
            epoch > self.ending.confirmed_in and self.is_confirmed
        )
        return self.leader if is_proven else ""

    @property
    def is_confirmed(self) -> bool:
        """Whether two descents have found the incumbent's optimum."""
        return self.ending.confirmed_down_to <= self.record < math.inf

    @property
    def is_fitted(self) -> bool:
        """Whether the Jacobian has been measured at a point that is as good as the incumbent."""
        is_lowest = self.fit is not None and self.fit.level <= self.record < math.inf
        return is_lowest and not self.samples.is_paired

    @property
    def is_settled(self) -> bool:
        """Whether there is nothing left to find before the rule's next restart."""
        return self.ending.confirmed_in == self.samples.epoch and self.is_confirmed

    @property
    def overall_best(self) -> Evaluation | None:
        best, earlier = self.incumbent, self.earlier
        return earlier if best is None or (earlier and earlier.score <= best.score) else best

    def add(self, result: Report) -> None:
        """Count an evaluation, and keep it if it is the best. Mark what it has gained."""
        outcome, proposal, old = result.outcome, result.proposal, self.incumbent
        self.evaluations += 1
        residuals = NO_RESIDUALS if outcome.squares is None else outcome.squares.residuals
        self.residual_count = self.residual_count or residuals.size * outcome.finite
        if not (result.is_aside or (old is not None and not outcome.score < old.score)):
            value = math.inf if outcome.failed else outcome.value
            self.incumbent = Evaluation(
                result.x, result.picks, value, outcome.score, proposal.point, residuals
            )
            self.is_smooth = proposal.is_smooth and not self.samples.is_paired
            self.improved_at = self.evaluations
            result.is_best = True
            if old is not None and (self.is_smooth or not self.noise.noisy):  # or it may be luck
                self._note_gain(old, result)
        self.noise.observe(proposal, result.picks, outcome)

    def _note_gain(self, old: Evaluation, result: Report) -> None:
        (tier, value), proposal = result.outcome.score, result.proposal
        if tier == old.score[0] and math.isclose(old.score[1], value, rel_tol=_ROUNDING):
            return
        result.gain = old.score[1] - value if tier == old.score[0] else math.inf
        self.gained_at = self.evaluations
        if proposal.strand != self.leader:
            self.leader, self.proven_at = proposal.strand, self.samples.epoch + 2
        if proposal.is_sample:
            self.stride = 0.0
        elif old.point.size and not proposal.is_twin:
            with np.errstate(over="ignore"):
                move = np.linalg.norm((proposal.point - old.point) / self.samples.first_steps)
            self.stride = max(float(move) / math.sqrt(old.point.size), _STRIDE_MEMORY * self.stride)

    def measure(self, x: Array, picks: Picks, outcome: Outcome) -> None:
        """Look for an outside point that has been told before."""
        if outcome.finite and outcome.score[0] == FEASIBLE:
            self.measurements.add(x, picks, outcome.value, self.incumbent)

    def recommendation(self) -> Evaluation | None:
        best, trusted, space = self.overall_best, self.measurements.most_trusted(), self.space
        if best is None or best.score[0] != FEASIBLE:
            return best
        estimates = []
        if trusted is not None:
            point = space.encode(trusted.x)
            estimates.append(_estimate(trusted.x, trusted.picks, trusted.mean, point))
        if (fit := self.fit) and fit.estimate is not None and self.is_fitted and self.noise.noisy:
            point = space.encode(fit.estimate)
            estimates.append(_estimate(fit.estimate, fit.picks, fit.value, point))
        elif self.samples.is_paired or not self.is_smooth:
            estimates += self._average()
        return min(estimates, key=lambda estimate: estimate.value, default=best)

    def _average(self) -> list[Evaluation]:
        if (segment := self.samples.average_in(self.space)) is None:
            return []
        x = self.space.decode(segment.mean)
        return [_estimate(x, self.samples.picks, segment.level, segment.mean)]

    def for_another_objective(self, start: Evaluation | None, samples: Samples) -> Results:
        """With all that holds whatever is minimised, and an incumbent whose value is known."""
        new = Results(self.space, self.options, samples)
        new.origin, new.polytope, new.strict = self.origin, self.polytope, self.strict
        new.workers, new.history, new.front = self.workers, self.history, self.front
        new.branches = self.branches
        new.ending = EndingState(xtol=self.ending.xtol, ftol=self.ending.ftol)
        new.evaluations = new.improved_at = new.gained_at = self.evaluations
        new.noise, new.incumbent = self.noise, start
        new.noise.forget_points()
        return new

    def change_space(
        self, space: Space, numbers: Array, fill: Array, choices: Sequence[int]
    ) -> None:
        """Carry the best result over. What was measured at other points no longer fits."""
        self.space = space
        self.origin = carried_over(self.origin, numbers, space.place_of(fill))
        self.noise.forget_points()
        self.history.change_space(numbers, fill, choices)
        if self.front is not None:
            self.front.change_space(numbers, fill, choices)
        self.measurements, self.branches = Measurements(), Branches()
        if (best := self.overall_best) is not None:
            picks = carried_picks(best.picks, choices)
            self.earlier = replace(best, x=carried_over(best.x, numbers, fill), picks=picks)
        self.incumbent, self.is_smooth, self.stride, self.fit = None, False, 0.0, None
        self.leader, self.gained_at = "", self.evaluations


def _estimate(x: Array, picks: Picks, value: float, point: Array) -> Evaluation:
    return Evaluation(x, picks, value, (FEASIBLE, value), point)
