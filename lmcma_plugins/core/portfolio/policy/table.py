"""This table says which solver may run, and from where it starts.

Of two solvers that both may run and have their turn, the earlier row gets the worker. The evolution
strategy gets every worker that no solver takes, or SPSA does in its place (`spsa.py`).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum, auto
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...problem.evaluation import Evaluation
from ...problem.options import PRESETS, Options
from ...problem.solver import IDLE, Demand, Request
from .base import SolverPolicy
from .gauss_newton import GaussNewtonPolicy
from .models import (
    GaussianProcessPolicy,
    HypervolumePolicy,
    MutationPolicy,
    QuadraticModelPolicy,
    RecombinationPolicy,
)
from .quasi_newton import QuasiNewtonPolicy

_CROWDED_SHARE = 0.25  # A solver that makes room for another holds this share of the workers.

Condition: TypeAlias = Callable[[Any], bool]
Choice: TypeAlias = Callable[[Any, np.random.Generator], Any]


class Scope(Enum):
    """The scope says which searches have a solver."""

    ALWAYS = auto()
    RESIDUALS = auto()  # The solver joins with the first result that has residuals.
    FRONT = auto()  # The solver works on a whole Pareto front, in place of its namesake.


class PolicyRow(NamedTuple):
    scope: Scope = Scope.ALWAYS
    presets: tuple[str, ...] = ("default",)
    # While one of these holds, the solver gets no worker.
    pauses_while: tuple[Condition, ...] = ()
    # While one of these holds, it starts no run. A run that is under way goes on.
    waits_while: tuple[Condition, ...] = ()
    # These hold it back as well while the evolution strategy samples, or while SPSA does.
    # Only a solver that has the second entry can keep to one seed, and works beside SPSA.
    waits_beside_es_while: tuple[Condition, ...] = ()
    waits_beside_spsa_while: tuple[Condition, ...] | None = None
    # The solver starts from the first of these that is not None.
    starts_from: tuple[Choice, ...] = ()
    makes_room_for: str = ""  # While this later solver has jobs, it takes only some workers.
    # Unless this holds, a solver without a run hears only of its own results and of a new best one.
    keeps_all_results: Condition | None = None


def _always(policy: SolverPolicy[Any]) -> bool:
    return True


_GN, _QN, _QM = GaussNewtonPolicy, QuasiNewtonPolicy, QuadraticModelPolicy
_GP, _MU = GaussianProcessPolicy, MutationPolicy

_SMALL_STUDY = PolicyRow(
    waits_while=(_GP.is_no_small_study, _GP.is_full), starts_from=(_GP.all_results,)
)

TABLE: dict[type[SolverPolicy[Any]], PolicyRow] = {
    GaussNewtonPolicy: PolicyRow(
        scope=Scope.RESIDUALS,
        pauses_while=(_GN.has_no_floats,),
        waits_while=(_GN.has_no_start,),
        waits_beside_es_while=(_GN.is_ending_without_work,),
        waits_beside_spsa_while=(_GN.is_exact, _GN.has_fitted_one_seed, _GN.is_ending),
        starts_from=(_GN.mean_of_spsa, _GN.x0, _GN.unfitted_incumbent, _GN.somewhere_new),
        keeps_all_results=_always,
    ),
    QuasiNewtonPolicy: PolicyRow(
        pauses_while=(_QN.has_no_floats, _QN.has_no_incumbent),
        waits_while=(_QN.is_settled, _QN.has_no_value),
        waits_beside_es_while=(
            _QN.is_too_noisy,
            _QN.is_ending_without_work,
            _QN.lacks_budget,
            _QN.lacks_first_results,
        ),
        waits_beside_spsa_while=(_QN.seeds_disagree, _QN.is_ending),
        starts_from=(
            _QN.incumbent_in_another_unit,
            _QN.unpolished_incumbent,
            _QN.untried_option,
            _QN.next_integers,
            _QN.somewhere_new,
        ),
        makes_room_for=_QM.name,
    ),
    GaussianProcessPolicy: _SMALL_STUDY,
    QuadraticModelPolicy: PolicyRow(
        pauses_while=(_QM.lacks_results, _QM.lacks_workers),
        waits_while=(_QM.has_nothing_new,),
        starts_from=(_QM.incumbent,),
        keeps_all_results=attrgetter("suits_space"),
    ),
    MutationPolicy: PolicyRow(
        waits_while=(_MU.is_noisy, _MU.is_settled, _MU.is_ending, _MU.would_be_undone),
        starts_from=(_MU.incumbent,),
    ),
    HypervolumePolicy: _SMALL_STUDY._replace(scope=Scope.FRONT),
    RecombinationPolicy: PolicyRow(
        scope=Scope.FRONT,
        presets=PRESETS,
        waits_while=(RecombinationPolicy.has_no_parents,),
        keeps_all_results=_always,
    ),
}


def names_in(scope: Scope) -> list[str]:
    return [kind.name for kind, row in TABLE.items() if row.scope is scope]


def policies_for(scope: Scope, options: Options) -> list[type[SolverPolicy[Any]]]:
    return [
        kind
        for kind, row in TABLE.items()
        if row.scope is scope
        and options.preset in row.presets
        and kind.name not in options.tuning.without
    ]


def demand_of(policy: SolverPolicy[Any]) -> Demand:
    """Return what the solver can use, or `IDLE` if its row holds it back."""
    row = TABLE[type(policy)]
    conditions = row.pauses_while
    if not policy.solver.is_running:
        beside = (
            row.waits_beside_spsa_while if policy.state.is_paired else row.waits_beside_es_while
        )
        conditions += row.waits_while + (beside or ())
    for holds in conditions:
        if holds(policy):
            return IDLE
    demand: Demand = policy.solver.demand
    return demand


def capacity_of(policy: SolverPolicy[Any]) -> float:
    """Return how many workers the solver may hold. Beside SPSA, only one seed's values compare."""
    state = policy.state
    if state.is_paired and not (
        state.shares_seeds and TABLE[type(policy)].waits_beside_spsa_while is not None
    ):
        return 0
    jobs = demand_of(policy).jobs
    if jobs and state.jobs.of(TABLE[type(policy)].makes_room_for):
        return min(jobs, _CROWDED_SHARE * state.workers.count)
    return jobs


def choose_start(policy: SolverPolicy[Any], request: Request) -> Any:
    """Return the start of the solver's next run, or None if it should pass this time."""
    rng = request.generator(policy.stream)
    for choose in TABLE[type(policy)].starts_from:
        if (choice := choose(policy, rng)) is not None:
            return policy.start(choice, request.job)
    return None


def listeners(policies: Iterable[SolverPolicy[Any]], result: Evaluation) -> list[SolverPolicy[Any]]:
    """Return the policies whose solvers can have a use for the result."""
    if result.is_best:
        return list(policies)
    owner = result.proposal.solver
    return [
        policy
        for policy in policies
        if policy.solver.is_running
        or policy.name == owner
        or ((keeps := TABLE[type(policy)].keeps_all_results) is not None and keeps(policy))
    ]


def needs_start(policy: SolverPolicy[Any]) -> bool:
    return not policy.solver.is_running and bool(TABLE[type(policy)].starts_from)
