"""The scheduler lets the solvers work in turns, and leaves the other workers to the samples.

In its turn, a solver gets every worker that it can use. Another turn follows at once within its
first run, if it converges, or if it has been faster than the evolution strategy (ES). Otherwise it
waits until that turn is only its share of all jobs, or until the ES has become slower than it was.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from ..problem.solver import Cause

_ES_TURN = 20  # The ES gets one mirrored pair of jobs in this many, so that its speed is known.
# A slow solver gets this share of all jobs, or the second once it has beaten a whole ES restart.
SHARE, LEADER_SHARE = 0.06, 0.3
# A turn takes this part of the search's age, but at least so many jobs and at most so many moves.
_PART_OF_AGE, SHORTEST_TURN, _MOST_MOVES = 1 / 8, 32, 8
# A wait lasts at most this many times the search's age, or a costly first try would be the last.
_LONGEST_WAIT = 2
_CONVERGING = 0.25  # A leading solver converges if its speed falls to this share in one turn.
_STEPPED_WAIT = 32  # A solver that has found no slope at all waits this many times the age.
# Re-evaluations get this share of all jobs, after this many that are free.
REEVALUATION_SHARE, _FIRST_REEVALUATIONS = 0.125, 32
# A failure counts as this many jobs, since it may take its worker with it and teaches little.
FAILURE_COST = 20
_LEAST_BLOCK, _BLOCKS = 16, 8  # The ES's speed is measured over this many blocks of samples.
_ERROR = 1.3  # The standard error of the difference of two medians is this times IQR / sqrt(count).


class EsSpeed:
    """The speed of the ES is an upper bound on the fall of its median value with each sample."""

    def __init__(self) -> None:
        self.values: list[float] = []  # These make up the present block of samples.
        self.medians: list[float] = []  # These belong to the last blocks.
        self.speed = math.inf

    def observe(self, value: float, block: float) -> None:
        """Take in a sample's value, or inf if it is infeasible."""
        self.values.append(value)
        if (size := len(self.values)) < max(block, _LEAST_BLOCK):
            return
        values, self.values = sorted(self.values), []
        median = values[size // 2]
        self.medians = medians = [*self.medians[1 - _BLOCKS :], median]
        error = _ERROR * 2 * (median - values[size // 4]) / math.sqrt(size)
        fall = max(medians[0] - median, 0.0) + error
        # Samples that are mostly infeasible make no progress that the values could show.
        self.speed = fall / (size * max(len(medians) - 1, 1)) if fall < math.inf else 0.0

    def forget(self) -> None:
        """Forget the blocks, because a move from outside is no progress of the ES's own."""
        self.values, self.medians = [], []


@dataclass
class Turn:
    """This is a solver's present or next turn, and what its earlier ones have shown."""

    begins_at: float = 0.0  # This is an age of the search.
    jobs: float = 0.0
    decrease: float = 0.0
    last_speed: float = 0.0  # This was the decrease for each job of the last turn.
    earlier_jobs: float = 0.0  # The turns since the last wait took this many.
    has_led: bool = False  # The present run has lowered the best value.
    has_run: bool = False  # Some run has ended.
    has_descended: bool = False  # Some run has made a step.


class Scheduler:
    """The scheduler changes only with jobs and results, so a replay of a study rebuilds it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.turns = {name: Turn() for name in names}
        self.es_speed = EsSpeed()
        self.reevaluations = 0  # This many jobs have been re-evaluations.
        self.age = 0  # This many results have arrived.
        self.leader = ""  # This solver has the larger share.

    def add(self, names: Iterable[str]) -> None:
        """Give each new solver a turn, and put all solvers in the order of ``names``."""
        self.turns = {name: self.turns.get(name) or Turn() for name in names}

    def admits_reevaluation(self, job: int) -> bool:
        return self.reevaluations < _FIRST_REEVALUATIONS + REEVALUATION_SHARE * job

    def has_turn(self, name: str) -> bool:
        turn = self.turns[name]
        return turn.begins_at <= self.age or turn.last_speed > self.es_speed.speed

    def queue(self, job: int) -> list[str]:
        """Return the solvers whose turn it is, in their given order."""
        if job // 2 % _ES_TURN == _ES_TURN - 1:
            return []
        return [name for name in self.turns if self.has_turn(name)]

    def pass_time(self, leader: str) -> None:
        self.age, self.leader = self.age + 1, leader

    def note_decrease(self, name: str, of_best: float, of_run: float) -> None:
        """Note by how much a result has lowered the best value, and its own run's."""
        turn = self.turns[name]
        turn.decrease += max(of_best, of_run)
        turn.has_led |= of_best > 0
        turn.has_descended |= of_run > 0

    def note_overtaken(self) -> None:
        """Note that a sample is the new best, so that earlier speeds belong to higher values."""
        for turn in self.turns.values():
            turn.last_speed = 0.0

    def count(self, name: str, jobs: float, move: float, batch: float, is_run: bool) -> None:
        """Count a solver's jobs, and end its turn if they fill it.

        The solver needs ``move`` jobs to move all parameters, and a ``batch`` before any decrease.
        """
        turn = self.turns[name]
        turn.jobs += jobs
        if turn.jobs < max(min(_PART_OF_AGE * self.age, _MOST_MOVES * move), batch, SHORTEST_TURN):
            return
        speed = turn.decrease / turn.jobs
        is_converging = turn.has_led and 0 < speed < _CONVERGING * turn.last_speed
        # A first run is not judged, since the ES's early speed says nothing of its later one.
        if speed > self.es_speed.speed or is_converging or (is_run and not turn.has_run):
            turn.earlier_jobs += turn.jobs
        else:
            self._wait(name, turn.jobs)
        turn.last_speed, turn.jobs, turn.decrease = speed, 0.0, 0.0

    def end_run(self, name: str, cause: Cause, is_midway: bool = False) -> None:
        """Make a solver wait for its whole run, unless that has found a better optimum.

        A run that ``is_midway`` is one of several that can only be judged together.
        """
        turn = self.turns[name]
        if cause is Cause.STUCK and not (turn.has_descended or is_midway):
            turn.begins_at = (1 + _STEPPED_WAIT) * self.age
        elif cause is Cause.STUCK or not (turn.has_led or is_midway):
            self._wait(name, turn.earlier_jobs + turn.jobs)
        self.turns[name] = Turn(turn.begins_at, has_run=True, has_descended=turn.has_descended)

    def _wait(self, name: str, jobs: float) -> None:
        turn, share = self.turns[name], LEADER_SHARE if name == self.leader else SHARE
        wait = min(jobs / share - jobs, _LONGEST_WAIT * self.age)
        turn.begins_at, turn.earlier_jobs = max(turn.begins_at, self.age + wait), 0.0

    def end_waits(self) -> None:
        """End all waits, since the search has a better point where no solver has failed yet."""
        self.es_speed.forget()
        for turn in self.turns.values():
            turn.begins_at = 0.0
