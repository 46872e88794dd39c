"""Every optimizer that the benchmarks can run, by host and name."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from ..core import Array, Tuning
from ..core.generational import LMCMA
from ..optimizer import AsyncLMCMA, DrivenPareto
from .hosts import Nevergrad, Optuna, OptunaArray
from .interface import Contestant, Generational, Start
from .peers import CatCmaWithMargin, Cmaes, CmaWithMargin, Nsga2, Pycma, SepCma
from .solvers import Solver, differential_evolution, lshade, newton, quasi_newton

_OPTUNA_MEMORY = 1.6e9  # bytes for a study of arrays


class Core(Contestant):
    """With the budget and, for the default preset, x0 as the first point, as `minimize` has it."""

    def __init__(self, start: Start, tuning: Tuning | None = None, **options: Any) -> None:
        task = start.task
        kind = AsyncLMCMA if task.front is None else DrivenPareto
        tuned = type("Ablated", (kind,), {"_tuning": tuning}) if tuning else kind
        options |= {"seed": start.seed, "budget": start.budget}
        options["evaluate_x0"] = "preset" not in options
        self.es = tuned(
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


Factory = Callable[[Start], Contestant]


def _ranks_without(**changes: Any) -> Factory:
    """The descent would hide what a part of the evolution strategy does."""
    return partial(Core, preset="ranks", tuning=Tuning(**changes))


ABLATIONS: dict[str, Factory] = {
    "no-mirroring": _ranks_without(mirrored=False),
    "no-diagonal": _ranks_without(diagonal_rate=0, diagonal_path_rate=0),
    "no-short-axes": _ranks_without(rank_rate=0),
    "no-path": _ranks_without(path_rate=0, diagonal_path_rate=0),
    "no-dense": _ranks_without(dense_below=0),
    "fixed-window": _ranks_without(window_per_worker=0),
    "no-length-term": _ranks_without(length_weight=0),
    "no-fading": _ranks_without(fade_rate=0),
    "no-restarts": partial(Core, preset="ranks", restarts=False),
    "no-descent": partial(Core, tuning=Tuning(without=("descent",))),
    "no-descent-or-prices": partial(Core, tuning=Tuning(without=("descent",), prices=False)),
    **dict.fromkeys(
        ("no-perturbation", "no-swaps"), partial(Core, tuning=Tuning(without=("perturbation",)))
    ),
    "no-model": partial(Core, tuning=Tuning(without=("model",))),
    "no-surrogate": partial(Core, tuning=Tuning(without=("surrogate",))),
    "no-recombination": partial(Core, tuning=Tuning(without=("recombination",))),
    "no-hessians": partial(Core, tuning=Tuning(hessians=False)),
    "no-partial-steps": partial(Core, tuning=Tuning(partial_steps=False)),
    "no-catching-up": partial(Core, tuning=Tuning(catching_up=False)),
    "no-takeover": partial(Core, tuning=Tuning(takeover=False)),
    "no-wider-window": partial(Core, tuning=Tuning(wider_after_optimum=False)),
    "no-jump-memory": partial(Core, tuning=Tuning(jump_memory=False)),
    "no-fresh-starts": partial(Core, tuning=Tuning(fresh_starts=False)),
    "no-population": partial(Core, tuning=Tuning(without=("population",))),
    "no-noise-pace": partial(Core, tuning=Tuning(paced_by_noise=False)),
    "no-averaging": partial(Core, tuning=Tuning(averaging=False)),
    "no-budget-pace": partial(Core, tuning=Tuning(paced_by_budget=False)),
    "no-early-restarts": partial(Core, tuning=Tuning(early_restarts=False)),
    "no-local-restarts": partial(Core, tuning=Tuning(local_restarts=False)),
    "fewer-parents": partial(Core, tuning=Tuning(first_parent_share=Tuning.parent_share)),
    "narrow-window": partial(Core, tuning=Tuning(window_per_worker=0.35)),
    "no-extrapolation": partial(Core, tuning=Tuning(extrapolation=0)),
    "no-step-damping": partial(Core, tuning=Tuning(step_damping=False)),
    "no-merging": partial(Core, tuning=Tuning(merging=False)),
    "narrow-restarts": partial(Core, tuning=Tuning(restarts_follow_workers=False)),
}


def _presets(host: Callable[..., Contestant]) -> dict[str, Factory]:
    return {"default": host, **{name: partial(host, preset=name) for name in ("ranks", "paper")}}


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
            name: partial(Solver, solve=partial(quasi_newton, name))
            for name in ("L-BFGS-B", "BFGS")
        },
        "Newton": partial(Solver, solve=newton),
        "DE": partial(Solver, solve=differential_evolution),
        "L-SHADE": partial(Solver, solve=lshade),
        "NSGA-II": Nsga2,
        **ABLATIONS,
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


def budget_cap(host: str, algorithm: str, n: int) -> float:
    """Optuna keeps 300 to 400 bytes a parameter a trial, and TPE and GP slow with every trial."""
    if host == "optuna-array":
        return _OPTUNA_MEMORY // (12 * n + 4000)
    if host != "optuna":
        return math.inf
    return 500 if algorithm in ("TPE", "GP") else 2_000_000 // n
