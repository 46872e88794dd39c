"""Differential evolution, one result at a time, with a population that shrinks to a plan.

Differences between good points follow sharp ridges, on which Gaussian samples only crawl, and
crossover joins parts that different points have got right.
"""

from __future__ import annotations

import math
from bisect import insort

import numpy as np

from ..descent.probe import scatter
from ..evolution.sizes import HELD_NUMBERS
from ..space.box import Box
from ..types import Array, Score

_FIRST_SIZE, _LAST_SIZE = 0.8, 4  # the first times the root of the planned evaluations
_REACH, _WHOLE_BOX = 4, 10  # in first step sizes: of founders, and of a box that they fill anyway
_LEADERS = 0.11  # the share of members that trials are drawn towards
_VARIETY, _LEARNING = 0.1, 0.1  # of the two settings: between trials, and for a round of them
_SHORTEST = 0.05  # of a difference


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


def founder(centre: Array, steps: Array, box: Box, rng: np.random.Generator) -> Array:
    """Anywhere in the box, or around ``centre`` where the box is far wider than the first steps."""
    reach = steps * np.where(box.upper - box.lower <= _WHOLE_BOX * steps, _WHOLE_BOX, _REACH)
    lower, upper = np.maximum(centre - reach, box.lower), np.minimum(centre + reach, box.upper)
    place: Array = rng.uniform(lower, upper)
    return place
