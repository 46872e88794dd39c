"""How the stored state changed from one format version to the next.

Versions 1 and 2 stored objects under the names that their classes and attributes then had.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..options import Options
from ..results.answer import Evaluation
from ..search import Search
from ..space.box import Box
from ..space.space import Space
from ..stored import PARTS
from ..strands.evolution.ageing import AgeingRule
from ..strands.evolution.rule import Rule
from ..tuning import Tuning
from ..types import WORST
from . import version_3, version_4

Attributes = dict[str, Any]


def _sort_archive_by_age(archive: Attributes) -> None:
    archive["by_age"] = sorted(
        (-stamp, (-tier, -value, -ticket, row))
        for stamp, tier, value, ticket, row in archive.pop("expiry")
    )


def _drop_unused_directions(rule: Attributes) -> None:
    """No candidate had been made of them, so new ones serve as well."""
    del rule["directions"], rule["steps"]
    rule["pairs"] = []


def _split_shape_results(shape: Attributes) -> None:
    results = shape.pop("results")
    shape["scores"] = [score for score, _ in results]
    shape["pairs"] = [pair for _, pair in results]


def _add_fading(tuning: Attributes) -> None:
    """A run keeps the constants that it began with."""
    tuning.update(parent_share=0.5, fade_rate=0.0)


_FROM_VERSION_1: dict[str, Callable[[Attributes], None]] = {
    "Archive": _sort_archive_by_age,
    "AgeingRule": _drop_unused_directions,
    "ElitistRule": _drop_unused_directions,
    "ShapeLearner": _split_shape_results,
    "Tuning": _add_fading,
}
_KINDS_OF_VERSION_2 = {
    "AgeingRule": "ageing rule",
    "ElitistRule": "elitist rule",
    "PathMemory": "path memory",
    "ShapeLearner": "shape",
    "StallWatch": "stall watch",
    **{
        name: name.lower()
        for name in ["Archive", "Box", "Crowd", "Draw", "Factor", "Repairs", "Scales", "Tuning"]
    },
}


def part(version: int, kind: str, fields: Attributes) -> Any:
    """Build an object that was stored under ``version``, and whose own parts are built."""
    if version == 1 and kind in _FROM_VERSION_1:
        _FROM_VERSION_1[kind](fields)
    if version <= 2:
        if kind == "Ledger":
            return fields["bits"]
        kind = _KINDS_OF_VERSION_2[kind]
        if kind.endswith("rule"):
            fields.update(batches=PARTS["batches"].build(fields), lost=[])
        if kind == "ageing rule":
            _split_ageing_rule(fields)
        elif kind == "shape":
            fields["last_mean"] = None  # its rule kept it
        elif kind == "tuning":
            fields = PARTS["tuning"].fields_of(Tuning()) | {"prices": True} | fields
    if version <= 4:
        return (version_3 if version <= 3 else version_4).part(kind, fields)
    return PARTS[kind].build(fields)


def _split_ageing_rule(rule: Attributes) -> None:
    rule["shape"].last_mean = rule["shape_mean"]
    rule["mean_path"] = version_4.part("mean path", rule | {"last_mean": rule["path_mean"]})
    unnarrowed = {"history": 0, "narrowing": 0.0, "regained": 0.0, "probation": 0}
    rule["injections"] = PARTS["injections"].build(rule | unnarrowed)
    sizes = {"least": rule["least_window"], "growth": 2.0 ** min(rule["epoch"], 10)}
    unpaced = {"widening": 1.0, "held": False}
    rule["window"] = version_3.part("window", rule | sizes | unpaced)


def mapping(version: int, fields: dict[Any, Any]) -> dict[Any, Any]:
    """Bring the state of a front end up to date. Other mappings pass unchanged."""
    if version > 2 or "_box" not in fields:
        return fields
    old = {name.removeprefix("_"): value for name, value in fields.items()}
    if "rule" not in old:  # the generational baseline
        return old
    generator = old.get("rng") or old.get("generator")
    search = _search_around(old["rule"], old["box"], generator or np.random.default_rng())
    search.lineage = old.get("lineage", 0)
    search._results.evaluations = old.get("evaluations", old["rule"].results)
    if old.get("best") is not None:
        x, value = old["best"]
        point = search.space.encode(x, search._evolution.mean)
        search._results.incumbent = Evaluation(x, (), value, old["best_score"], point)
    search._results.improved_at = search.evaluations
    search._evolution.opening.blind = all(
        entry[:2] == WORST for entry in old["rule"].archive.ranked
    )
    # What the search was started with is unknown.
    return {"search": search, "told": old.get("told"), "start": {}, "seeded": generator is not None}


def _search_around(rule: Rule, box: Box, generator: np.random.Generator) -> Search:
    options = Options("paper")
    if isinstance(rule, AgeingRule):
        window = rule.window
        options = Options(window=window.least, restarts=window.restarts, tuning=rule.tuning)
    lower = np.where(box.lower <= -1e300, -np.inf, box.lower)
    upper = np.where(box.upper >= 1e300, np.inf, box.upper)
    space = Space(lower, upper, rule.scales.first, grain=rule.scales.least)
    space.box = box
    search = Search(space, box.decode(rule.archive.mean()), options, generator)
    results, evolution = search._results, search._evolution
    results.history.end()
    evolution.rule, evolution.opening.start_asked = rule, True
    results.workers.issued = results.workers.answered = rule.clock
    search._reframe()
    return search
