"""Every optimizer that the benchmarks can run, by host and name."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ..baseline import LMCMA
from ..core import Array, Scope, Tuning, names_in
from ..optimizer import AsyncLMCMA, DrivenPareto
from .hosts import Nevergrad, Optuna, OptunaArray
from .interface import Contestant, Generational, Setup
from .peers import CatCmaWithMargin, Cmaes, CmaWithMargin, Nsga2, Pycma, SepCma
from .solvers import ThreadedSolver, differential_evolution, lshade, newton, quasi_newton


class Core(Contestant):
    """With the budget and, for the default preset, x0 as the first point, as `minimize` has it."""

    def __init__(self, start: Setup, **options: Any) -> None:
        task = start.task
        kind = AsyncLMCMA if task.front is None else DrivenPareto
        options |= {"seed": start.seed, "budget": start.budget}
        options["evaluate_x0"] = "preset" not in options
        self.es = kind(
            task.x0, task.sigma0, bounds=task.bounds, integrality=task.integrality, **options
        )

    def ask(self) -> tuple[Any, Array]:
        candidate = self.es.ask()
        return candidate, candidate.x

    def tell(self, token: Any, value: float, constraints: Array | None = None) -> None:
        self.es.tell(token, value, constraints)
        self.stop_reason = self.es.stop_reason

    def answer(self) -> Array:
        answer: Array = self.es.recommendation
        return answer


class Baseline(Generational):
    def create(self, size: int) -> Any:
        task, seed = self.start.task, self.start.seed
        return LMCMA(task.x0, task.sigma0, bounds=task.bounds, seed=seed, population_size=size)

    def update(self, values: list[float]) -> None:
        self.es.tell(values)


Factory = Callable[[Setup], Contestant]


_SWITCHES = {
    "no-lagrangian": "lagrangian",
    "no-hessians": "hessians",
    "no-partial-steps": "partial_steps",
    "no-takeover": "takeover",
    "no-jump-memory": "jump_memory",
    "no-merging": "merging",
    "no-fresh-starts": "fresh_starts",
    "no-noise-pace": "paced_by_noise",
    "no-averaging": "averaging",
    "no-step-damping": "step_damping",
}
_OFF: dict[str, dict[str, Any]] = {name: {switch: False} for name, switch in _SWITCHES.items()}
# Variants of the default, which every host has.
ABLATIONS = {
    "rule": Tuning(without=(*names_in(Scope.ALWAYS), *names_in(Scope.RESIDUALS))),
    **{f"no-{name}": Tuning(without=(name,)) for name in names_in(Scope.ALWAYS)},
    **{name: Tuning(**changes) for name, changes in _OFF.items()},
    "narrow-window": Tuning(window_per_worker=0.35),
    "fewer-parents": Tuning(first_parent_share=Tuning.parent_share),
    "no-extrapolation": Tuning(extrapolation=0),
}
# Variants of "ranks", since the descent would hide what a part of the rule does.
_RULE_ABLATIONS = {
    "no-mirroring": Tuning(mirrored=False),
    "no-diagonal": Tuning(diagonal_rate=0, diagonal_path_rate=0),
    "no-short-axes": Tuning(rank_rate=0),
    "no-path": Tuning(path_rate=0, diagonal_path_rate=0),
    "no-dense": Tuning(dense_below=0),
    "fixed-window": Tuning(window_per_worker=0),
    "no-length-term": Tuning(length_weight=0),
    "no-fading": Tuning(fade_rate=0),
}


def tuning_of(algorithm: str) -> Tuning:
    return (ABLATIONS | _RULE_ABLATIONS).get(algorithm, Tuning())


def _presets(host: Callable[..., Contestant]) -> dict[str, Factory]:
    others = {name: partial(host, preset=name) for name in ("ranks", "paper")}
    return {"default": host, **others, **dict.fromkeys(ABLATIONS, host)}


CONTESTANTS: dict[str, dict[str, Factory]] = {
    "core": {
        **_presets(Core),
        "baseline": Baseline,
        "pycma": Pycma,
        "pycma-diagonal": partial(Pycma, diagonal=True),
        "cmaes": Cmaes,
        "LRA-CMA": partial(Cmaes, lr_adapt=True),
        "SepCMA": SepCma,
        **{f"SepCMA-{size}": partial(SepCma, size=size) for size in (50, 100, 200, 400, 800)},
        "CMAwM": CmaWithMargin,
        "CatCMAwM": CatCmaWithMargin,
        **{
            name: partial(ThreadedSolver, solve=partial(quasi_newton, name))
            for name in ("L-BFGS-B", "BFGS")
        },
        "Newton": partial(ThreadedSolver, solve=newton),
        "DE": partial(ThreadedSolver, solve=differential_evolution),
        "L-SHADE": partial(ThreadedSolver, solve=lshade),
        "NSGA-II": Nsga2,
        **dict.fromkeys(_RULE_ABLATIONS, partial(Core, preset="ranks")),
        "no-restarts": partial(Core, preset="ranks", restarts=False),
    },
    "optuna": {
        **_presets(Optuna),
        "CmaEsSampler": partial(Optuna, sampler="CmaEsSampler"),
        "CmaEsSampler-separable": partial(Optuna, sampler="CmaEsSampler", use_separable_cma=True),
        "TPE": partial(Optuna, sampler="TPESampler"),
        "NSGA-II": partial(Optuna, sampler="NSGAIISampler"),
        "GP": partial(Optuna, sampler="GPSampler"),
    },
    "optuna-array": _presets(OptunaArray),
    "nevergrad": {
        **_presets(Nevergrad),
        **{
            name: partial(Nevergrad, name=name)
            for name in ("CMA", "DiagonalCMA", "OnePlusOne", "TBPSA", "DE")
        },
    },
}


def budget_cap(host: str, algorithm: str, n: int, gigabytes: float) -> float:
    """Optuna keeps 300 to 400 bytes a parameter a trial, and TPE and GP slow with every trial."""
    if host == "optuna-array":
        return 1e9 * gigabytes // (12 * n + 4000)
    if host != "optuna":
        return math.inf
    return 500 if algorithm in ("TPE", "GP") else 1_250_000 * gigabytes // n
