"""The cells of the scoreboard."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ..calls import cutest, nist
from ..cases import ALL_CASES
from ..runs import CALL, Run

# No cell has more than ten seeds, so the two never meet. On COCO a seed is also an instance.
FIRST_SEEDS = {"tuning": 1, "report": 11}
_SHORT_BUDGET = 100  # evaluations for each coordinate
_CALL_CAP = 20_000  # evaluations after which a call that has not ended is stopped


@dataclass(frozen=True)
class Cell:
    section: str
    name: str
    templates: tuple[Run, ...]  # one for each function
    seeds: int
    peers: tuple[str, ...]
    quick: bool = False
    cut: int | None = None  # the first evaluations of each run, if only they count
    measure: str | None = None  # by default it follows from the functions
    held_out: tuple[Run, ...] = ()  # the templates for reports, if they differ

    def runs(self, algorithm: str, split: str) -> list[Run]:
        seeds = range(FIRST_SEEDS[split], FIRST_SEEDS[split] + self.seeds)
        templates = self.held_out if split == "report" and self.held_out else self.templates
        return [replace(run, algorithm=algorithm, seed=s) for run in templates for s in seeds]


def _suite(
    suite: str, n: int, budget: int, workers: int, functions: Iterable[int] = range(1, 25)
) -> tuple[Run, ...]:
    return tuple(Run(f"{suite}/f{f}", n, workers=workers, budget=budget) for f in functions)


def _coco() -> Iterator[Cell]:
    for suite, n, budget, seeds, quick in (
        ("bbob", 10, 5000, 2, (1, 64)),
        ("bbob", 20, 20_000, 1, (256,)),
        ("bbob-largescale", 80, 40_000, 1, ()),
    ):
        for workers in (1, 8, 64, 256):
            runs, peers = _suite(suite, n, budget, workers), ("pycma", "L-BFGS-B")
            for length, cut in (("short", _SHORT_BUDGET * n), ("long", None)):
                name = f"coco-{n}-{length}-w{workers}"
                yield Cell("COCO", name, runs, seeds, peers, workers in quick, cut)


def _cases(
    section: str, peers: tuple[str, ...], runs: dict[str, Run], quick: str, seeds: int = 3
) -> Iterator[Cell]:
    """Each with one worker and with 64."""
    for name, run in runs.items():
        for workers in (1, 64):
            templates = (replace(run, workers=workers),)
            yield Cell(
                section, f"{name}-w{workers}", templates, seeds, peers, name in quick.split()
            )


def _named(*names: str) -> dict[str, Run]:
    return {name: ALL_CASES[name] for name in names}


def _calls() -> Iterator[Cell]:
    def runs(family: str, names: Iterable[str]) -> tuple[Run, ...]:
        return tuple(Run(f"{family}/{name}", 0, host=CALL, budget=_CALL_CAP) for name in names)

    section, fits = "Calls with default arguments", runs("nist", nist.NAMES)
    for measure in ("solved", "false", "overrun"):
        yield Cell(section, f"nist-{measure}", fits, 1, ("Nelder-Mead",), True, measure=measure)
    for kind, names in (("constrained", cutest.CONSTRAINED), ("bounded", cutest.BOUNDED)):
        tuning, report = (runs("cutest", names[split].split()) for split in FIRST_SEEDS)
        for measure in ("solved", "soon"):
            name, peers = f"cutest-{kind}-{measure}", ("SLSQP", "COBYQA")
            yield Cell(section, name, tuning, 1, peers, measure=measure, held_out=report)


def _cells() -> Iterator[Cell]:
    yield from _coco()
    paper = {
        "sphere": Run("sphere", budget=30_000),
        "ellipsoid": Run("ellipsoid", budget=80_000),
        "rosenbrock-20": Run("rosenbrock", 20, budget=50_000),
        "rastrigin-20": Run("rastrigin", 20, budget=50_000),
    }
    yield from _cases("The paper's functions", ("pycma", "L-BFGS-B"), paper, "sphere ellipsoid")
    kinked = {
        "kinked-40": Run("kinked", 40, budget=40_000),
        "stepped-40": Run("stepped", 40, budget=20_000),
    }
    yield from _cases("Kinks and steps", ("pycma",), kinked, "kinked-40")
    noisy = {"noisy-sphere": Run("noisy-sphere", budget=40_000), **_named("gauss-20-short")}
    yield from _cases("Noise", ("pycma",), noisy, "gauss-20-short")
    rugged = _named("cluster-13-5k", "dispatch-13-5k", "f3-5k", "dispatch-13-50k", "f20-50k")
    yield from _cases("Rugged", ("L-SHADE",), rugged, "dispatch-13-5k f3-5k")

    section, active = "Constraints and integers", Run("constrained-sphere", 40, budget=10_000)
    yield from _cases(section, ("pycma",), {"constrained-sphere-40": active}, "")
    for workers in (1, 64):
        constrained = _suite("bbob-constrained", 10, 3000, workers, range(1, 55, 4))
        yield Cell(section, f"constrained-10-w{workers}", constrained, 1, ("pycma",), True)
        mixed = _suite("bbob-mixint", 10, 5000, workers)
        yield Cell(section, f"mixint-10-w{workers}", mixed, 1, ("pycma",), workers == 1)

    for function, n in (("tuning", 9), ("saturating", 5)):
        for trials in (20, 50, 100):
            for workers in (1, 8):
                run = Run(function, n, host="optuna", workers=workers, budget=trials)
                name = f"{function}-{trials}-w{workers}"
                yield Cell("Tuning spaces", name, (run,), 10, ("TPE",), workers == 1)

    yield from _calls()


CELLS = {cell.name: cell for cell in _cells()}
