"""From state version 4 and trial record version 3, whose strands wrote to shared results."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..assessment.assessment import Assessment
from ..proposal import Outdated
from ..reasons import Reason, Verdict
from ..results.average import Average
from ..results.outputs import Outputs
from ..scheduler.front import FrontShare
from ..scheduler.scheduler import Scheduler
from ..search import Search
from ..space.branches import Branches
from ..stored import PARTS
from ..strands import CHORES, FRONT_SEARCHES, SEARCHES, Poll
from ..strands.descent.gradient import Gradient
from ..strands.descent.probe import Probe
from ..strands.evolution.pairs.pairing import Pairing
from ..strands.variation.moves import Move
from ..strands.variation.strand import Offspring, Variation
from ..types import Array, Picks

Attributes = dict[str, Any]

_JUMP_TAG, _TRIAL_TAG, PROBE_TAG, _OFFSPRING_TAG = 7, 8, 9, 15
_ROUGH_RUNS = 13  # the place of a probe's note that is gone

# These stay plain fields, which `_search` shares out or drops.
_DISSOLVED = (
    *("results", "samples", "ending", "scheduler", "account", "perturbation", "recombination"),
    *("differential evolution", "population", "handover", "restart pace", "stagnation"),
    *("poll", "walks"),
)
_KINDS = {
    "crowd": "concurrency",
    "prices": "lagrangian",
    "heading": "search direction",
    "run": "local solver",
}
_FIELDS = {
    "crowd": "concurrency",
    "prices": "multipliers",
    "stiffness": "penalties",
    "heading": "direction",
}
_STALLS = (Reason.NEGLIGIBLE_STEPS, Reason.EQUAL_VALUES, Reason.NO_PROGRESS)


def _outputs(values: Any) -> Outputs | None:
    return Outputs(np.asarray(values, float)) if len(values) else None


# The fields of each kind that are new, or have a new form.
_CHANGES: dict[str, Callable[[Attributes], Attributes]] = {
    "options": lambda old: {"stochastic": False},
    "evolution": lambda old: {"pairing": None if old["pace"] is None else Pairing(False)},
    "evaluation": lambda old: {"residuals": np.zeros(0)},
    "stage": lambda old: {"outputs": _outputs(old["values"])},
    "finding": lambda old: {"outputs": _outputs(old["values"])},
    "check": lambda old: {"results": [_outputs(values) for values in old["results"]]},
    "heading": lambda old: {"vector": old["direction"]},
    "run": lambda old: {"last": old["last"] and (old["last"][0], Outputs(old["last"][1]))},
    "descent": lambda old: {
        "solver": old["run"],
        "has_run": old["run"] is not None and old["run"].is_active,
    },
    "offspring": lambda old: {"length": 0.0, "base": -math.inf},
    "review": lambda old: {"is_watched": False, "end_due": None, "checked_in": -1, "verdict": None},
    "pace": lambda old: {
        "uses_lagrangian": old["uses_prices"],
        "lagrangian": old["prices"],
        "average": Average(),
    },
    "stall watch": lambda old: {
        "reason": next((r for r in _STALLS if Verdict(r).message == old["reason"]), None)
    },
    "tuning": lambda old: {
        "lagrangian": old["prices"],
        "without": tuple(name.replace("perturbation", Variation.name) for name in old["without"]),
    },
}


def part(kind: str, fields: Attributes) -> Any:
    if kind in _DISSOLVED:
        return fields | {"kind": kind}
    if kind in ("search", "pareto search"):
        return _search(kind, fields)
    if kind == "trial":  # of the population; its result still counts for the incumbent
        return Outdated(fields["point"])
    if kind == "jump":
        return jump(**fields)
    if kind in ("gradient", "hessian"):
        return _gradient(kind, fields)
    fields = fields | {_FIELDS[name]: fields[name] for name in _FIELDS.keys() & fields.keys()}
    changes = _CHANGES[kind](fields) if kind in _CHANGES else {}
    return PARTS[_KINDS.get(kind, kind)].build(fields | changes)


def notes(stored: list[float]) -> list[float]:
    """The notes of a trace as they are today. Those of later versions pass."""
    tag, *rest = stored
    if tag == PROBE_TAG:
        return [Probe.tag, *stored[1:_ROUGH_RUNS], *stored[_ROUGH_RUNS + 1 :]]
    if tag == _JUMP_TAG:
        return [Offspring.tag, *jump(np.zeros(0), rest[0], int(rest[1]), rest[2]).notes()]
    if tag == _OFFSPRING_TAG:
        return [Offspring.tag, *rest, 0.0, -math.inf]
    return [Outdated.tag] if tag == _TRIAL_TAG else stored


def jump(
    point: Array, length: float = 0.0, index: int = -1, base: float = -math.inf, picks: Picks = ()
) -> Offspring:
    """One with an index and no length was a merge."""
    move = Move.CROSSOVER if index >= 0 and not length else Move.JUMP
    return Offspring(point, move, max(index, 0), length, base, picks)


def _gradient(kind: str, old: Attributes) -> Gradient:
    shape = old["offsets"].shape
    load = np.zeros(shape, int)
    for index, offset in old["in_flight"].values():
        if index < shape[1]:
            load[int(offset < 0), index] += 1
    new = {"old_curvatures": Outputs(old["old_curvatures"]), "load": load}
    gradient: Gradient = PARTS[kind].build(old | new | {"priority": np.zeros(shape, np.int8)})
    for index in range(shape[1]):
        gradient.prioritise(index)
    return gradient


def _search(kind: str, old: Attributes) -> Search:
    """Its strands go on where they were, with new accounts."""
    shared, scheduler = old["results"], old["scheduler"]
    evolution, ending = scheduler["baseline"], shared["ending"]
    if evolution.pace is not None:
        evolution.pace.average = shared["average"]
    state = shared | ending | {"has_basin": shared["optimum_at"] >= 0, "fault": None}
    state |= {"is_polled": False, "held": None, "creeps": 0}  # its poll was a weaker one
    state |= {"place": None, "moved_at": shared["evaluations"]}
    leader = (shared["leader"] or "").replace("perturbation", Variation.name)
    new = {"samples": evolution, "ending": PARTS["ending"].build(state), "stride": 0.0}
    new |= {"residual_count": 0, "fit": None}
    results = PARTS["results"].build(shared | new | {"leader": leader, "branches": Branches()})

    strands = {s.name: s for s in scheduler["strands"] if not isinstance(s, dict)}
    for dissolved in (s for s in scheduler["strands"] if isinstance(s, dict)):
        if dissolved["kind"] in ("perturbation", "recombination"):
            variation = strands.setdefault(Variation.name, Variation())
            _take_over(variation, dissolved, results.front is not None)

    def taken(kinds: Any) -> Attributes:
        return {kind.name: strands.pop(kind.name) for kind in kinds if kind.name in strands}

    front = taken(FRONT_SEARCHES) if kind == "pareto search" else {}
    team: Attributes = {"searches": taken(SEARCHES), "chores": taken(CHORES), "poll": Poll()}
    team["scheduler"] = Scheduler(team["searches"])
    own = {"results": results, "team": PARTS["team"].build(team), "assessment": Assessment()}
    search: Search = PARTS[kind].build(old | own | {"strands": front, "share": FrontShare()})
    return search


def _take_over(variation: Variation, old: Attributes, has_front: bool) -> None:
    if old["kind"] == "recombination":  # the last entries were those of all other strands
        variation.gains, variation.jobs = old["gains"][:-1], old["jobs"][:-1]
        variation.jumps = old["jumps"]
    elif not has_front:
        variation.lengths, variation.incumbent = old["lengths"], old["incumbent"]
        variation.merge = old["merge"]
