"""What the two asynchronous (m+1) rules share: tickets, mirrored sampling and the archive."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from ...reasons import Reason
from ...sizes import Batches, base_size
from ...types import WORST, Array, Score, carried_over
from .archive import Archive
from .concurrency import Concurrency
from .draw import Draw
from .factor import Factor
from .gaussians import generator_of_pair, normal_rows
from .scales import LOG_GROWTH_LIMIT, LOG_SHRINK_LIMIT, Scales

# A direction, its step without sigma, and the two parts of its alignment.
Pair = tuple[Array, Array, float, float]

RULE_FIELDS = (
    "archive scales concurrency factor log_sigma clock results answered unsettled epoch mirrored "
    "dimension unit batches pairs ready lost "
)
_MOST_LOST = 16  # draws that wait for another try; numbered asks never take them


class Rule(ABC):
    """A steady-state search in an unbounded space.

    `tell` changes the archive and the step size at once, by amounts that do not depend on the
    order of results. Whatever would depend on it waits in `_settle` until the clock moves.
    """

    def __init__(self, archive: Archive, scales: Scales, workers: int | None) -> None:
        self.archive = archive
        self.scales = scales
        self.concurrency = Concurrency(workers)
        self.factor = Factor(scales.first)
        self.log_sigma = 0.0  # relative to the first step sizes
        self.clock = 0  # the next ticket
        self.results = 0
        self.answered = 0  # the clock at the last result
        self.unsettled = 0  # results since the last `_settle`
        self.epoch = 0
        self.mirrored = True
        self.lost: list[Draw] = []  # to be handed out again
        self._set_dimension(scales.first.size)

    @property
    def stall(self) -> Reason | None:
        return None

    @property
    def record(self) -> Score:
        """The best score since the last restart."""
        return self.archive.ranked[0][:2] if self.archive.ranked else WORST

    @property
    def displaced(self) -> bool:
        """Whether outside results have moved the search with nothing to compare them to."""
        return False

    @property
    def in_flight(self) -> float:
        """A sudden run of asks counts at once, long before the delays of its results show."""
        return max(self.concurrency.size, self.clock - self.answered)

    @property
    def relative_sigma(self) -> float:
        return math.exp(min(self.log_sigma, LOG_GROWTH_LIMIT))

    @property
    def sigma(self) -> float:
        return self.relative_sigma * math.exp(np.log(self.scales.first).mean())

    def ask(self, rng: np.random.Generator) -> Draw:
        if self.lost:
            return replace(self.lost.pop(), results_seen=self.results)
        ticket = self.clock
        self._advance(ticket + 1)
        if not self.ready or self.ready[-1].ticket != ticket:
            self._prepare(ticket, rng, self.batches.block, self.batches.burst)
        draw = self.ready.pop()
        draw.results_seen = self.results
        return draw

    def ask_numbered(self, ticket: int, seed: int) -> Draw:
        """Draw for a ticket that a host assigns. Replicas with one seed draw each other's twins."""
        self._advance(ticket + 1)
        if not self.ready or self.ready[-1].ticket != ticket:
            self._prepare(ticket, generator_of_pair(seed, ticket), 1, 1)
        draw = self.ready.pop()
        draw.results_seen = self.results
        return draw

    def pass_over(self, ticket: int) -> None:
        """A ticket that a host assigned went to something else, so it is no draw in flight."""
        if ticket >= self.clock:
            self.answered += ticket + 1 - self.clock
            self.clock = ticket + 1

    def tell(self, draw: Draw, score: Score) -> None:
        if draw.ticket >= self.clock:  # another replica drew it
            self.answered = draw.ticket
            self._advance(draw.ticket + 1)
        self.concurrency.observe(self.results - draw.results_seen)
        self.results += 1
        self.unsettled += 1
        self.answered = self.clock
        self._apply(draw, score)

    def tell_uncounted(self, draw: Draw, score: Score) -> None:
        """Apply a result that says nothing about the number of workers."""
        self.unsettled += 1
        self.answered = self.clock
        self._apply(draw, score)

    def tell_lost(self, draw: Draw, again: bool) -> None:
        """A draw came back without a word on its point. Without it, its twin is worth less."""
        self.answered = self.clock
        if again:
            self.lost = [*self.lost[-_MOST_LOST:], draw]

    def compare_start(self, point: Array, score: Score) -> None:  # noqa: B027
        """Learn the value of the start, which is no sample."""

    def settle_on(self, point: Array, score: Score, share: float) -> None:  # noqa: B027
        """Go on from an optimum that was found otherwise, with this share of the first steps."""

    def begin_epoch(self, point: Array, steps: Array) -> None:
        """From a point whose value is not known, with a step for each coordinate."""
        share = min(math.exp(np.log(steps / self.scales.first).mean()), 1.0)
        self.begin_at(point, WORST, share, steps / share)

    def narrow(self, share: float) -> None:  # noqa: B027
        """Set the steps to a share of the first ones, if the rule can undo that quickly."""

    def reshape(self, source: Array, start: Array, scales: Scales) -> None:
        """Change coordinates: each keeps the progress of its ``source``, or is new at -1."""
        old, self.scales = self.factor, scales
        self.archive.reshape(source, start)
        self.factor = Factor(carried_over(old.diagonal, source, scales.first / self.relative_sigma))
        if len(old.axes):
            axes = np.linalg.qr(carried_over(old.axes, source, 0.0).T)[0].T
            self.factor.axes = np.ascontiguousarray(axes, self.factor.axes.dtype)
            self.factor.stretch = old.stretch[: len(axes)]
        self._set_dimension(source.size)

    def _advance(self, clock: int) -> None:
        if clock > self.clock:
            self.clock = clock
        if self.unsettled >= self.batches.settle_interval:
            self.settle()

    def settle(self) -> None:
        self.log_sigma = min(max(self.log_sigma, LOG_SHRINK_LIMIT), LOG_GROWTH_LIMIT)
        if self.concurrency.count >= self.unit:
            self.concurrency.settle()
        self._settle(self.unsettled)
        self.unsettled = 0

    def _set_dimension(self, dimension: int) -> None:
        self.dimension = dimension
        self.unit = base_size(dimension)
        self.batches = self._batches(dimension)
        self.forget_samples()

    def forget_samples(self) -> None:
        self.pairs: list[Pair] = []  # drawn ahead, a block at a time
        self.ready: list[Draw] = []  # the next one last
        self.lost = []

    def _prepare(self, ticket: int, rng: np.random.Generator, block: int, burst: int) -> None:
        """Place ``burst`` mirrored pairs around the mean, for ``ticket`` and those after it."""
        pairs = self.pairs
        if not pairs:
            pairs = self.pairs = self._draw_block(rng, block)
        centre, epoch = self.archive.mean(), self.epoch
        sigma = np.array(self.relative_sigma)  # or NumPy would convert it for each step
        rate, references = self._criteria()
        number = ticket - ticket % 2
        ready = self.ready = []
        for z, step, odd, even in pairs[:burst]:
            step *= sigma
            ready.append(Draw(centre + step, number, epoch, 0, z, even + odd, rate, references))
            ready.append(Draw(centre - step, number + 1, epoch, 0, z, even - odd, rate, references))
            number += 2
        del pairs[:burst]
        if ticket % 2:
            del ready[0]
        if not self.mirrored:
            del ready[1:]
        ready.reverse()

    def _draw_block(self, rng: np.random.Generator, count: int) -> list[Pair]:
        directions = normal_rows(rng, count, self.dimension)
        steps = self.factor.apply(directions)
        return list(zip(directions, steps, *self._alignments(directions), strict=True))

    @abstractmethod
    def begin_at(
        self, point: Array, score: Score, share: float, diagonal: Array | None = None
    ) -> None:
        """Forget the shape and any stall. Only a new ``diagonal`` makes that a new epoch."""

    @abstractmethod
    def inject(self, point: Array, score: Score) -> None:
        """Apply a result that the rule did not draw."""

    @abstractmethod
    def _batches(self, dimension: int) -> Batches: ...

    @abstractmethod
    def _alignments(self, directions: Array) -> tuple[list[float], list[float]]:
        """Return the parts of `Draw.alignment` that twins have with opposite and equal signs."""

    @abstractmethod
    def _criteria(self) -> tuple[float, tuple[Score, ...]]:
        """Return `Draw.rate` and `Draw.references` for a point that is drawn now."""

    @abstractmethod
    def _apply(self, draw: Draw, score: Score) -> None: ...

    @abstractmethod
    def _settle(self, new_results: int) -> None: ...
