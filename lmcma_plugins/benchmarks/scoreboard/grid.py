"""The cells of the scoreboard."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

from ..._hosts import installed
from ..calls import cutest, nist
from ..cases import ALL_CASES
from ..runs import CALL, Run

# No cell has more than ten seeds, so the two never meet. On COCO a seed is also an instance.
FIRST_SEEDS = {"tuning": 1, "report": 11}
_SHORT_BUDGET = 100  # evaluations for each coordinate
_JOB_LENGTHS = 500
_LARGE_FRONTS = "zdt1-kinked dtlz2 two-spheres sphere-ellipsoid"
_SMALL_FRONTS = "zdt2 zdt3 dtlz2-four"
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


def _spare_workers() -> Iterator[Cell]:
    """The paper's section has the first and the last with 64 workers."""
    for name, function, n, counts in (
        ("ellipsoid", "ellipsoid", 100, (256,)),
        ("rotated-100", "rotated-ellipsoid", 100, (64, 256)),
        ("rotated-20", "rotated-ellipsoid", 20, (64, 256)),
        ("rosenbrock-20", "rosenbrock", 20, (256,)),
    ):
        for workers in counts:
            runs = (Run(function, n, workers=workers, budget=_JOB_LENGTHS * workers),)
            yield Cell("Spare workers", f"{name}-w{workers}", runs, 3, ("Newton", "L-BFGS-B"))


def _small_studies() -> Iterator[Cell]:
    peers = ("TPE", *["GP"] * installed("torch"))
    for function, n, counts in (
        ("tuning", 9, (1, 8)),
        ("saturating", 5, (1, 8)),
        ("support-vectors", 6, (1,)),
        ("boosting", 6, (4,)),
    ):
        for trials, workers in product((20, 50, 100), counts):
            run = Run(function, n, host="optuna", workers=workers, budget=trials)
            name, quick = f"{function}-{trials}-w{workers}", workers == 1 and len(counts) > 1
            yield Cell("Tuning spaces", name, (run,), 10, peers, quick)


def _fronts() -> Iterator[Cell]:
    section, peers = "Several objectives", ("NSGA-II",)
    runs = {f"front-{name}-100": Run(name, budget=10_000) for name in _LARGE_FRONTS.split()}
    runs |= {f"front-{name}-30": Run(name, 30, budget=3000) for name in _SMALL_FRONTS.split()}
    yield from _cases(section, peers, runs, "front-zdt3-30")
    for workers in (1, 64):
        templates = _suite("bbob-biobj", 10, 5000, workers, range(1, 56))
        yield Cell(section, f"front-coco-10-w{workers}", templates, 1, peers)
    hosted = Run("zdt1-kinked", 30, host="nevergrad", budget=3000)
    yield Cell(section, "front-nevergrad-30-w1", (hosted,), 3, ("DE",))
    for trials, workers in product((20, 50, 100), (1, 8)):
        run = Run("loss-and-cost", 9, host="optuna", workers=workers, budget=trials)
        yield Cell(section, f"front-tuning-{trials}-w{workers}", (run,), 10, ("TPE", *peers))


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
    peers = ("pycma", "L-BFGS-B", "Newton")
    yield from _cases("The paper's functions", peers, paper, "sphere ellipsoid")
    yield from _spare_workers()
    for budget in (500, 1200, 2200):
        run = Run("bowl", 1000, budget=budget)
        yield Cell("Before the first gradient", f"bowl-1000-{budget}", (run,), 3, ("L-BFGS-B",))
    kinked = {
        "kinked-40": Run("kinked", 40, budget=40_000),
        "stepped-40": Run("stepped", 40, budget=20_000),
    }
    yield from _cases("Kinks and steps", ("pycma",), kinked, "kinked-40")
    noisy = {"noisy-sphere": Run("noisy-sphere", budget=40_000)}
    noisy |= _named("noisy-ellipsoid-20", "gauss-20-short")  # spheres alone reward a rigid shape
    yield from _cases("Noise", ("pycma",), noisy, "gauss-20-short")
    rugged = _named("cluster-13-5k", "dispatch-13-5k", "f3-5k", "dispatch-13-50k", "f20-50k")
    yield from _cases("Rugged", ("L-SHADE",), rugged, "dispatch-13-5k f3-5k")

    # The population must beat the rule alone where that crawls. One seed would show only rounding.
    crawl = (ALL_CASES["f20-50k"],)
    yield Cell("Rugged", "f20-50k-w1-population", crawl, 9, ("no-population",))

    section, active = "Constraints and integers", Run("constrained-sphere", 40, budget=10_000)
    yield from _cases(section, ("pycma",), {"constrained-sphere-40": active}, "")
    for workers in (1, 64):
        constrained = _suite("bbob-constrained", 10, 3000, workers, range(1, 55, 4))
        yield Cell(section, f"constrained-10-w{workers}", constrained, 1, ("pycma",), True)
        mixed = _suite("bbob-mixint", 10, 5000, workers)
        yield Cell(section, f"mixint-10-w{workers}", mixed, 1, ("pycma",), workers == 1)

    yield from _small_studies()
    yield from _fronts()
    yield from _calls()


CELLS = {cell.name: cell for cell in _cells()}
