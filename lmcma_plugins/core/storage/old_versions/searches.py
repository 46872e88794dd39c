"""This reader gives a whole search of each old version as a plain record."""

from __future__ import annotations

import math

import numpy as np

from ...es.archive import Archive
from ...problem.space import Space
from ...problem.types import WORST, Array, Plain
from .parts import (
    descent_record,
    evolution_record,
    factor_record,
    gauss_newton_record,
    noise_record,
    paths_record,
    rule_record,
    scored_point,
    space_of_box,
    space_record,
    spsa_record,
    taken,
    with_categories,
)
from .proposals import subproblem_notes

_NO_OPTIMUM = {
    "is_smooth": False,
    "level": math.inf,
    "reached_at": 0,
    "confirmed_level": math.inf,
    "confirmed_at": 0,
    "confirmed_in": -1,
}
_NO_ENDING = {"is_watched": False, "xtol": 0.0, "ftol": 0.0, "checked_reason": None, "fault": None}
_NO_ASSESSMENT = {
    "is_exact": False,
    "has_limits": False,
    "points": [],
    "values_wanted": 0,
    "is_final": False,
}
_VALUES_ROUND = 3


def search_record(version: int, old: Plain) -> Plain:
    """Return the record of a search that version 3, 4 or 5 stored."""
    record = {3: _version_3, 4: _version_4, 5: _version_5}[version](old)
    visits = old["visits"] and np.array(list(old["visits"]["keys"]), np.uint64)
    record |= {"search_id": old["lineage"], "generator": old["rng"], "visits": visits}
    if old["@"] == "pareto search":
        record["front"] = _front(old)
    return record


def _version_5(old: Plain) -> Plain:
    results, solvers = old["results"], old["team"]["searches"]
    ending, evolution, assessment = results["ending"], results["samples"], old["assessment"]
    pace, records = evolution["pace"] or {}, {}
    if (descent := solvers.get("descent")) and (run := descent["solver"]):
        records["descent"] = descent_record(run, descent["scale"]["unit"], run["is_active"])
    if "model" in solvers:
        records["model"] = taken(solvers["model"], "points values count")
    if "gauss-newton" in solvers:
        records["gauss-newton"] = gauss_newton_record(solvers["gauss-newton"])
    if evolution["pairing"] is not None:
        records["spsa"] = spsa_record(evolution["pairing"])
    fit = "x value residuals weights jacobian errors level estimate"
    held = ending["held"] if ending["is_polled"] else None
    return _problem(results) | {
        "results": _results(results, ending, ending["has_basin"])
        | {
            "residual_count": results["residual_count"],
            "fit": with_categories(results["fit"], fit),
            "branches": {
                "branches": results["branches"]["branches"],
                "keys": list(results["branches"]["keys"]),
            },
        },
        "evolution": evolution_record(evolution, pace.get("average"), pace.get("lagrangian")),
        "solvers": records,
        "termination": taken(ending, "is_watched xtol ftol")
        | {"checked_reason": held, "fault": _status(ending["fault"])},
        "assessment": assessment and _assessment(assessment),
    }


def _version_4(old: Plain) -> Plain:
    results, scheduler, records = old["results"], old["scheduler"], {}
    ending, evolution = results["ending"], scheduler["baseline"]
    for solver in scheduler["strands"]:
        if solver["@"] == "descent" and (run := solver["run"]):
            records["descent"] = descent_record(run, solver["scale"]["unit"], run["is_active"])
        elif solver["@"] == "model":
            records["model"] = taken(solver, "points values count")
    lagrangian = evolution["pace"] and evolution["pace"]["prices"]
    return _problem(results) | {
        "results": _results(results, results | ending, results["optimum_at"] >= 0),
        "evolution": evolution_record(evolution, results["average"], lagrangian),
        "solvers": records,
        "termination": _NO_ENDING | taken(ending, "is_watched xtol ftol"),  # Its check was weaker.
        "assessment": _NO_ASSESSMENT,
    }


def _version_3(old: Plain) -> Plain:
    judge, turns, problem = old["judge"], old["turns"], _problem(old)
    descent, best = turns["descent"], scored_point(judge["best"])
    origin = Space.from_record(problem["space"]).place_of(old["opening"]["x0"])
    results = _few_results(judge["evaluations"], old["issued"], origin, best) | {
        "workers": max(descent["workers"], 1.0),
        "is_strict": judge["strict"],
        "best_before_change": scored_point(judge["earlier"]),
        "is_smooth": judge["best_is_smooth"],
        "noise": noise_record(judge["gauge"]),
        "measurements": _measurements(judge),
    }
    if turns["settled_epoch"] >= 0 and best is not None:
        results["optimum"] = _NO_OPTIMUM | {
            "confirmed_level": best["value"],
            "confirmed_in": turns["settled_epoch"],
        }
    has_descent = old["pace"] is not None and descent["frame"]["free"].size
    return problem | {
        "results": results,
        "evolution": evolution_record(old, judge["average"], judge["prices"]),
        "solvers": {
            "descent": descent_record(descent, descent["frame"]["unit"], descent["running"])
        }
        if has_descent
        else {},
        "termination": _NO_ENDING,
        "assessment": _NO_ASSESSMENT,
    }


def search_of_rule(old: Plain, generator: np.random.Generator) -> Plain:
    """Return the record for version 1 or 2, where a front end held only a rule and a box."""
    rule, scales = rule_record(old["rule"]), old["rule"]["scales"]
    options: Plain = {"preset": "paper"}
    if "paths" not in rule:
        options = taken(old["rule"], "restarts", window="least_window")
    space_fields = space_of_box(old["box"], scales["first"], scales["least"])
    space, archive = Space.from_record(space_fields), Archive.from_record(rule["archive"])
    x0, best = space.decode(archive.mean()), None  # The true x0 was not stored.
    if old.get("best") is not None:
        x, value = old["best"]
        best = {
            "x": x,
            "categories": (),
            "value": value,
            "score": old["best_score"],
            "point": space.encode(x, archive.mean()),
        }
    return {
        "search_id": old.get("lineage", 0),
        "generator": generator,
        "space": space_fields,
        "options": options,
        "results": _few_results(
            int(old.get("evaluations", 0) or rule["results"]), rule["jobs"], x0, best
        ),
        "visits": None,
        "evolution": {
            "x0": x0,
            "is_x0_due": False,
            "was_x0_asked": True,
            "has_value": archive.best() != WORST,
            "category_shares": np.zeros((0, 1)),
            "rule": rule,
            "adaptation": None,
        },
        "solvers": {},
        "termination": _NO_ENDING,
        "assessment": _NO_ASSESSMENT,
    }


def baseline_record(old: Plain) -> Plain:
    """Return the state of the generational baseline, which versions 1 to 5 stored alike."""
    rule = taken(old, "mean log_sigma success steps last_values", population_size="size")
    rule |= {"factor": factor_record(old["factor"]), "paths": paths_record(old["memory"])}
    space = space_of_box(old["box"], old["memory"]["sigma0"])
    return taken(old, "best evaluations", generator="rng") | {"rule": rule, "space": space}


def _problem(old: Plain) -> Plain:
    options = {name: value for name, value in old["options"].items() if name not in ("@", "tuning")}
    return {"space": space_record(old["space"]), "options": options}


def _few_results(evaluations: int, jobs: int, origin: Array, best: Plain | None) -> Plain:
    """Return the results of a search about which nothing else is known."""
    return {
        "evaluations": evaluations,
        "jobs": jobs,
        "workers": 1.0,
        "origin": origin,
        "polytope": None,
        "is_strict": False,
        "best": best,
        "best_before_change": None,
        "best_solver": "",
        "is_smooth": False,
        "optimum": _NO_OPTIMUM,
        "residual_count": 0,
        "fit": None,
        "noise": {
            "recent_values": [],
            "last_sample": None,
            "is_noisy": False,
            "constraint_noise": np.zeros(0),
            "first_values": [],
            "last_difference": 0.0,
            "doubts": None,
            "noise_share": 0.0,
            "repeats": 0,
            "failure_rate": 0.0,
            "chance_rate": 0.0,
        },
        "measurements": [],
        "history": None,
        "branches": {"branches": [], "keys": []},
    }


def _results(old: Plain, optimum: Plain, has_smooth_basin: bool) -> Plain:
    """Return what versions 4 and 5 have in common."""
    workers, history, best = old["workers"], old["history"], scored_point(old["incumbent"])
    seen = [
        with_categories(one, "x score value constraints values") for one in history["observations"]
    ]
    levels = taken(
        optimum, "level reached_at confirmed_at confirmed_in", confirmed_level="confirmed_down_to"
    )
    return _few_results(old["evaluations"], workers["issued"], old["origin"], best) | {
        "workers": workers["average"],
        "polytope": old["polytope"]
        and taken(old["polytope"], "normals limits tolerances is_strict"),
        "is_strict": old["strict"],
        "best_before_change": scored_point(old["earlier"]),
        "best_solver": (old["leader"] or "").replace("perturbation", "variation"),
        "is_smooth": old["is_smooth"],
        "optimum": levels | {"is_smooth": has_smooth_basin},
        "noise": noise_record(old["noise"]),
        "measurements": _measurements(old),
        "history": None if history["is_over"] else seen,
    }


def _measurements(old: Plain) -> list[Plain | None]:
    return [with_categories(point, "x values") for point in old["tallies"]["tallies"]]


def _status(old: Plain | None) -> Plain | None:
    return old and taken(old, "reason detail is_checked")


def _assessment(old: Plain) -> Plain:
    has_values = old["round"] == _VALUES_ROUND
    points = [
        with_categories(one, "x values constraints jobs residuals") for one in old["estimates"]
    ]
    own = {"points": points if has_values else [], "is_final": old["is_last"] and has_values}
    return taken(old, "is_exact has_limits", values_wanted="count") | own


def _front(old: Plain) -> Plain:
    front, names = old["results"]["front"], "x values number"
    return taken(front, "violation recent") | {
        "members": [with_categories(member, names) for member in front["members"]],
        "nearest": with_categories(front["nearest"], names),
        "subproblem": subproblem_notes(old["subproblem"]),
        "status": _status(old["review"].get("verdict")),
    }
