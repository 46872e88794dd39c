"""This reader gives the parts of an old search as plain records. A missing part stays None."""

from __future__ import annotations

import numpy as np

from ...problem.types import Array, Plain
from .proposals import stage_notes


def taken(old: Plain, names: str = "", **renamed: str) -> Plain:
    """Return these fields of an old object: first under their own names, then under new ones."""
    return {name: old[name] for name in names.split()} | {
        new: old[name] for new, name in renamed.items()
    }


def with_categories(old: Plain | None, names: str) -> Plain | None:
    return old and taken(old, names, categories="picks")


def scored_point(old: Plain | None) -> Plain | None:
    point = with_categories(old, "x value score point")
    return old and point and point | {"residuals": old.get("residuals", np.zeros(0))}


def space_record(old: Plain) -> Plain:
    step, logarithmic = np.zeros(old["lower"].size), np.zeros(old["lower"].size, bool)
    step[old["rounded"]], logarithmic[old["logarithmic"]] = old["step"], True
    own = {"step": step, "logarithmic": logarithmic, "margin": old["box"]["margin"]}
    return taken(old, "lower upper sigma0 choices", host_steps="host_grain") | own


def space_of_box(box: Plain, sigma0: Array, host_steps: Array | None = None) -> Plain:
    """Return the space of a format that had only bounds, with 1e300 for a missing one."""
    return {
        "lower": np.where(box["lower"] <= -1e300, -np.inf, box["lower"]),
        "upper": np.where(box["upper"] >= 1e300, np.inf, box["upper"]),
        "sigma0": sigma0,
        "host_steps": host_steps,
        "margin": box["margin"],
    }


def noise_record(old: Plain) -> Plain:
    same = "noise_share repeats failure_rate chance_rate"
    record = taken(old, same, recent_values="recent", last_sample="sample", is_noisy="noisy")
    return record | {
        "constraint_noise": np.zeros(0),
        "last_difference": 0.0,
        "doubts": None,
        "first_values": list(old["recent"]),
    }


# The evolution strategy


def factor_record(old: Plain) -> Plain:
    return taken(old, "diagonal axes stretch")


def paths_record(old: Plain) -> Plain:
    return taken(old, "sigma0 path vectors times")


def rule_record(old: Plain) -> Plain:
    record = taken(old, "log_sigma results", restart_index="epoch", jobs="clock") | {
        "initial_steps": old["scales"]["first"],
        "factor": factor_record(old["factor"]),
        "archive": _archive(old["archive"]),
        "workers": (old.get("concurrency") or old["crowd"])["size"],
    }
    if "memory" in old:
        return record | {
            "paths": paths_record(old["memory"]),
            "shift_variance": old["typical_shift"],
        }
    # Up to version 2, the rule itself had the fields of these three parts.
    window = old.get("window") or {"growth": 2.0 ** min(old["epoch"], 10), "widening": 1.0}
    injections, mean_path = old.get("injections", old), old.get("mean_path", old)
    return (
        record
        | taken(window, window_growth="growth", window_widening="widening")
        | taken(injections, best_score="record", best_point="record_point")
        | taken(old["shape"], shape_path="path", shift_variance="typical_shift")
        | {"mean_path": mean_path["path"]}
    )


def _archive(old: Plain) -> Plain:
    if "expiry" in old:  # This is version 1.
        rows = {row: (stamp, -tier, -value, job) for stamp, tier, value, job, row in old["expiry"]}
    else:
        rows = {row: (-age, tier, value, -job) for age, (tier, value, job, row) in old["by_age"]}
    results = np.reshape([rows[row] for row in sorted(rows)], (-1, 4))
    own = {"results": results, "extrapolation": old.get("extrapolation", 0.0)}
    return taken(old, "points anchor parent_share") | own


def evolution_record(old: Plain, average: Plain | None, lagrangian: Plain | None) -> Plain:
    opening = old["opening"]
    return {
        "x0": opening["x0"],
        "is_x0_due": opening["start_due"] and not opening["start_asked"],
        "was_x0_asked": opening["start_asked"],
        "has_value": not opening["blind"],
        "category_shares": old["choices"]["shares"],
        "rule": old["rule"] and rule_record(old["rule"]),
        "adaptation": average
        and {"average": _average(average), "lagrangian": _lagrangian(lagrangian)},
    }


def _average(old: Plain) -> Plain:
    names = "count mean log_sigma level spread noise_share"
    return {
        "restart_index": old["epoch"],
        "segments": [taken(segment, names) for segment in old["segments"]],
        "earlier": old["earlier"] and taken(old["earlier"], names),
    }


def _lagrangian(old: Plain | None) -> Plain | None:
    if old and "prices" in old:
        return taken(old, "signed", multipliers="prices", penalties="stiffness")
    return old and taken(old, "multipliers penalties signed")


# The solvers


def spsa_record(old: Plain) -> Plain:
    solver, rule = None, old["rule"]
    if rule is not None:
        names = "mean average level unit width rate pairs age"
        solver = taken(rule["approximation"], names, mean_square="square")
        solver["multipliers"] = rule["multipliers"] and rule["multipliers"]["multipliers"]
    return taken(old, "is_on is_seeded looks_exact") | {"solver": solver}


def descent_record(run: Plain, unit: Array, is_active: bool) -> Plain:
    stage, memory, gradient = run["stage"], run["memory"], run["gradient"]
    name = stage and {0: "check", 3: "line"}.get(stage["kind"], "gradient")
    batch = run[name] if name and is_active else None
    last_anchor, last_slopes = run["last"] or (None, None)
    record = {
        "unit": run["frame"]["unit"],
        "stage": stage and stage_notes(stage),
        "anchor": batch and batch["anchor"],
        "check": taken(batch, "offsets lowest", outputs="results")
        if batch and name == "check"
        else None,
        "gradient": gradient and _gradient(gradient),
        "is_gradient_learned": bool(gradient and gradient["used"]),
        "line": None,
        "next_gradient": None,
        "steps": memory["steps"],
        "slope_changes": memory["changes"],
        "inverse_hessian": memory.get("inverse"),
        "last_anchor": last_anchor,
        "last_slopes": last_slopes,
        "multipliers": run["prices"] if "prices" in run else run["multipliers"],
    }
    return {"unit": unit, "run": record}


def _gradient(old: Plain) -> Plain:
    values, curvatures = ("rises", "old_bends") if "rises" in old else ("values", "old_curvatures")
    record = taken(old, "anchor offsets failed", values=values, curvatures=curvatures)
    stage = old["stage"]
    centre = np.array(stage["outputs"] if "outputs" in stage else stage["values"], float)
    return (
        record
        | {"stage": stage_notes(stage), "centre": centre}
        | {"is_inferred": np.zeros_like(old["failed"][0])}
        | taken(old, "corners" if "corners" in old else "")
    )


def gauss_newton_record(old: Plain) -> Plain:
    jacobian, run, check = old["jacobian"], old["run"], old["check"]
    kind, regression = (
        jacobian and jacobian["@"],
        "places outputs branches count is_idle has_effect",
    )
    return {
        "best": _fit_sample(old["best"]),
        "first": _fit_sample(old["first"]),
        "regression": taken(jacobian, regression, last_fit="at") if kind == "regression" else None,
        "secant": taken(jacobian, "columns slopes count") if kind == "secant" else None,
        "run": run and _fit_run(run),
        "is_running": old["is_running"],
        "stencil": _stencil(check["stencil"]),
        "last_stencil": _stencil(check["last_stencil"]),
        "owes_last_step": check["finding"] is not None,
    }


def _fit_sample(old: Plain | None) -> Plain | None:
    return with_categories(old, "number x point place value outputs count weights")


def _fit_run(old: Plain) -> Plain:
    return (
        taken(old, "point", id="number", source="start", categories="picks", axes_probed="axes")
        | taken(old["region"], "radius unit noise")
        | {"centre": _fit_sample(old["centre"]), "bases": list(map(_fit_sample, old["bases"]))}
    )


def _stencil(old: Plain | None) -> Plain | None:
    names = "first step goal tries found error best_step misfit effect"
    return old and taken(old, "slopes intercepts") | {
        "centre": _fit_sample(old["centre"]),
        "columns": [taken(column, names) for column in old["columns"]],
    }
