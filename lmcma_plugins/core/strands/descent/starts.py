"""Where a run begins, when it is not at the incumbent."""

from __future__ import annotations

import numpy as np

from ...results.results import Results
from ...types import Array, Picks
from .probe import Source, Stage

_CLEARANCE = 4e-4  # in first steps: room for the check and for the first gradient
MOST_TRIED = 8  # sets of options that get a run of their own
RESTART_SHARE = 0.3  # of the runs, until the descent has proved to lead, and then all
_RANDOM_SHARE = 0.75  # of the restarts, once it has; the others perturb the incumbent
_SHORTEST, _LONGEST = 0.2, 2.0  # of a perturbation, in first step sizes; more often long
_FEW_COORDINATES = 1 / 8  # half of the perturbations move only this share of them
_FEW_INTEGERS = 1.5  # that a perturbation takes to a neighbouring value, on average


def somewhere_new(
    best: Array,
    unit: Array,
    stage: Stage | None,
    is_leader: bool,
    rng: np.random.Generator,
    results: Results,
) -> tuple[Array, Picks, Source]:
    """Among the samples, anywhere, or near the incumbent. ``stage`` is the last run's last."""
    samples, space = results.samples, results.space
    steps = np.zeros(best.size)
    steps[space.continuous] = unit * rng.standard_normal(space.continuous.size)
    leads = is_leader and results.lead_is_proven
    if stage is not None and stage.has_set_record and not leads:
        # The mean has hardly moved during that run, which may have begun near it.
        return (
            samples.mean + min(samples.step_share, 1.0) * steps,
            samples.picks,
            Source.SAMPLES,
        )
    if results.noise.noisy or not (leads or rng.random() < RESTART_SHARE):
        return samples.mean, samples.picks, Source.SAMPLES
    may_leave = leads and results.options.tuning.fresh_starts and not space.is_partly_discrete
    if may_leave and rng.random() < _RANDOM_SHARE:
        return space.random_point(best, samples.first_steps, rng), samples.picks, Source.RESTART
    if rng.random() < 0.5:
        steps *= rng.permutation(steps.size) < 1 + _FEW_COORDINATES * steps.size
    length = _LONGEST * (_SHORTEST / _LONGEST) ** rng.random() ** 2
    steps *= length
    if (grain := space.grain(best)) is not None:  # some optima differ in several integers
        moving = rng.random(grain.size) * np.count_nonzero(grain) < _FEW_INTEGERS
        steps += grain * moving * rng.choice((-1, 1), grain.size)
    return best + steps, results.incumbent_picks, Source.RESTART


def untried_picks(tried: list[Picks], results: Results) -> Picks | None:
    """The numbers suit the leading option, so another is judged only by a run of its own."""
    counts, picks = results.space.choices, results.incumbent_picks
    if len(tried) >= MOST_TRIED or not results.space.has_few_options:
        return None
    for index, count in enumerate(counts):
        for option in range(count):
            if all(earlier[index] != option for earlier in tried):
                return (*picks[:index], option, *picks[index + 1 :])
    return None


def inside_polytope(point: Array, results: Results) -> Array:
    """Within the linear constraints, and clear of them if differences must be too."""
    space, polytope, steps = results.space, results.polytope, results.samples.first_steps
    if polytope is None:
        return point
    x = space.decode(point)
    return space.encode(polytope.nearest(x, space, steps, _CLEARANCE * results.strict))
