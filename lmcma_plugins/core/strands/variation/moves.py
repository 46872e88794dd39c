"""The moves that make a child of one to three parents."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from ...results.front import Front, Member
from ...results.tradeoffs import position
from ...results.view import View
from ...types import UNUSED, Array, Picks

_LEAST_BLUR = 0.1  # of the distance between parents
_NEAREST = 0.03  # of the front: how close the parents' positions may be
_NUMBERS_WITH_OPTION = 2.5  # that jump along with it, on average
_LENGTH_WITH_OPTION = 2.0  # in first step sizes


class Move(IntEnum):
    """What happens to the first parent."""

    BETWEEN = 0  # towards the second
    BEYOND = 1  # away from it
    CROSSOVER = 2  # it takes some of its parameters
    DIFFERENCE = 3  # some move by the difference of the other two parents
    JUMP = 4  # one parameter makes a long step
    BLUR = 5  # all make a short one


def jump(
    point: Array, picks: Picks, index: int, length: float, results: View, rng: np.random.Generator
) -> tuple[Array, Picks]:
    """One number moves by ``length`` first step sizes, or one choice takes another option."""
    space, steps, point = results.space, results.samples.first_steps, point.copy()
    if index < point.size:
        grain = space.grain(point)
        distance = steps[index] * length + (0.0 if grain is None else grain[index] / 2)
        point[index] += distance if rng.random() < 0.5 else -distance
        return point, picks
    options, choice = list(picks), index - point.size
    count = space.choices[choice]
    options[choice] = (options[choice] + int(rng.integers(1, max(count, 2)))) % count
    if rng.random() < 0.5:  # another option may need other numbers
        moving = rng.random(point.size) * point.size < _NUMBERS_WITH_OPTION
        point += moving * _LENGTH_WITH_OPTION * steps * rng.standard_normal(point.size)
    return point, tuple(options)


def parents_on(front: Front, rng: np.random.Generator) -> list[Member]:
    """The leader at a random position, and two from nearby. Crowded members are no likelier."""
    directions = rng.standard_normal((3, front.objectives))
    centre, reach = position(directions[0], rng.random()), 2 * _NEAREST ** rng.random()
    near = [centre + position(direction, reach * rng.random()) for direction in directions[1:]]
    return front.leaders(np.array([centre, *near]))


def recombine(
    move: Move, parents: list[Member], results: View, rng: np.random.Generator
) -> tuple[Array, Picks]:
    """For a jump it is the first parent as it is."""
    space, steps, size = results.space, results.samples.first_steps, results.space.parameters
    first, second, third = (space.place_of(parent.x) for parent in parents)
    picks, others = (np.array(parent.picks, int) for parent in parents[:2])
    share, place = rng.random(), first
    chosen = rng.random(size) < size**-share  # from one parameter to all
    chosen[rng.integers(size)] = True
    numbers, choices = np.split(chosen, [first.size])
    if move == Move.BETWEEN:
        place = first + share * (second - first)
    elif move == Move.BEYOND:
        place = first + 2 * share * (first - second)
    elif move == Move.CROSSOVER:
        place, picks = np.where(numbers, second, first), np.where(choices, others, picks)
    elif move == Move.DIFFERENCE:
        place = first + rng.random() * (second - third) * numbers
    elif move == Move.BLUR and first.size:
        distance = np.sqrt(np.mean(((second - first) / steps) ** 2))
        place = first + steps * distance * _LEAST_BLUR**share * rng.standard_normal(first.size)
    drawn = (rng.random(picks.size) * space.choices).astype(int)
    return space.box.encode(place), tuple(np.where(picks == UNUSED, drawn, picks).tolist())
