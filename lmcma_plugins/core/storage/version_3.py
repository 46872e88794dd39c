"""From state version 3 and trial record version 2, in which the search had no strands yet."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..proposal import Outdated, Proposal, Repeat
from ..search import Search
from ..strands.descent.probe import Kind
from ..strands.descent.solver import LocalSolver
from ..strands.descent.strand import Descent
from ..strands.evolution.opening import Scout, Start
from ..types import Array, Picks
from . import version_4
from .version_4 import Attributes

# `_search` shares these out.
_DISSOLVED = ("judge", "turns", "descent", "swaps", "relief", "pace", "budget pace")
_RENAMED = {"rises": ("values", "tried"), "old_bends": ("old_curvatures",), "rise": ("change",)}
_NEW_SWITCHES = "hessians partial_steps takeover wider_after_optimum jump_memory merging"
_ADDED: dict[str, Attributes] = {
    "gauge": {"last_share": 0.0},
    "noise pace": {"repeats": 0, "least_log_spread": np.inf},
    "stage": {"misfit": 0.0},
    "line": {"time_used": 0.0, "span": 1.0},
    "curvature": {"inverse": None},
    "tuning": dict.fromkeys(_NEW_SWITCHES.split(), True)
    | {"extrapolation": 0.0, "step_damping": False},
    "heading": {"normals": np.zeros((0, 0))},
    "window": {"workers": 0.0},
    "archive": {"extrapolation": 0.0},
    "space": {"continuous": None},
}
_SWITCHES = {"descent": "descent", "swaps": "perturbation"}
_PROBE_TAG, _ERRAND_TAG = 1, 2


def part(kind: str, fields: Attributes) -> Any:
    if kind in _DISSOLVED:
        return fields
    if kind == "search":
        return _search(fields)
    if kind == "errand":
        return _errand(fields["purpose"], fields["point"], fields["note"], fields["picks"])
    fields |= {new: fields[old] for old in _RENAMED if old in fields for new in _RENAMED[old]}
    fields |= _ADDED.get(kind, {})
    if kind in ("check", "gradient", "line"):
        fields |= {"in_flight": {}, "stopped": 0, "waits": 0}  # missing probes are asked again
    elif kind == "tuning":
        fields["first_parent_share"] = fields["parent_share"]
        fields["without"] = tuple(
            new for old, new in _SWITCHES.items() if not fields.get(old, True)
        )
    built = version_4.part("noise estimate" if kind == "gauge" else kind, fields)
    if kind == "space":
        built.continuous = built.find_continuous()
    return built


def notes(stored: list[float]) -> list[float]:
    """The notes of a trace as `version_4.notes` reads them. Those of later versions pass."""
    if stored[0] == _PROBE_TAG:
        # Note 11 is gone. A count of rough runs follows the counts, and `misfit` the sizes.
        counts, sizes = [*stored[1:11], *stored[12:14], 0], [*stored[14:22], 0.0]
        return [version_4.PROBE_TAG, *counts, *sizes, *stored[22:]]
    if stored[0] == _ERRAND_TAG:
        proposal = _errand(int(stored[1]), np.zeros(0), stored[2], ())
        return [proposal.tag, *proposal.notes()]
    return stored


def _errand(purpose: int, point: Array, note: float, picks: Picks) -> Proposal:
    by_purpose = {
        0: Start(point),
        1: Scout(point, note),
        2: Repeat(point, note, False, picks),
        3: Repeat(point, note, True, picks),
        5: version_4.jump(point, picks=picks),
    }
    return by_purpose.get(purpose, Outdated(point))


def _search(old: Attributes) -> Search:
    """Its strands go on where they were, with new accounts."""
    judge, turns, pace = old["judge"], old["turns"], old["pace"]
    search = Search(old["space"], old["opening"].x0, old["options"], old["rng"])
    search.lineage, search._visits = old["lineage"], old["visits"]

    results, evolution = search._results, search._evolution
    results.history.end()
    for name in ("evaluations", "earlier", "strict"):
        setattr(results, name, judge[name])
    results.measurements = judge["tallies"]
    results.incumbent, results.is_smooth = judge["best"], judge["best_is_smooth"]
    results.improved_at = 0 if judge["best_is_tried"] else judge["evaluations"]
    results.noise, results.workers.average = judge["gauge"], max(turns["descent"]["workers"], 1.0)
    results.workers.issued = results.workers.answered = old["issued"]
    if turns["settled_epoch"] >= 0:
        ending = results.ending
        ending.confirmed_down_to, ending.confirmed_in = results.record, turns["settled_epoch"]
    evolution.opening, evolution.choices = old["opening"], old["choices"]
    evolution.rule = old["rule"]
    search._reframe()
    if pace is None:
        return search

    pace["noise"].repeats = results.noise.repeats
    evolution.pace = version_4.part("pace", judge | pace)
    assert evolution.pace is not None
    evolution.pace.average = judge["average"]
    strand, descent = search._team.searches.get(Descent.name), turns["descent"]
    if isinstance(strand, Descent) and strand.solver is not None:
        state = {"is_active": descent["running"], "was_rough": False, "known": strand.solver.known}
        strand.solver = solver = version_4.part("run", descent | state)
        strand.tried, strand.has_run = descent["tried"], descent["running"]
        _renew_constrained_line(solver)
    return search


def _renew_constrained_line(solver: LocalSolver) -> None:
    """It lacks the constraints' slopes, so it is aimed again."""
    stage, line = solver.stage, solver.line
    if stage is None or line is None or not line.direction.multipliers.size:
        return
    solver.line = None
    if stage.kind == Kind.LINE and solver.is_active:
        with np.errstate(all="ignore"):
            solver._open(stage, line.anchor)
