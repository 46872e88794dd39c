"""The surrogate as a strand: it opens a small study, and goes on while it finds better trials."""

from __future__ import annotations

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from ...events import Event, RegionFound
from ...proposal import Proposal, scatter
from ...results.history import Observation, is_small_study, opening
from ...results.view import Report, View
from ...stored import stored
from ...types import WORST, Array, Picks
from ..strand import IDLE, NO_EVENTS, UNLIMITED, Demand, Strand, Ticket
from .acquisition import Promise, design_point, expected_improvement, promising_point
from .challenge import challenge
from .cube import Cube
from .process import Process, fitted_settings
from .strays import strays
from .targets import targets_of

_DESIGN = 5  # results before the process is asked
_MOST_POINTS = 256  # told or in flight; each guess costs the cube of their number
_LEADERS = 5
_REFIT = 1.15  # the growth of the results after which the length scales are fitted again
_MARGIN = 1e-9  # of a range: objectives may divide by an end, and replicas pick the same corner
_AMBITION = 0.5  # the least gain that a bold guess seeks, where the median result's would be 1
_FIRST_CHALLENGE, _CHALLENGE_SHARE = 16, 0.5  # results before it, and the share of trials after
_NARROWEST = 0.03  # of the first step sizes


@stored("guess", "point spread picks")
@dataclass(eq=False)
class Guess(Proposal):
    tag, strand = 12, "surrogate"
    must_be_new = True
    spread: float  # of the best results around it, in first step sizes
    picks: Picks = ()


SURROGATE_FIELDS = "in_flight settings fitted_to"


@stored("surrogate", SURROGATE_FIELDS)
class Surrogate(Strand):
    name = Guess.strand
    proposals = (Guess,)

    def __init__(self) -> None:
        self.in_flight: dict[int, tuple[Array, Picks]] = {}
        # Only a cache: the settings follow from the first so many results.
        self.settings: list[Array] = []  # for each objective
        self.fitted_to = 0, 0

    def reframe(self, results: View) -> None:
        self.in_flight, self.fitted_to = {}, (0, 0)

    def demand(self, results: View) -> Demand:
        space = results.space
        if results.history.is_over or not (
            space.parameters and is_small_study(space, results.options)
        ):
            return IDLE
        is_full = len(results.history.observations) + len(self.in_flight) >= _MOST_POINTS
        return IDLE if is_full else UNLIMITED

    def propose(self, ticket: Ticket, results: View) -> Proposal | None:
        cube, rng = Cube(results.space), ticket.generator()
        seen = _without_chance(results.history.observations, cube, results)
        pairs = [*((o.x, o.picks) for o in seen), *self.in_flight.values()]
        taken = cube.rows_of([x for x, _ in pairs], [picks for _, picks in pairs])
        leaders = taken[self._leaders(seen)]
        targets = self._targets(seen) if len(seen) >= _DESIGN else []
        if not any(columns[:, 0].any() for columns in targets):
            row = design_point(cube, taken, rng)
        else:
            features = cube.features(taken)
            self._fit(features, cube.groups, seen, len(targets))
            fits = zip(targets, self.settings, strict=True)
            processes = [Process(features, cube.groups, *fit) for fit in fits]
            row = None
            if self._is_challenge_due(ticket, results):
                ranked = taken[sorted(range(len(seen)), key=lambda row: seen[row].score)]
                row = challenge(processes[0], cube, taken, ranked, ticket.generator(5))
            if row is None:
                promise = self._promise(processes, cube, taken, ticket, results)
                row = promising_point(cube, promise, taken, leaders, rng)
        if row is None:
            return None
        point, picks = cube.point_and_picks(row, _MARGIN * (1 + scatter(ticket.number)))
        steps = (leaders - row)[:, : cube.size] * cube.width / results.space.sigma0
        spread = math.sqrt(np.mean(steps**2)) if steps.size else 1.0
        return Guess(point, min(max(spread, _NARROWEST), 1.0), picks)

    def _is_challenge_due(self, ticket: Ticket, results: View) -> bool:
        space, is_turn = results.space, scatter(ticket.number) < _CHALLENGE_SHARE
        has_rivals = space.has_few_options and space.dimension > 0 and results.front is None
        return has_rivals and is_turn and results.evaluations >= _FIRST_CHALLENGE

    def _targets(self, seen: list[Observation]) -> list[Array]:
        """For each objective."""
        return [targets_of(seen)]

    def _leaders(self, seen: list[Observation]) -> list[int]:
        return sorted(range(len(seen)), key=lambda row: seen[row].score)[:_LEADERS]

    def _promise(
        self, processes: list[Process], cube: Cube, taken: Array, ticket: Ticket, results: View
    ) -> Promise:
        is_bold = results.evaluations >= opening(results.space) and ticket.number % 2
        return expected_improvement(cube, processes[0], taken, _AMBITION * is_bold)

    def _fit(
        self, features: Array, groups: Array, seen: list[Observation], objectives: int
    ) -> None:
        count = _DESIGN
        while (more := math.ceil(count * _REFIT)) <= len(seen):
            count = more
        # Failures and strays may come to count as chance, which changes the first results.
        mark = zlib.crc32(features[:count].tobytes())
        if (count, mark) != self.fitted_to:
            # Where the first results all failed, they do not show how many objectives there are.
            firsts = self._targets(seen[:count]) or [np.zeros((count, 1))] * objectives
            self.settings = [fitted_settings(features[:count], groups, t[:, 0]) for t in firsts]
            self.fitted_to = count, mark

    def expect(self, proposal: Proposal, number: int, results: View) -> None:
        self.in_flight[number] = results.space.decode(proposal.point), proposal.picks

    def observe(self, result: Report, results: View) -> Sequence[Event]:
        if self.in_flight:
            oldest = results.workers.oldest
            self.in_flight = {
                number: job
                for number, job in self.in_flight.items()
                if oldest <= number != result.number
            }
        if result.is_best and isinstance(result.proposal, Guess) and not result.outcome.failed:
            return [RegionFound(result.proposal.spread)]
        return NO_EVENTS


def _without_chance(seen: list[Observation], cube: Cube, results: View) -> list[Observation]:
    """Without the failures and the bad values that their points are not to blame for."""
    if not results.noise.blames_points:
        seen = [o for o in seen if o.score != WORST]
    if len(seen) < _DESIGN:
        return seen
    features = cube.features(cube.rows_of([o.x for o in seen], [o.picks for o in seen]))
    values = np.array([[o.value] for o in seen])
    if results.front is not None:
        blank = np.full(results.front.objectives, math.nan)
        values = np.array([o.values if o.values.size else blank for o in seen])
    is_stray = np.any([strays(features, column) for column in values.T], axis=0)
    return list(compress(seen, np.broadcast_to(~is_stray, len(seen))))
