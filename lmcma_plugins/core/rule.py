"""What the two asynchronous (m+1) rules share: tickets, mirrored sampling and the archive."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from .archive import Archive, carried_over
from .factor import Factor
from .noise import normal_rows
from .ranks import base_size
from .types import FEW_COORDINATES, Array, Draw, Score

LOG_GROWTH_LIMIT = math.log(1e20)
LOG_SHRINK_LIMIT = math.log(1e-100)

# A direction, its step without sigma, and the two parts of its alignment.
Pair = tuple[Array, Array, float, float]


@dataclass
class Scales:
    """The first, least and greatest step size of each coordinate."""

    first: Array
    least: Array | None
    greatest: Array | None

    @classmethod
    def of(cls, sigma0: Array, widest: Array | None, grain: Array | None = None) -> Scales:
        """``grain`` is the gap between the values of a discrete coordinate, and else zero."""
        least = None
        if grain is not None and grain.any():
            # At least one sample in five tries a neighbouring value of some coordinate.
            least = grain * 0.5 / NormalDist().inv_cdf(1 - 0.1 / np.count_nonzero(grain))
            sigma0 = np.maximum(sigma0, least)
        return cls(sigma0 if widest is None else np.minimum(sigma0, widest), least, widest)


class Crowd:
    """Estimates the number of results in flight from how stale results are when they arrive.

    By Little's law the two are equal on average, and candidates that never return do not count.
    """

    def __init__(self, hint: int | None) -> None:
        self.size = float(hint or 1)
        self.total_delay = 0
        self.count = 0

    def settle(self) -> None:
        # The cap keeps one very late result from passing for a crowd.
        observed = min(1 + self.total_delay / self.count, 4 * self.size + self.count)
        inertia = math.sqrt(self.size * observed) / 2
        self.size += (observed - self.size) * self.count / (self.count + inertia)
        self.total_delay = self.count = 0


class Rule(ABC):
    """A steady-state search in an unbounded space.

    `tell` changes the archive and the step size at once, by amounts that do not depend on the
    order of results. Whatever would depend on it waits in `_settle` until the clock moves.
    """

    def __init__(self, archive: Archive, scales: Scales, workers: int | None) -> None:
        self.archive = archive
        self.scales = scales
        self.crowd = Crowd(workers)
        self.factor = Factor(scales.first)
        self.log_sigma = 0.0  # relative to the first step sizes
        self.clock = 0  # the next ticket
        self.results = 0
        self.answered = 0  # the clock at the last result
        self.unsettled = 0  # results since the last `_settle`
        self.epoch = 0
        self.mirrored = True
        self._set_dimension(scales.first.size)

    @property
    def stop_reason(self) -> str | None:
        return None

    @property
    def in_flight(self) -> float:
        """A sudden run of asks counts at once, long before the delays of its results show."""
        return max(self.crowd.size, self.clock - self.answered)

    @property
    def relative_sigma(self) -> float:
        log_sigma = self.log_sigma
        return math.exp(log_sigma if log_sigma < LOG_GROWTH_LIMIT else LOG_GROWTH_LIMIT)

    @property
    def sigma(self) -> float:
        return self.relative_sigma * math.exp(np.log(self.scales.first).mean())

    def ask(self, rng: np.random.Generator) -> Draw:
        ticket = self.clock
        self.clock = ticket + 1
        if self.unsettled >= self.settle_interval:
            self.settle()
        if not self.ready or self.ready[-1].ticket != ticket:
            self._prepare(ticket, rng, self.block, self.burst)
        draw = self.ready.pop()
        draw.results_seen = self.results
        return draw

    def ask_numbered(self, ticket: int, seed: int) -> Draw:
        """Draw for a ticket that a host assigns. Replicas with one seed draw each other's twins."""
        self._advance(ticket + 1)
        if not self.ready or self.ready[-1].ticket != ticket:
            self._prepare(ticket, np.random.default_rng([seed, ticket // 2]), 1, 1)
        draw = self.ready.pop()
        draw.results_seen = self.results
        return draw

    def tell(self, draw: Draw, score: Score) -> None:
        if draw.ticket >= self.clock:  # another replica drew it
            self.answered = draw.ticket
            self._advance(draw.ticket + 1)
        crowd = self.crowd
        crowd.count += 1
        if self.results > draw.results_seen:
            crowd.total_delay += self.results - draw.results_seen
        self.results += 1
        self.unsettled += 1
        self.answered = self.clock
        self._apply(draw, score)

    def tell_uncounted(self, draw: Draw, score: Score) -> None:
        """Apply a result that says nothing about the number of workers."""
        self.unsettled += 1
        self.answered = self.clock
        self._apply(draw, score)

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
        if self.unsettled >= self.settle_interval:
            self.settle()

    def settle(self) -> None:
        self.log_sigma = min(max(self.log_sigma, LOG_SHRINK_LIMIT), LOG_GROWTH_LIMIT)
        if self.crowd.count >= self.unit:
            self.crowd.settle()
        self._settle(self.unsettled)
        self.unsettled = 0

    def _set_dimension(self, dimension: int) -> None:
        self.dimension = dimension
        self.unit = unit = base_size(dimension)
        # The larger n, the less a few results move the search, and the more batching saves.
        self.settle_interval = unit // 2 if dimension < FEW_COORDINATES else unit
        self.block = unit // 2 if dimension < 256 else unit
        self.burst = 1 if dimension < FEW_COORDINATES else min(2 + dimension // 256, unit // 4)
        self._forget_samples()

    def _forget_samples(self) -> None:
        self.pairs: list[Pair] = []  # drawn ahead, a block at a time
        self.ready: list[Draw] = []  # the next one last

    def _prepare(self, ticket: int, rng: np.random.Generator, block: int, burst: int) -> None:
        """Place ``burst`` mirrored pairs around the mean, for ``ticket`` and those after it."""
        pairs = self.pairs
        if not pairs:
            pairs = self.pairs = self._draw_block(rng, min(block, max(7, 2**20 // self.dimension)))
        centre, epoch = self.archive.mean(), self.epoch
        sigma = np.array(self.relative_sigma)  # or NumPy would convert it for each step
        rate, references = self._criteria()
        number = ticket - ticket % 2
        ready = self.ready = []
        for z, step, odd, even in pairs[:burst]:
            step *= sigma
            ready.append(Draw(number, epoch, 0, centre + step, z, even + odd, rate, references))
            ready.append(Draw(number + 1, epoch, 0, centre - step, z, even - odd, rate, references))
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
    def inject(self, point: Array, score: Score) -> None:
        """Apply a result that the rule did not draw."""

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
