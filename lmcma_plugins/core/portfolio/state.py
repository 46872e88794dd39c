"""The state of a search is its problem, its best point and what its results have shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..es.types import Stall
from ..problem.evaluation import Evaluation, ScoredPoint
from ..problem.front import Front
from ..problem.jacobian import Fit
from ..problem.options import Options
from ..problem.polytope import Polytope
from ..problem.residuals import NO_RESIDUALS
from ..problem.solver import Conditions, Domain, Workers
from ..problem.space import Space
from ..problem.types import UNUSED, Array, Categories, Plain, carried_categories, carried_over
from ..solvers.spsa.solver import Spsa
from .duplicates import Branches
from .evolution.strategy import EvolutionStrategy
from .history import History
from .jobs import JobTable
from .noise import NoiseEstimate
from .repeats import Measurements
from .safe_point import SafePoint

_ROUNDING = 1e-10  # An improvement by less than this share of the best value is no decrease.
_CONVERGENCE = 300  # The evolution strategy converges within this many evaluations a parameter.
_STRIDE_MEMORY = 0.8  # The last moves before a kink are too short to show the scale by themselves.


@dataclass
class KnownOptimum:
    """The local solvers have found out this much about the best optimum.

    A *level* is the value down to which a lower result would still belong to the same optimum.
    """

    is_smooth: bool = False  # Some run has ended in a smooth basin.
    level: float = math.inf
    reached_at: int = 0  # This counts evaluations, as `confirmed_at` does.
    confirmed_level: float = math.inf  # Two runs have agreed on it, or a Jacobian has shown it.
    confirmed_at: int = 0
    confirmed_in: int = -1  # This was the restart index at that time.


@dataclass
class Pairs:
    """While pairs are on, SPSA takes the place of the evolution strategy."""

    is_on: bool = False
    is_seeded: bool = False  # The objective takes a seed, and does not ignore it.
    solver: Spsa | None = None  # The solver begins with the first pair.
    has_settled: bool = False


class SearchState:
    """The policy and the termination read this state. No solver sees it."""

    def __init__(self, space: Space, x0: Array, options: Options) -> None:
        self.space, self.options = space, options
        self.workers = Workers(float(options.workers or 1))
        self.jobs = JobTable()
        self.evaluations = 0
        self.safe_point = SafePoint()
        self.noise = NoiseEstimate(options.uses_values, options.stochastic)
        self.history, self.branches = History(), Branches()
        self.front: Front | None = None  # A search with several objectives has one.
        self.pairs = Pairs()
        self.begin_objective(EvolutionStrategy(space, x0, options, self.noise, self.workers), None)
        self.origin = space.place_of(self.es.x0)
        self.polytope: Polytope | None = None
        self.is_strict = False  # If so, a point that breaks a constraint gets no value.
        # The slope at such a constraint's boundary is infinite, so no descent can be trusted.
        self.has_steep_boundary = False

    def begin_objective(self, es: EvolutionStrategy, incumbent: ScoredPoint | None) -> None:
        """Forget all that depends on which objective is minimised."""
        self.es, self.incumbent = es, incumbent
        # This was the best point before the space last changed.
        self.earlier: ScoredPoint | None = None
        self.is_smooth = False  # Small steps have proved reliable around the incumbent.
        self.improved_at = self.evaluations  # The incumbent last changed then.
        self.decreased_at = self.evaluations  # Its last decrease beyond rounding was then.
        self.stride = 0.0  # Its recent moves were this many initial steps long, or 0 by a sample.
        self.leader = ""  # This solver made the last decrease.
        self.proven_in = 0  # From this restart index on, that lead has outlasted a whole restart.
        self.measurements = Measurements()
        # A final check has evaluated this point many times. Its value is an upper bound.
        self.measured_point: ScoredPoint | None = None
        self.optimum = KnownOptimum()
        self.is_ending = False  # The search seems to have converged, and only checks are left.
        self.residual_count = 0
        self.fit: Fit | None = None  # This is the lowest point with a measured Jacobian.
        self.noise.forget_points()

    # What the solvers are given

    @property
    def domain(self) -> Domain:
        return Domain(self.space, self.es.initial_steps, self.origin, self.polytope, self.is_strict)

    @property
    def conditions(self) -> Conditions:
        best, noise = self.incumbent, self.noise
        if best is not None and UNUSED in best.categories:
            best = replace(best, categories=self.best_categories)
        return Conditions(
            workers=self.workers,
            evaluations=self.evaluations,
            best=best,
            budget_left=self.budget_left,
            value_spread=lambda: noise.spread,
            failures_are_chance=not noise.blames_points,
            is_exact=not noise.is_noisy,
            values_compare=not self.is_paired,
            is_fitted=self.is_fitted,
            must_converge=not self.options.restarts,
        )

    # Where the samples are

    @property
    def is_paired(self) -> bool:
        """This is true while samples are compared in pairs, and a value by itself says little."""
        return self.pairs.is_on and self.es.has_numbers

    @property
    def shares_seeds(self) -> bool:
        return self.is_paired and self.pairs.is_seeded

    @property
    def mean(self) -> Array:
        return self.es.mean if self.pairs.solver is None else self.pairs.solver.mean

    @property
    def steps(self) -> Array:
        """Samples lie about this far from the mean along each coordinate."""
        if (spsa := self.pairs.solver) is None:
            return self.es.steps
        return spsa.approximation.width * spsa.approximation.unit

    def sizes_at(self, place: Array) -> Array:
        """A coordinate's size is its absolute value, or its initial step if that is more."""
        sizes: Array = np.maximum(np.abs(place), self.es.initial_steps)
        return sizes

    @property
    def sigma(self) -> float:
        return self.es.sigma if self.pairs.solver is None else math.exp(np.log(self.steps).mean())

    @property
    def stall(self) -> Stall | None:
        """This says why the samples have come to an end, if they must not restart."""
        if self.is_paired:
            return Stall.NO_PROGRESS if self.pairs.has_settled else None
        return self.es.stall

    @property
    def is_stalled(self) -> bool:
        return self.es.is_hopeless or self.stall is not None

    # What the results have shown

    @property
    def budget_left(self) -> float:
        return (self.options.budget or math.inf) - self.evaluations

    @property
    def time_to_converge(self) -> float:
        """The evolution strategy needs at most this many evaluations, unless its shape is hard."""
        return _CONVERGENCE * (self.space.parameters + 4 + self.workers.average / 4)

    @property
    def best_value(self) -> float:
        return math.inf if self.incumbent is None else self.incumbent.feasible_value

    @property
    def best_categories(self) -> Categories:
        """These are the incumbent's, with the likeliest option for each that it did not use."""
        return (
            self.es.completed(self.incumbent.categories) if self.incumbent else self.es.categories
        )

    @property
    def overall_best(self) -> ScoredPoint | None:
        best, earlier = self.incumbent, self.earlier
        return earlier if best is None or (earlier and earlier.score <= best.score) else best

    @property
    def proven_leader(self) -> str:
        """This names the solver whose incumbent a whole restart has not beaten, if there is one."""
        index = self.es.restart_index
        is_proven = index >= self.proven_in or (
            index > self.optimum.confirmed_in and self.is_confirmed
        )
        return self.leader if is_proven else ""

    @property
    def is_confirmed(self) -> bool:
        level = self.optimum.confirmed_level
        is_lowest = level < math.inf and level <= self.best_value < math.inf
        return is_lowest and not (self.has_steep_boundary or self.noise.has_noisy_constraints)

    @property
    def is_settled(self) -> bool:
        """This is true if nothing is left to find before the next restart."""
        return self.optimum.confirmed_in == self.es.restart_index and self.is_confirmed

    @property
    def is_fitted(self) -> bool:
        """This is true if the Jacobian has been measured at a point as good as the incumbent."""
        is_lowest = self.fit is not None and self.fit.level <= self.best_value < math.inf
        return is_lowest and not self.is_paired

    # Changes

    def add(self, result: Evaluation) -> None:
        """Count an evaluation, keep it if it is the best, and mark on it what it has achieved."""
        outcome, proposal, old = result.outcome, result.proposal, self.incumbent
        self.evaluations += 1
        residuals = NO_RESIDUALS if outcome.squares is None else outcome.squares.residuals
        if outcome.finite and not self.residual_count:
            self.residual_count = residuals.size
        if not result.is_aside and (old is None or outcome.score < old.score):
            value = math.inf if outcome.failed else outcome.value
            self.incumbent = ScoredPoint(
                result.x, result.categories, value, outcome.score, proposal.point, residuals
            )
            self.is_smooth = proposal.is_smooth and not self.is_paired
            self.improved_at, result.is_best = self.evaluations, True
            self.noise.note_new_best()
            # Otherwise the decrease may be noise.
            if old is not None and (self.is_smooth or not self.noise.is_noisy):
                self._note_decrease(old, result)
        self.noise.observe(proposal, result.categories, outcome)
        if self.noise.has_noisy_constraints and outcome.finite:
            self.safe_point.observe(result, self.noise.constraint_noise)

    def _note_decrease(self, old: ScoredPoint, result: Evaluation) -> None:
        (tier, value), proposal = result.outcome.score, result.proposal
        if tier == old.score[0] and math.isclose(old.score[1], value, rel_tol=_ROUNDING):
            return
        result.decrease = old.score[1] - value if tier == old.score[0] else math.inf
        self.decreased_at = self.evaluations
        if proposal.solver != self.leader:
            self.leader, self.proven_in = proposal.solver, self.es.restart_index + 2
        if proposal.is_sample:
            self.stride = 0.0
        elif old.point.size and not proposal.is_near_duplicate:
            with np.errstate(over="ignore"):
                move = np.linalg.norm((proposal.point - old.point) / self.es.initial_steps)
            self.stride = max(float(move) / math.sqrt(old.point.size), _STRIDE_MEMORY * self.stride)

    def change_space(
        self, space: Space, numbers: Array, fill: Array, choices: Sequence[int]
    ) -> None:
        """Carry the best result over. What was measured at other points no longer fits."""
        self.space = space
        self.origin = carried_over(self.origin, numbers, space.place_of(fill))
        self.noise.forget_points()
        self.history.change_space(numbers, fill, choices)
        if self.front is not None:
            self.front.change_space(numbers, fill, choices)
        self.measurements, self.branches, self.safe_point = Measurements(), Branches(), SafePoint()
        if (best := self.overall_best) is not None:
            categories = carried_categories(best.categories, choices)
            self.earlier = replace(
                best, x=carried_over(best.x, numbers, fill), categories=categories
            )
        self.incumbent, self.is_smooth, self.stride, self.fit = None, False, 0.0, None
        self.leader, self.decreased_at, self.measured_point = "", self.evaluations, None

    # Storing

    def to_record(self) -> Plain:
        return {
            "evaluations": self.evaluations,
            "jobs": self.workers.next_job,
            "workers": self.workers.average,
            "origin": self.origin,
            "polytope": self.polytope and dict(vars(self.polytope)),
            "is_strict": self.is_strict,
            "best": self.incumbent and dict(vars(self.incumbent)),
            "best_before_change": self.earlier and dict(vars(self.earlier)),
            "best_solver": self.leader,
            "is_smooth": self.is_smooth,
            "optimum": dict(vars(self.optimum)),
            "residual_count": self.residual_count,
            "fit": self.fit and dict(vars(self.fit)),
            "noise": self.noise.to_record(),
            "measurements": self.measurements.to_record(),
            "history": self.history.to_record(),
            "branches": self.branches.to_record(),
        }

    def restore(self, record: Plain) -> None:
        self.evaluations = self.improved_at = self.decreased_at = record["evaluations"]
        self.workers.next_job = self.workers.next_job_at_result = record["jobs"]
        self.workers.average = self.workers.peak = record["workers"]
        self.origin, self.is_strict = record["origin"], record["is_strict"]
        self.polytope = record["polytope"] and Polytope(**record["polytope"])
        self.incumbent, self.earlier = (
            record[name] and ScoredPoint(**record[name]) for name in ("best", "best_before_change")
        )
        self.leader, self.proven_in = record["best_solver"], self.es.restart_index + 2
        self.is_smooth, self.optimum = record["is_smooth"], KnownOptimum(**record["optimum"])
        self.residual_count, self.fit = (
            record["residual_count"],
            record["fit"] and Fit(**record["fit"]),
        )
        self.noise.restore(record["noise"])
        self.measurements.restore(record["measurements"])
        self.history.restore(record["history"])
        self.branches.restore(record["branches"])
