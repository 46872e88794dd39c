"""Differential evolution, one result at a time, with a population that shrinks to a plan.

Differences between good points follow sharp ridges, on which Gaussian samples only crawl, and
crossover joins parts that different points have got right.
"""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass

import numpy as np

from ..proposal import Proposal, scatter
from ..results.results import Result, Results
from ..sizes import HELD_NUMBERS
from ..space.box import Box
from ..stored import stored
from ..types import Array, Picks, Score
from .strand import IDLE, Demand, Need, Strand, Ticket

_FIRST_SIZE, _LAST_SIZE = 0.8, 4  # the first times the root of the planned evaluations
_LEADERS = 0.11  # the share of members that trials are drawn towards
_VARIETY, _LEARNING = 0.1, 0.1  # of the two settings: between trials, and for a round of them
_SHORTEST = 0.05  # of a difference
_LEAST_PLAN, _USUAL_PLAN = 300, 1000  # evaluations for each number
_WITH_BUDGET, _WITHOUT = 10, 3  # the plan, over the evaluations so far
_REST = 0.5  # of a population's plan, before the next may begin
_JOINING = 0.8  # of the plan, after which the incumbent is a member; sooner, all would follow it


@stored("trial", "point member began picks")
@dataclass(eq=False)
class Trial(Proposal):
    tag = 8
    member: int  # whose place it may take
    began: int  # evaluations before its population
    picks: Picks = ()


@stored("differential evolution", "population rests_until")
class DifferentialEvolution(Strand):
    name = "population"
    proposals = (Trial,)

    def __init__(self) -> None:
        self.population: Population | None = None
        self.rests_until = 0  # evaluations

    def reframe(self, results: Results) -> None:
        self.population = None

    def demand(self, results: Results) -> Demand:
        if self.population is not None:
            return Demand(Need.ONGOING, self.population.size(results.evaluations))
        is_due = (
            results.samples.stagnant
            and results.options.restarts
            and not results.noise.noisy
            and results.evaluations >= self.rests_until
            and _plan(results) >= _LEAST_PLAN * results.space.dimension
        )
        return Demand(Need.NEW) if is_due else IDLE

    def propose(self, ticket: Ticket, results: Results) -> Proposal | None:
        population, space, rng = self.population, results.space, ticket.generator()
        if results.incumbent is None:
            return None
        if population is not None and population.is_founded(results.evaluations):
            member, place = population.trial(ticket.number, space.box, rng)
            point = space.box.encode(place)
        else:
            member, point = (
                ticket.number,
                space.random_point(results.incumbent.point, results.samples.first_steps, rng),
            )
        began = population.began if population else results.evaluations
        return Trial(point, member, began, results.incumbent_picks)

    def expect(self, proposal: Proposal, number: int, results: Results) -> None:
        is_new = isinstance(proposal, Trial) and proposal.began >= self.rests_until
        if is_new and self.population is None:
            self.population = Population(
                results.evaluations, _plan(results), results.space.dimension
            )

    def observe(self, result: Result, results: Results) -> None:
        if not isinstance(trial := result.proposal, Trial):
            return
        self.expect(trial, result.number, results)
        if (population := self.population) is None:
            return
        evaluations, best, box = results.evaluations, results.incumbent, results.space.box
        if 0 < results.left < math.inf:  # a budget may be cut
            population.plan = min(
                population.plan, evaluations - population.began + int(results.left)
            )
        place = box.decode(trial.point)
        population.record(
            int(trial.member), result.number, result.outcome.score, place, evaluations
        )
        is_late = population.progress(evaluations) > _JOINING
        if population.is_over(evaluations):
            self.population, self.rests_until = None, evaluations + int(_REST * population.plan)
        elif is_late and best is not None and best.score < population.ranked[0][0]:
            population.admit(-evaluations, best.score, box.decode(best.point))


def _plan(results: Results) -> int:
    """The rest of the budget, unless that is out of all proportion."""
    spent, size, left = results.evaluations, results.space.dimension, results.left
    if left == math.inf:
        return max(_WITHOUT * spent, _LEAST_PLAN * size)
    plan = max(_WITH_BUDGET * spent, _USUAL_PLAN * size)
    return max(int(left if left < 2 * plan else plan), 1)


@stored("population", "began plan first_size ranked members former settings successes results")
class Population:
    """Members are places in the box. Each has the number of its founder's ticket as its name."""

    def __init__(self, began: int, plan: int, dimension: int) -> None:
        self.began, self.plan = began, plan  # in evaluations of the whole search
        # Former members take as much room again.
        self.first_size = min(_FIRST_SIZE * math.sqrt(plan), HELD_NUMBERS / (2 * dimension))
        self.ranked: list[tuple[Score, int]] = []  # scores and names
        self.members: dict[int, tuple[Score, Array]] = {}
        self.former: list[Array] = []  # replaced lately; they keep the differences varied
        self.settings = np.array([0.5, 0.5])  # the scale of differences, and the share crossed over
        self.successes: list[Array] = []  # the settings that have won in this round
        self.results = 0  # in this round

    def progress(self, evaluations: int) -> float:
        return (evaluations - self.began) / self.plan

    def size(self, evaluations: int) -> int:
        first = self.first_size
        return max(round(first + (_LAST_SIZE - first) * self.progress(evaluations)), _LAST_SIZE)

    def is_founded(self, evaluations: int) -> bool:
        return len(self.ranked) >= self.size(evaluations)

    def is_over(self, evaluations: int) -> bool:
        is_level = self.is_founded(evaluations) and self.ranked[0][0] == self.ranked[-1][0]
        return is_level or self.progress(evaluations) >= 1

    def trial(self, number: int, box: Box, rng: np.random.Generator) -> tuple[int, Array]:
        """The name of a member, and a place that may take over from it."""
        ranked, (scale, share) = self.ranked, self._settings_of(number)
        own, leader, other, last, sure = rng.random(5).tolist()
        name, count = ranked[int(own * len(ranked))][1], len(ranked)
        place = self.members[name][1]
        towards = self._place(int(leader * max(2, _LEADERS * count))) - place
        across = self._place(int(other * count)) - self._place(
            int(last * (count + len(self.former)))
        )
        crossed = rng.random(place.size) < share
        crossed[int(sure * place.size)] = True
        moved = place + scale * (towards + across) * crossed
        # Halfway to a bound and not onto it, where the members would soon all agree.
        inside = moved.clip(box.lower, box.upper)
        return name, np.where(inside == moved, moved, (place + inside) / 2)

    def record(self, name: int, number: int, score: Score, place: Array, evaluations: int) -> None:
        """A result under a name that is new, or has dropped out, competes with the worst member."""
        if name not in self.members:
            self.admit(name, score, place)
        elif score <= (old := self.members[name])[0]:
            self.ranked.remove((old[0], name))
            self.admit(name, score, place)
            if score < old[0]:
                self.former = [*self.former[-len(self.ranked) :], old[1]]
                self.successes.append(self._settings_of(number))
        size = self.size(evaluations)
        while len(self.ranked) > size:
            del self.members[self.ranked.pop()[1]]
        self.results += 1
        if self.results >= size:
            self._end_round()

    def admit(self, name: int, score: Score, place: Array) -> None:
        self.members[name] = score, place
        insort(self.ranked, (score, name))

    def _place(self, rank: int) -> Array:
        """Former members come after the last rank."""
        beyond = rank - len(self.ranked)
        return self.former[beyond] if beyond >= 0 else self.members[self.ranked[rank][1]][1]

    def _settings_of(self, number: int) -> Array:
        """They follow from the ticket, so any replica can tell what a trial had."""
        heavy, even = math.tan(math.pi * (scatter(number) - 0.5)), number * math.sqrt(2) % 1
        scale, share = self.settings.tolist()
        scale, share = abs(scale + _VARIETY * heavy), share + 4 * _VARIETY * (even - 0.5)
        return np.array([min(max(scale, _SHORTEST), 1.0), min(max(share, 0.0), 1.0)])

    def _end_round(self) -> None:
        if self.successes:
            # Small settings win more often but gain less, so each is its own weight.
            won = np.array(self.successes) + 1e-9
            self.settings += _LEARNING * ((won**2).sum(axis=0) / won.sum(axis=0) - self.settings)
        self.successes, self.results = [], 0
