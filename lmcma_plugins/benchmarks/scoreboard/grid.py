"""The families of the scoreboard, and their cells."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product

from ..._hosts import installed
from ..calls import calibration, cutest, nist, real, returning
from ..cases import ALL_CASES
from ..runs import CALL, RunSpec

# No cell has more than ten seeds, so the two never meet. On COCO a seed is also an instance.
FIRST_SEEDS = {"tuning": 1, "report": 11}
_CALL_CAP = 20_000  # evaluations after which a call that has not ended is stopped


@dataclass(frozen=True)
class Cell:
    name: str
    templates: tuple[RunSpec, ...]  # one for each function
    measure: str  # a key of `scores.MEASURES`
    peers: tuple[str, ...]
    seeds: int = 3
    quick: bool = True
    cut: int | None = None  # the first evaluations of each run, if only they count
    resolution: float = 0.0  # of a value: a smaller excess is as good as none
    held_out: tuple[RunSpec, ...] = ()  # the templates for reports, if they differ

    def runs(self, algorithm: str, split: str) -> list[RunSpec]:
        seeds = range(FIRST_SEEDS[split], FIRST_SEEDS[split] + self.seeds)
        templates = self.held_out if split == "report" and self.held_out else self.templates
        return [replace(run, algorithm=algorithm, seed=s) for run in templates for s in seeds]


@dataclass(frozen=True)
class Family:
    cells: tuple[Cell, ...]
    is_share: bool = (
        False  # its score is the mean of its figures, or else a geometric mean of costs
    )


def _suite(
    suite: str, n: int, budget: int, workers: int, functions: Iterable[int] = range(1, 25)
) -> tuple[RunSpec, ...]:
    return tuple(RunSpec(f"{suite}/f{f}", n, workers=workers, budget=budget) for f in functions)


def _by_workers(cell: Cell, counts: tuple[int, ...] = (1, 64)) -> Iterator[Cell]:
    for workers in counts:
        templates = tuple(replace(run, workers=workers) for run in cell.templates)
        yield replace(cell, name=f"{cell.name}-w{workers}", templates=templates)


def _calls(source: str, names: Iterable[str]) -> tuple[RunSpec, ...]:
    return tuple(RunSpec(f"{source}/{name}", 0, host=CALL, budget=_CALL_CAP) for name in names)


def _smooth() -> Iterator[Cell]:
    for name, function, n, job_lengths, quick, others in (
        ("sphere", "sphere", 100, 500, (1, 64), ()),
        ("ellipsoid", "ellipsoid", 100, 1250, (1, 64), (256,)),
        ("rosenbrock-20", "rosenbrock", 20, 800, (1, 64), (256,)),
        ("rotated-20", "rotated-ellipsoid", 20, 500, (1, 8, 64), (256,)),
        ("rotated-100", "rotated-ellipsoid", 100, 500, (256,), (1, 64)),
    ):
        for workers in quick + others:
            run = RunSpec(function, n, workers=workers, budget=job_lengths * max(workers, 64))
            peers = ("pycma", "L-BFGS-B", "Newton")
            yield Cell(f"{name}-w{workers}", (run,), "time", peers, quick=workers in quick)
    for budget in (500, 1200, 2200):
        run = RunSpec("bowl", 1000, budget=budget)
        yield Cell(f"bowl-1000-{budget}", (run,), "value", ("L-BFGS-B",), quick=budget == 1200)


def _kinked() -> Iterator[Cell]:
    for function, n, budget in (("kinked", 40, 40), ("stepped", 40, 20), ("largest", 20, 50)):
        run = RunSpec(function, n, budget=1000 * budget)
        yield from _by_workers(Cell(f"{function}-{n}", (run,), "time", ("pycma",)))


def _noisy() -> Iterator[Cell]:
    for name, run, measure in (
        ("noisy-sphere", RunSpec("noisy-sphere", budget=40_000), "time"),
        ("noisy-ellipsoid-20", ALL_CASES["noisy-ellipsoid-20"], "time"),
        ("gauss-20", ALL_CASES["gauss-20-short"], "value"),
    ):
        yield from _by_workers(Cell(name, (run,), measure, ("pycma",)))


def _rugged() -> Iterator[Cell]:
    quick = ("cluster-13", "dispatch-13", "f3", "f15", "f16", "f18", "f21", "f23")
    for name in (*quick, "f4", "f17", "f20", "f22", "f24"):
        for budget, counts in (("5k", (1, 64)), ("50k", (1,))):
            is_quick = name in (quick if budget == "5k" else ("dispatch-13", "f20", "f21"))
            runs, peers = (ALL_CASES[f"{name}-{budget}"],), ("L-SHADE",)
            cell = Cell(f"{name}-{budget}", runs, "value", peers, 4, is_quick, resolution=0.1)
            yield from _by_workers(cell, counts)


def _coco() -> Iterator[Cell]:
    for suite, n, budget, seeds, quick in (
        ("bbob", 10, 5000, 2, (1, 64)),
        ("bbob", 20, 20_000, 1, ()),
        ("bbob-largescale", 80, 40_000, 1, ()),
    ):
        for workers in (1, 8, 64, 256):
            runs, peers = _suite(suite, n, budget, workers), ("pycma", "L-BFGS-B")
            for length, cut in (("short", 100 * n), ("long", None)):
                name = f"coco-{n}-{length}-w{workers}"
                yield Cell(name, runs, "targets", peers, seeds, workers in quick, cut)


def _large() -> Iterator[Cell]:
    """The true value after 300 job lengths."""
    functions = {name: name for name in ("ellipsoid", "rosenbrock", "rastrigin", "kinked")}
    functions |= {"noisy-sphere": "noise/ten-percent", "noisy-weighted": "noise/weighted"}
    for (name, function), (n, workers) in product(
        functions.items(), ((1000, 256), (300, 64), (300, 1024))
    ):
        runs = (RunSpec(function, n, workers=workers, budget=300 * workers),)
        cell = Cell(f"{name}-{n}-w{workers}", runs, "value", ("SepCMA", "L-BFGS-B"), 2)
        yield replace(cell, quick=workers < 1024, resolution=1e-3)


def _constrained() -> Iterator[Cell]:
    peers, active = ("pycma",), RunSpec("constrained-sphere", 40, budget=10_000)
    yield from _by_workers(Cell("constrained-sphere-40", (active,), "time", peers))
    suite = _suite("bbob-constrained", 10, 3000, 1, range(1, 55, 4))
    yield from _by_workers(Cell("constrained-10", suite, "targets", peers, 1))
    yield from _by_workers(
        Cell("layout-24", (RunSpec("layout", 48, budget=10_000),), "value", peers)
    )
    for kind, names in (("constrained", cutest.CONSTRAINED), ("bounded", cutest.BOUNDED)):
        tuning, report = (_calls("cutest", names[split].split()) for split in FIRST_SEEDS)
        for measure in ("solved", "soon"):
            name = f"cutest-{kind}-{measure}"
            yield Cell(name, tuning, measure, ("SLSQP", "COBYQA"), 1, False, held_out=report)


def _mixed() -> Iterator[Cell]:
    suite = _suite("bbob-mixint", 10, 5000, 1)
    yield from _by_workers(Cell("mixint-10", suite, "targets", ("pycma",), 1))


def _small_studies() -> Iterator[Cell]:
    peers = ("TPE", *["GP"] * installed("torch"))
    for function, n, counts in (
        ("tuning", 9, (1, 8)),
        ("saturating", 5, (1, 8)),
        ("support-vectors", 6, (1,)),
        ("boosting", 6, (4,)),
    ):
        for trials in (20, 50, 100):
            runs, quick = (RunSpec(function, n, host="optuna", budget=trials),), len(counts) > 1
            cell = Cell(f"{function}-{trials}", runs, "value", peers, 10, resolution=1e-3)
            yield from _by_workers(replace(cell, quick=quick and trials > 20), counts)


def _fronts() -> Iterator[Cell]:
    measure, peers = "hypervolume", ("NSGA-II",)
    for n, budget, names in (
        (100, 10_000, ("zdt1-kinked", "dtlz2", "two-spheres", "sphere-ellipsoid")),
        (30, 3000, ("zdt2", "zdt3", "dtlz2-four")),
    ):
        for name in names:
            runs, quick = (RunSpec(name, n, budget=budget),), n < 100 or name == "zdt1-kinked"
            yield from _by_workers(Cell(f"front-{name}-{n}", runs, measure, peers, quick=quick))
    suite = _suite("bbob-biobj", 10, 5000, 1, range(1, 56))
    yield from _by_workers(Cell("front-coco-10", suite, measure, peers, 1, False))
    hosted = RunSpec("zdt1-kinked", 30, host="nevergrad", budget=3000)
    yield Cell("front-nevergrad-30-w1", (hosted,), measure, ("DE",), quick=False)
    for trials in (20, 50, 100):
        runs = (RunSpec("loss-and-cost", 9, host="optuna", budget=trials),)
        cell = Cell(f"front-tuning-{trials}", runs, measure, ("TPE", *peers), 10, False)
        yield replace(next(_by_workers(cell)), quick=trials == 100)
        yield from _by_workers(cell, (8,))


def _fits() -> Iterator[Cell]:
    for measure in ("solved", "false", "ended"):
        yield Cell(f"nist-{measure}", _calls("nist", nist.NAMES), measure, ("Nelder-Mead",), 1)


def _calibration() -> Iterator[Cell]:
    peers = ("sum", "least_squares", "DFO-LS")
    for kind, workers in (("", 1), ("-noisy", 1), ("", 64)):
        names = [f"more-wild-{index}{kind}" for index in range(calibration.PROBLEMS)]
        tuning, report = (
            tuple(replace(run, workers=workers) for run in _calls("calibration", each))
            for each in ([f"{name}-moved" for name in names], names)
        )
        rivals = peers if workers == 1 else peers[:2]
        yield Cell(f"more-wild{kind}-w{workers}", tuning, "profile", rivals, 3, held_out=report)
    tomography = Cell("tomography", _calls("calibration", ["tomography"]), "units", peers[:2])
    yield from _by_workers(tomography, (64,))
    for measure in ("certified", "spent"):
        yield Cell(f"stderr-{measure}", _calls("stderr", nist.NAMES), measure, peers[1:2], 1)


def _stochastic() -> Iterator[Cell]:
    for name, workers, budgets in (
        ("newsvendor", 16, (1000,)),
        ("queue", 16, (1000,)),
        ("reordering", 16, (1000,)),
        ("network", 16, (1000, 10_000)),
        ("scaled", 16, (3000,)),
        ("appointments", 64, (5000,)),
        ("softmax", 64, (30_000,)),
    ):
        for budget in budgets:
            runs = (RunSpec(f"stochastic/{name}", 0, host=CALL, workers=workers, budget=budget),)
            peers, seeds = ("unseeded", "OpenAI-ES"), 2 if budget > 10_000 else 5
            yield Cell(f"{name}-{budget}-w{workers}", runs, "left", peers, seeds, resolution=1e-4)


def _real(tasks: dict[str, real.RealTask], seeds: int) -> Iterator[Cell]:
    for name, task in tasks.items():
        runs = (RunSpec(f"real/{name}", 0, host=CALL, workers=8, budget=task.budget),)
        yield Cell(name, runs, "loss", real.PEERS[task.host], seeds)


def _returning() -> Iterator[Cell]:
    for name, measure in product(returning.PROBLEMS, ("answered", "returned")):
        cell = Cell(f"{name}-{measure}", _calls("return", [name]), measure, ("SciPy",), 5)
        yield from _by_workers(cell, (1, 8, 64, 256))


FAMILIES = {
    "smooth": Family(tuple(_smooth())),
    "kinked": Family(tuple(_kinked())),
    "noisy": Family(tuple(_noisy())),
    "rugged": Family(tuple(_rugged())),
    "large": Family(tuple(_large())),
    "coco": Family(tuple(_coco()), is_share=True),
    "constrained": Family(tuple(_constrained())),
    "mixed": Family(tuple(_mixed()), is_share=True),
    "studies": Family(tuple(_small_studies())),
    "real": Family(tuple(_real(real.TUNING, 10))),
    "held-out": Family(tuple(_real(real.HELD_OUT, 6))),
    "fronts": Family(tuple(_fronts()), is_share=True),
    "fits": Family(tuple(_fits())),
    "calibration": Family(tuple(_calibration())),
    "stochastic": Family(tuple(_stochastic())),
    "return": Family(tuple(_returning())),
}
CELLS = {cell.name: cell for family in FAMILIES.values() for cell in family.cells}
