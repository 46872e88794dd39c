"""What the strands share: the problem, the incumbent, the noise estimate and a few summaries."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..options import Options
from ..proposal import Proposal
from ..space.polytope import Polytope
from ..space.space import Space
from ..stored import stored
from ..types import FEASIBLE, UNUSED, WORST, Array, Picks, Score, carried_over, carried_picks
from .answer import Evaluation, Tallies
from .average import Average
from .ending import Ending
from .front import Front
from .history import History
from .noise import NoiseEstimate
from .scores import Outcome
from .workers import Workers

COMMITTED = 0.03  # of the first step sizes: samples with shorter ones have chosen their optimum
_ROUNDING = 1e-10  # of the incumbent's value: a smaller improvement is no gain
_UNBEATEN = 300  # evaluations for each parameter: time for the samples to choose an optimum


class Result(NamedTuple):
    number: int
    proposal: Proposal
    picks: Picks
    outcome: Outcome
    is_gain: bool = False  # it has beaten the incumbent by more than rounding
    is_aside: bool = False  # it serves a front, and must not draw the strands away from their start


@stored("samples", "mean first_steps steps step_share picks best restarts stagnant stalled")
@dataclass
class Samples:
    """Where the evolution strategy's samples have lately been."""

    mean: Array
    first_steps: Array  # along each coordinate
    steps: Array
    step_share: float = 1.0  # of the first step sizes
    picks: Picks = ()  # the favourites
    best: Score = WORST  # since the last restart
    restarts: int = 0
    stagnant: bool = False  # they crawl, or restarts find nothing new
    stalled: bool = False  # for good, since they must not restart


@stored(
    "results",
    "space options workers evaluations incumbent earlier is_smooth improved_at gained_at leader "
    "proven_at confirmed_down_to confirmed_at confirmed_in samples noise average tallies strict "
    "origin polytope ending history front optimum_at stuck_at",
)
class Results:
    def __init__(self, space: Space, options: Options) -> None:
        self.space, self.options = space, options
        self.origin = np.zeros(space.dimension)  # the place of the start
        self.polytope: Polytope | None = None
        self.ending = Ending()
        self.history = History()
        self.front: Front | None = None  # of several objectives
        self.workers = Workers(float(options.workers or 1))
        self.evaluations = 0
        self.incumbent: Evaluation | None = None
        self.earlier: Evaluation | None = None  # the best from before the space last changed
        self.is_smooth = False  # small steps have proved reliable around the incumbent
        self.improved_at = 0  # evaluations, when it last changed
        self.gained_at = 0  # and when by more than rounding
        self.leader: str | None = None  # the strand that made the last gain
        self.proven_at = 0  # the restart from which that strand has led for a whole epoch
        self.confirmed_down_to = math.inf  # two descents have agreed on an optimum of this value
        self.confirmed_at = self.confirmed_in = -1  # evaluations and restarts before that
        self.optimum_at = -1  # evaluations, when a descent first proved to be in a smooth basin
        self.stuck_at = -1  # and when one last gave up on rough ground, ahead of the samples
        self.samples = Samples(space.sigma0, space.sigma0, space.sigma0)
        self.noise = NoiseEstimate(options.uses_values)
        self.average = Average()
        self.tallies = Tallies()
        self.strict = False  # points that break a constraint get no value

    @property
    def left(self) -> float:
        """Of the budget."""
        return (self.options.budget or math.inf) - self.evaluations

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
        return best is not None and self.space.dimension > 0 and best.score < self.samples.best

    @property
    def lead_is_proven(self) -> bool:
        return self.samples.restarts >= self.proven_at

    @property
    def is_confirmed(self) -> bool:
        return self.confirmed_down_to <= self.record < math.inf

    @property
    def is_settled(self) -> bool:
        """Whether there is nothing left to find before the samples' next restart."""
        return self.confirmed_in == self.samples.restarts and self.is_confirmed

    @property
    def is_unbeaten(self) -> bool:
        """In a search that must end: whether a descent's optimum has long stood against all."""
        patience = 2 * self.ending.reached_at + _UNBEATEN * (self.space.parameters + 4)
        has_stood = self.ending.level <= self.record < math.inf and self.evaluations > patience
        return has_stood and not self.options.restarts

    def confirm(self, value: float) -> None:
        """The samples are on their way to an optimum that is known, down to this value."""
        self.confirmed_down_to = value
        self.confirmed_at, self.confirmed_in = self.evaluations, self.samples.restarts
        self.proven_at = self.samples.restarts + 1

    @property
    def overall_best(self) -> Evaluation | None:
        best, earlier = self.incumbent, self.earlier
        return earlier if best is None or (earlier and earlier.score <= best.score) else best

    def add(self, x: Array, result: Result, strand: str | None) -> Result:
        """Count a result, and keep it if it is the best. Return it with its verdict."""
        outcome, old = result.outcome, self.incumbent
        self.evaluations += 1
        if result.is_aside or (old is not None and not outcome.score < old.score):
            return result
        value = math.inf if outcome.failed else outcome.value
        self.incumbent = Evaluation(x, result.picks, value, outcome.score, result.proposal.point)
        self.is_smooth, self.improved_at = result.proposal.is_smooth, self.evaluations
        if old is None or _is_rounding(old.score, outcome.score):
            return result
        if self.noise.noisy and not self.is_smooth:  # it may be luck
            return result
        self.gained_at = self.evaluations
        if strand != self.leader:
            self.leader, self.proven_at = strand, self.samples.restarts + 2
        return result._replace(is_gain=True)

    def tally(self, x: Array, picks: Picks, outcome: Outcome) -> None:
        """Look for an outside point that has been told before."""
        if outcome.finite and outcome.score[0] == FEASIBLE:
            self.tallies.add(x, picks, outcome.value, self.incumbent)

    def recommendation(self) -> Evaluation | None:
        best, tally, space = self.overall_best, self.tallies.most_trusted(), self.space
        if best is None or best.score[0] != FEASIBLE:
            return best
        estimates = []
        if tally is not None:
            estimates.append(_estimate(tally.x, tally.picks, tally.mean, space.encode(tally.x)))
        if not self.is_smooth and (segment := self.average.estimate()) is not None:
            x = space.decode(segment.mean)
            estimates.append(_estimate(x, self.samples.picks, segment.level, segment.mean))
        return min(estimates, key=lambda estimate: estimate.value, default=best)

    def for_another_objective(self, start: Evaluation | None) -> Results:
        """With all that holds whatever is minimised, and an incumbent whose value is known."""
        new = Results(self.space, self.options)
        new.origin, new.polytope, new.strict = self.origin, self.polytope, self.strict
        new.workers, new.history, new.front = self.workers, self.history, self.front
        new.ending = Ending(xtol=self.ending.xtol, ftol=self.ending.ftol)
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
        self.average, self.tallies = Average(), Tallies()
        if (best := self.overall_best) is not None:
            picks = carried_picks(best.picks, choices)
            self.earlier = replace(best, x=carried_over(best.x, numbers, fill), picks=picks)
        self.incumbent, self.is_smooth, self.confirmed_down_to = None, False, math.inf
        self.leader, self.gained_at, self.optimum_at = None, self.evaluations, -1


def _is_rounding(old: Score, new: Score) -> bool:
    return old[0] == new[0] and math.isclose(old[1], new[1], rel_tol=_ROUNDING)


def _estimate(x: Array, picks: Picks, value: float, point: Array) -> Evaluation:
    return Evaluation(x, picks, value, (FEASIBLE, value), point)
