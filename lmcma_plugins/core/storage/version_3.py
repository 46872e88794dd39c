"""From state version 3 and trial record version 2, in which the search had no strands yet."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..proposal import Outdated, Proposal
from ..search import Search
from ..stored import PARTS
from ..strands.descent.probe import Kind, Probe
from ..strands.descent.run import Run
from ..strands.descent.strand import Descent
from ..strands.evolution.handover import Handover
from ..strands.evolution.opening import Scout, Start
from ..strands.evolution.restarts import RestartPace
from ..strands.evolution.stagnation import Stagnation
from ..strands.perturbation import Jump
from ..strands.population import DifferentialEvolution, Trial
from ..strands.reevaluation import Repeat
from ..types import Array, Picks

Attributes = dict[str, Any]

# `_search` shares these out.
_DISSOLVED = ("judge", "turns", "descent", "swaps", "relief", "pace", "budget pace")
_RENAMED = {"rises": ("values", "tried"), "old_bends": ("old_curvatures",), "rise": ("change",)}
_ADDED: dict[str, Attributes] = {
    "gauge": {"last_share": 0.0},
    "noise pace": {"repeats": 0, "least_log_spread": np.inf},
    "stage": {"misfit": 0.0, "rough_runs": 0},
    "line": {"time_used": 0.0, "span": 1.0},
    "curvature": {"inverse": None},
    "tuning": {
        "hessians": True,
        "partial_steps": True,
        "takeover": True,
        "wider_after_optimum": True,
        "jump_memory": True,
        "early_restarts": True,
        "local_restarts": True,
        "catching_up": True,
        "merging": True,
        "extrapolation": 0.0,
        "step_damping": False,
    },
    "heading": {"normals": np.zeros((0, 0))},
    "window": {"workers": 0.0, "is_local": False},
    "archive": {"extrapolation": 0.0},
    "ageing rule": {"local_start": None},
    "space": {"continuous": None},
}
_SWITCHES = {"descent": "descent", "swaps": "perturbation", "population": "population"}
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
    built = PARTS["noise estimate" if kind == "gauge" else kind].build(fields)
    if kind == "space":
        built.continuous = built.find_continuous()
    return built


def notes(stored: list[float], point: Array) -> list[float]:
    """The notes of a trace, whatever their version."""
    if stored[0] == _PROBE_TAG:
        # Note 11 is gone. `Stage.rough_runs` follows the counts, and `misfit` the sizes.
        return [Probe.tag, *stored[1:11], *stored[12:14], 0, *stored[14:22], 0.0, *stored[22:]]
    if stored[0] == _ERRAND_TAG:
        proposal = _errand(int(stored[1]), point, stored[2], ())
        return [proposal.tag, *proposal.notes()]
    return stored


def _errand(purpose: int, point: Array, note: float, picks: Picks) -> Proposal:
    by_purpose = {
        0: Start(point),
        1: Scout(point, note),
        2: Repeat(point, note, False, picks),
        3: Repeat(point, note, True, picks),
        5: Jump(point, picks=picks),
        7: Trial(point, int(note), 0, picks),
    }
    return by_purpose.get(purpose, Outdated(point))


def _search(old: Attributes) -> Search:
    """Its strands go on where they were, with new accounts."""
    judge, turns, pace = old["judge"], old["turns"], old["pace"]
    search = Search(old["space"], old["opening"].x0, old["options"], old["rng"])
    search.lineage, search._visits = old["lineage"], old["visits"]

    results, evolution = search._results, search._evolution
    results.history.end()
    for name in ("evaluations", "earlier", "average", "tallies", "strict"):
        setattr(results, name, judge[name])
    results.incumbent, results.is_smooth = judge["best"], judge["best_is_smooth"]
    results.improved_at = 0 if judge["best_is_tried"] else judge["evaluations"]
    results.noise, results.workers.average = judge["gauge"], max(turns["descent"]["workers"], 1.0)
    results.workers.issued = results.workers.answered = old["issued"]
    if turns["settled_epoch"] >= 0:
        results.confirmed_down_to, results.confirmed_in = results.record, turns["settled_epoch"]
    evolution.opening, evolution.choices, evolution.rule = (
        old["opening"],
        old["choices"],
        old["rule"],
    )
    search._scheduler.reframe(results)
    if pace is None:
        return search

    pace["noise"].repeats = results.noise.repeats
    stagnation = PARTS["stagnation"].build(vars(Stagnation()) | pace["relief"])
    parts = {"stagnation": stagnation, "handover": Handover(), "restarts": RestartPace()}
    evolution.pace = PARTS["pace"].build(judge | pace | parts)
    for strand in search._scheduler.strands:
        if isinstance(strand, DifferentialEvolution):
            strand.population = pace["relief"]["population"]
            strand.rests_until = pace["relief"]["rests_until"]
        elif isinstance(strand, Descent) and strand.run is not None:
            descent = turns["descent"]
            state = {"is_active": descent["running"], "was_rough": False, "known": strand.run.known}
            strand.run, strand.tried = PARTS["run"].build(descent | state), descent["tried"]
            _renew_constrained_line(strand.run)
    return search


def _renew_constrained_line(run: Run) -> None:
    """It lacks the constraints' slopes, so it is aimed again."""
    stage, line = run.stage, run.line
    if stage is None or line is None or not line.heading.prices.size:
        return
    run.line = None
    if stage.kind == Kind.LINE and run.is_active:
        with np.errstate(all="ignore"):
            run._open(stage, line.anchor)
