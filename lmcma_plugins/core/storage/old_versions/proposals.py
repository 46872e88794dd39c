"""This reader gives the proposals of old pickles and old trial records as today's notes."""

from __future__ import annotations

import math

from ...problem.types import Plain

_OUTDATED, _START, _SCOUT, _REPEAT, _SCALARIZED, _OFFSPRING, _PROBE = 3, 4, 5, 6, 14, 16, 23
_CROSSOVER, _JUMP = 2, 4
# These kinds have their tag, and then these fields in order.
_SIMPLE = {
    "outdated": (_OUTDATED, ""),
    "trial": (_OUTDATED, ""),  # It came from a population, which is gone.
    "start": (_START, ""),
    "scout": (_SCOUT, "step_share"),
    "repeat": (_REPEAT, "first_value is_exact"),
    "poll point": (10, "index distance"),
    "partial step": (11, "serial slopes length fall level"),
    "guess": (12, "spread"),
    "model step": (13, "run workers radius"),
    "fit point": (19, "run start kind base slot gain is_reliable"),
    "twin": (20, "pair side role model width is_shared"),
}
_OTHERS = ("draw", "probe", "scalarized", "offspring", "jump", "errand", "fresh point")
PROPOSAL_KINDS = frozenset((*_SIMPLE, *_OTHERS))
_STAGE = (
    "kind serial opener run source began iteration setbacks "
    "width rival noise gain total_gain doubt crawl boost"
)

# Trial records of version 2 had the first two of these tags, and those of version 3 the others.
_PROBE_2, _ERRAND_2, _JUMP_3, _TRIAL_3, _PROBE_3, _OFFSPRING_3 = 1, 2, 7, 8, 9, 15
_PROBE_4 = 17  # This was a probe's tag in version 4.
# A stage now has these numbers after its misfit, which are zero for a run that never speculated.
_NO_SPECULATION = [0.0] * 4


def proposal_record(kind: str, old: Plain) -> Plain:
    """Return the record of a proposal that was stored as an object."""
    if kind == "scalarized":
        inner = proposal_record(old["inner"]["@"], old["inner"])
        return inner | {
            "notes": [_SCALARIZED, *subproblem_notes(old["subproblem"]), *inner["notes"]]
        }
    return {
        "notes": _notes(kind, old),
        "point": old["point"],
        "categories": old.get("picks", ()),
        "job": old.get("ticket", -1),
        "direction": old.get("direction"),
    }


def _notes(kind: str, old: Plain) -> list[float]:
    if kind in _SIMPLE:
        tag, names = _SIMPLE[kind]
        return [tag, *(old[name] for name in names.split())]
    if kind == "draw":
        scores = (part for score in old["references"] for part in score)
        return [0, old["epoch"], old["results_seen"], old["alignment"], old["rate"], *scores]
    if kind == "probe":
        return [
            _PROBE,
            old["offset"],
            old.get("index", 0),
            old.get("base", 0.0),
            *stage_notes(old["stage"]),
        ]
    if kind == "offspring":
        return [
            _OFFSPRING,
            old["move"],
            old["index"],
            old.get("length", 0.0),
            old.get("base", -math.inf),
        ]
    if kind == "jump":
        return _jump(old["length"], old["index"], old["base"])
    return _errand(old["purpose"], old["note"]) if kind == "errand" else [18, 0]


def stage_notes(stage: Plain) -> list[float]:
    outputs = stage["outputs"] if "outputs" in stage else stage["values"]
    values = [] if outputs is None else [float(value) for value in outputs]
    numbers = (stage[name] for name in _STAGE.split())
    head = [len(values), *numbers, stage.get("misfit", 0.0)]
    return [*head, *_NO_SPECULATION, *values, *stage["picks"]]


def subproblem_notes(old: Plain) -> list[float]:
    head = (old[name] for name in ("serial", "opener", "aim", "seed", "agreements", "step_share"))
    return [len(old["scale"]), *head, *old["weights"], *old["reference"], *old["scale"]]


def current_notes(notes: list[float]) -> list[float]:
    """Return the tag and notes of an Optuna trial record of any version, as they are today."""
    tag, *rest = notes
    if (
        tag == _PROBE_2
    ):  # Note 11 is gone, and the misfit has joined the end of the stage's numbers.
        return current_notes([_PROBE_4, *notes[1:11], *notes[12:22], 0.0, *notes[22:]])
    if tag == _PROBE_3:  # Note 13 is gone.
        return current_notes([_PROBE_4, *notes[1:13], *notes[14:]])
    if tag == _PROBE_4:
        return [_PROBE, *notes[1:22], *_NO_SPECULATION, *notes[22:]]
    if tag == _ERRAND_2:
        return _errand(int(rest[0]), rest[1])
    if tag == _JUMP_3:
        return _jump(rest[0], int(rest[1]), rest[2])
    if tag == _OFFSPRING_3:
        return [_OFFSPRING, *rest, 0.0, -math.inf]
    return [_OUTDATED] if tag == _TRIAL_3 else notes


def _jump(length: float, index: int, base: float) -> list[float]:
    """Return a jump as an offspring. One with an index and no length was a crossover."""
    return [
        _OFFSPRING,
        _CROSSOVER if index >= 0 and not length else _JUMP,
        max(index, 0),
        length,
        base,
    ]


def _errand(purpose: int, note: float) -> list[float]:
    by_purpose: dict[int, list[float]] = {
        0: [_START],
        1: [_SCOUT, note],
        2: [_REPEAT, note, False],
        3: [_REPEAT, note, True],
        5: _jump(0.0, -1, -math.inf),
    }
    return by_purpose.get(purpose, [_OUTDATED])
