"""A solver proposes a point, and the search hands it out as a candidate."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .types import Array, Categories

_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(eq=False)
class Proposal:
    """A proposal is a solver's own record of a point that it wants evaluated.

    Each kind is a subclass, and carries all that any replica needs to use its result. Its `tag` and
    the order of its `notes` are a stored format.
    """

    tag: ClassVar[int]
    solver: ClassVar[str] = ""  # This name of its owner also stands in the log's "strand" column.
    is_start: ClassVar[bool] = False  # The point is x0.
    is_sample: ClassVar[bool] = False  # The point comes from the evolution strategy or from SPSA.
    is_paired: ClassVar[bool] = False  # Its value is compared with its mirror image alone.
    is_repeat: ClassVar[bool] = False  # Its point has been evaluated before.
    must_be_new: ClassVar[bool] = False  # In a discrete space, it may move to an untried neighbour.
    point: Array  # The point lies in the unbounded search space.

    @property
    def categories(self) -> Categories:
        """If this is empty, the search draws the categories."""
        return ()

    @property
    def run_id(self) -> int:
        """A solver's later runs have higher ids. It is -1 if the proposal belongs to no run."""
        return -1

    @property
    def seed_key(self) -> int | None:
        """Proposals of one kind with the same key are compared, and so should share a seed."""
        return None

    @property
    def seed_stream(self) -> int:
        """Kinds of proposals with different streams get different seeds from one key."""
        return self.tag

    @property
    def is_smooth(self) -> bool:
        """This is true if small steps have proved reliable around the point."""
        return False

    @property
    def is_noiseless(self) -> bool | None:
        """If it is known, this says whether nearby values scatter no more than floats do."""
        return None

    @property
    def is_difference(self) -> bool:
        """This is true if it serves a finite difference, so that its point must not be moved."""
        return False

    @property
    def is_near_duplicate(self) -> bool:
        return self.is_difference or self.is_repeat

    def move_to(self, point: Array) -> None:
        """Change the point before it is handed out."""
        self.point = point

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        """Return a copy for a host that left ``unused`` coordinates out, or edited others."""
        point = self.point.copy()
        point[~(kept | unused)] = actual[~(kept | unused)]
        return replace(self, point=point)

    def notes(self) -> list[float]:
        """Return all fields but the point and the categories, as plain numbers."""
        return [getattr(self, f.name) for f in fields(self) if f.name not in _NO_NOTES]

    @classmethod
    def from_notes(cls, point: Array, notes: list[float], categories: Categories) -> Proposal:
        has_categories = any(field.name == "categories" for field in fields(cls))
        rest = [*notes, categories] if has_categories else notes
        return cls(point, *rest)

    def fits(self, continuous: int, categories: Categories) -> bool:
        """Return whether its notes suit a space with so many floats, and such categories."""
        return True


_NO_NOTES = ("point", "categories")


@dataclass(eq=False)
class Outdated(Proposal):
    """The point or the space has changed since the proposal, so its result serves no solver."""

    tag = 3


@dataclass(eq=False)
class Outside(Proposal):
    """No solver has proposed this point. It comes with its result, and is never handed out."""

    has_numbers: bool


@dataclass(eq=False)
class ExactProposal(Proposal):
    """The result of this proposal serves its solver only if no host has edited the point."""

    def as_evaluated(self, kept: Array, unused: Array, actual: Array) -> Proposal:
        edited = super().as_evaluated(kept, unused, actual)
        return edited if (kept | unused).all() else Outdated(edited.point)


class Best(NamedTuple):
    """The best point so far with its value, as a named tuple.

    Attributes:
        x: The point, as a read-only array.
        value: The value of the objective there, or inf if every evaluation has failed.

    Examples:
        >>> from lmcma_plugins import AsyncLMCMA
        >>> es = AsyncLMCMA([1.0])
        >>> es.inject([3.0], 0.5)
        >>> es.best
        Best(x=array([3.]), value=0.5)
    """

    x: Array
    value: float


class Candidate:
    """A point to evaluate, as `AsyncLMCMA.ask` returns it. You do not create one yourself.

    It carries all that ``tell`` needs, so you may pickle it, or drop it without a result.

    Attributes:
        number: The candidate's number, counted from 0 in the order of asking.
        seed: The seed that a stochastic objective should use, and otherwise None.
        categories: The options of categorical parameters. It is empty outside the plugins.
        search_id: The mark of its optimizer, which copies of that optimizer share.

    Examples:
        >>> from lmcma_plugins import AsyncLMCMA
        >>> candidate = AsyncLMCMA([1.0, 2.0], evaluate_x0=True).ask()
        >>> candidate.number, candidate.x.tolist(), candidate.is_start, candidate.seed
        (0, [1.0, 2.0], True, None)
    """

    __slots__ = ("_proposal", "_x", "categories", "number", "search_id", "seed")

    def __init__(
        self,
        x: Array,
        categories: Categories,
        number: int,
        proposal: Proposal,
        search_id: int,
        seed: int | None = None,
    ) -> None:
        x.setflags(write=False)
        self._x = x
        self.categories = categories
        self.number = number
        self._proposal = proposal
        self.search_id = search_id  # Searches that are replicas of each other share it.
        self.seed = seed

    @property
    def x(self) -> Array:
        """The point is a read-only array."""
        return self._x

    @property
    def is_start(self) -> bool:
        """This is true if the point is x0."""
        return self._proposal.is_start

    def __repr__(self) -> str:
        return f"Candidate({self.number}, x={np.array2string(self._x, threshold=6)})"


def scatter(number: int) -> float:
    """Return a number in (0, 1) from the golden-ratio sequence, on which all replicas agree."""
    return (number + 1) * _GOLDEN % 1


def seed_from(*words: int) -> int:
    """Return a seed below 2^31, which every library takes and on which all replicas agree."""
    return int(np.random.SeedSequence(words).generate_state(1)[0]) >> 1
