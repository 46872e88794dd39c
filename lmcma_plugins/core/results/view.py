"""What strands may read. No member is an attribute, so the type checker refuses a write."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

from ..fit import Fit
from ..options import Options
from ..proposal import Proposal
from ..reasons import Reason
from ..space.branches import Branches
from ..space.polytope import Polytope
from ..space.space import Space
from ..types import Array, Picks, Score
from .answer import Evaluation
from .average import Segment
from .ending import EndingState
from .front import Front
from .history import History
from .noise import NoiseEstimate
from .outcome import Outcome
from .workers import Workers

COMMITTED = 0.03  # of the first step sizes: samples with shorter ones have chosen their optimum


@dataclass(slots=True)
class Report:
    """A result: a proposal, its outcome, and what that did for the search."""

    number: int
    x: Array
    proposal: Proposal
    picks: Picks
    outcome: Outcome
    is_aside: bool = False  # it serves a front, and must not draw the strands away from their start
    is_best: bool = False  # it is the new incumbent
    gain: float = 0.0  # on the old one, unless that is rounding or luck; inf for a better tier


class Samples(Protocol):
    """Where the (m+1) rule draws its samples."""

    @property
    def mean(self) -> Array: ...
    @property
    def picks(self) -> Picks:
        """The favourite of each choice."""

    @property
    def first_steps(self) -> Array: ...
    @property
    def steps(self) -> Array: ...
    @property
    def longest_axes(self) -> Array:
        """A few rows, of any length."""

    @property
    def step_share(self) -> float:
        """Sigma over its first value."""

    @property
    def first_window(self) -> int: ...
    @property
    def epoch(self) -> int:
        """The restarts so far."""

    @property
    def best(self) -> Score:
        """In this epoch."""

    @property
    def stall(self) -> Reason | None:
        """Why they have come to an end, if they must not restart."""

    @property
    def is_paired(self) -> bool:
        """Whether they are compared within pairs, so that a value by itself says little."""

    @property
    def disagreement(self) -> float:
        """Then, the share of a slope's square that differs between seeds."""

    def average_in(self, space: Space) -> Segment | None:
        """Of the means, under noise."""


class View(Protocol):
    """`Results` has the meaning of each."""

    @property
    def space(self) -> Space: ...
    @property
    def options(self) -> Options: ...
    @property
    def origin(self) -> Array: ...
    @property
    def polytope(self) -> Polytope | None: ...
    @property
    def strict(self) -> bool: ...
    @property
    def workers(self) -> Workers: ...
    @property
    def evaluations(self) -> int: ...
    @property
    def left(self) -> float: ...
    @property
    def time_to_converge(self) -> float: ...
    @property
    def incumbent(self) -> Evaluation | None: ...
    @property
    def overall_best(self) -> Evaluation | None: ...
    @property
    def incumbent_picks(self) -> Picks: ...
    @property
    def record(self) -> float: ...
    @property
    def is_smooth(self) -> bool: ...
    @property
    def is_ahead_of_samples(self) -> bool: ...
    @property
    def is_confirmed(self) -> bool: ...
    @property
    def is_settled(self) -> bool: ...
    @property
    def improved_at(self) -> int: ...
    @property
    def gained_at(self) -> int: ...
    @property
    def stride(self) -> float: ...
    @property
    def leader(self) -> str: ...
    @property
    def proven_leader(self) -> str: ...
    @property
    def samples(self) -> Samples: ...
    @property
    def noise(self) -> NoiseEstimate: ...
    @property
    def history(self) -> History: ...
    @property
    def branches(self) -> Branches: ...
    @property
    def front(self) -> Front | None: ...
    @property
    def residual_count(self) -> int: ...
    @property
    def fit(self) -> Fit | None: ...
    @property
    def is_fitted(self) -> bool: ...
    @property
    def ending(self) -> EndingState: ...
    def recommendation(self) -> Evaluation | None: ...
