"""What a strand has to tell. It returns these from `observe`, and writes to nothing shared."""

from __future__ import annotations

import math
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from .fit import Fit
from .reasons import Verdict
from .types import Array


class Cause(Enum):
    """Why a run of a local search has ended."""

    SMOOTH = auto()  # in a smooth basin: it has converged, or is too far behind the incumbent
    STUCK = auto()  # on a kink, a step or noise, at or near the incumbent
    FRUITLESS = auto()  # without learning either


class RunEnded(NamedTuple):
    cause: Cause
    point: Array  # the incumbent's, from which a search would go on
    scale: float  # of the last moves there, in first step sizes; 0 if a sample made the last
    level: float = math.inf  # down to which its optimum reaches, if that is the lowest known


class Progress(NamedTuple):
    """A run has lowered its own merit, whether or not it has beaten the incumbent."""

    gain: float


class OptimumConfirmed(NamedTuple):
    """A run from the rule's side has found the incumbent's optimum again."""

    level: float  # down to which it reaches


class JacobianMeasured(NamedTuple):
    fit: Fit


class NoiseSeen(NamedTuple):
    """A point has given two results."""


class RegionFound(NamedTuple):
    """The new incumbent lies in a region that is worth sampling."""

    scale: float  # in first step sizes


class SecondRunDue(NamedTuple):
    """A poll has found nothing lower, and the rule is to converge there once more."""

    point: Array
    steps: Array


class PollEnded(NamedTuple):
    has_found_lower: bool  # or has refuted a tolerance: either way, the search goes on
    fault: Verdict | None = None  # why the incumbent is no optimum, though nothing was lower
    is_creeping: bool = False  # what it has found lies along a valley, or under noise
    point: Array | None = None  # the lowest, where the incumbent is only the luckiest
    steps: Array | None = None  # that rise above the noise there


Event: TypeAlias = (
    RunEnded
    | Progress
    | OptimumConfirmed
    | JacobianMeasured
    | NoiseSeen
    | RegionFound
    | SecondRunDue
    | PollEnded
)
