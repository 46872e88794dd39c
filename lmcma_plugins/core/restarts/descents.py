"""Where a run of the descent begins, when the incumbent needs none."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..results.view import View
from ..types import Array, Picks

MOST_TRIED = 8  # sets of options that get a run of their own
RESTART_SHARE = 0.3  # of the runs, until the descent has proved to lead, and then all
_RANDOM_SHARE = 0.75  # of the restarts, once it has; the others perturb the incumbent
_SHORTEST, _LONGEST = 0.2, 2.0  # of a perturbation, in first step sizes; more often long
_FEW_COORDINATES = 1 / 8  # half of the perturbations move only this share of them
_FEW_INTEGERS = 1.5  # that a perturbation takes to a neighbouring value, on average


class Source(IntEnum):
    """Where a run began."""

    INCUMBENT, SAMPLES, RESTART = range(3)
    POLISH = 3  # at the incumbent, after a pattern search
    RESCALED = 4  # at the incumbent, in another unit


class StartingPoint(NamedTuple):
    point: Array
    picks: Picks
    source: Source


def with_untried_option(tried: list[Picks], results: View) -> StartingPoint | None:
    """The numbers suit the leading option, so another is judged only by a run of its own."""
    counts, picks = results.space.choices, results.incumbent_picks
    if len(tried) >= MOST_TRIED or not (results.is_smooth and results.space.has_few_options):
        return None
    for index, count in enumerate(counts):
        for option in range(count):
            if all(earlier[index] != option for earlier in tried):
                other = (*picks[:index], option, *picks[index + 1 :])
                return StartingPoint(results.samples.mean, other, Source.SAMPLES)
    return None


def somewhere_new(
    best: Array,
    unit: Array,
    has_set_record: bool,
    leads: bool,
    rng: np.random.Generator,
    results: View,
) -> StartingPoint:
    """Among the samples, anywhere, or near the incumbent. ``has_set_record`` is of the last run."""
    samples, space = results.samples, results.space
    steps = np.zeros(best.size)
    steps[space.continuous] = unit * rng.standard_normal(space.continuous.size)
    if has_set_record and not leads:
        # The mean has hardly moved during that run, which may have begun near it.
        point = samples.mean + min(samples.step_share, 1.0) * steps
        return StartingPoint(point, samples.picks, Source.SAMPLES)
    if results.noise.noisy or not (leads or rng.random() < RESTART_SHARE):
        return StartingPoint(samples.mean, samples.picks, Source.SAMPLES)
    may_leave = leads and results.options.tuning.fresh_starts and not space.is_partly_discrete
    if may_leave and rng.random() < _RANDOM_SHARE:
        point = space.random_point(best, samples.first_steps, rng)
        return StartingPoint(point, samples.picks, Source.RESTART)
    if rng.random() < 0.5:
        steps *= rng.permutation(steps.size) < 1 + _FEW_COORDINATES * steps.size
    steps *= _LONGEST * (_SHORTEST / _LONGEST) ** rng.random() ** 2
    if (grain := space.grain(best)) is not None:  # some optima differ in several integers
        moving = rng.random(grain.size) * np.count_nonzero(grain) < _FEW_INTEGERS
        steps += grain * moving * rng.choice((-1, 1), grain.size)
    return StartingPoint(best + steps, results.incumbent_picks, Source.RESTART)
