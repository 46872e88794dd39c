"""Seeded ceilings on evaluations, with no option set but the preset."""

import dataclasses
from statistics import median

import pytest

from lmcma_plugins.benchmarks.cases import CASES
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from lmcma_plugins.benchmarks.summary import coco_score

DEFAULT_CEILINGS = {
    "sphere": 1_000,
    "ellipsoid": 15_000,
    "rotated-ellipsoid-100": 80_000,
    "sphere-64-workers": 3_000,
    "ellipsoid-64-workers": 35_000,
    "bounded-sphere-1000": 15_000,
    "noisy-sphere": 15_000,
    "kinked": 32_000,
    "six-digits": 15_000,
    "constrained-sphere": 2_000,
}
LONG_CEILINGS = {"rosenbrock": 80_000, "ellipsoid-256-workers": 120_000}
NOISE_CEILINGS = {
    "gauss-20": 0.012,
    "lognormal-20": 1e-6,
    "gauss-100": 0.11,
    "ten-percent-1000": 100,
}
# For the preset "ranks", and the default may need no more.
CEILINGS = {
    "sphere": 10_400,
    "ellipsoid": 100_000,
    "cigar": 27_800,
    "scaled-ellipsoid": 35_000,
    "discus": 50_000,
    "noisy-sphere": 23_000,
    "bounded-sphere": 15_000,
    "rotated-ellipsoid-10": 7_000,
    "sphere-8-workers": 11_500,
    "sphere-64-workers": 18_000,
    "sphere-256-workers": 56_000,
    "ellipsoid-64-workers": 90_000,
    "sphere-64-heavy-tailed": 25_000,
    "sphere-64-point-dependent": 25_000,
    "sphere-64-changing": 25_000,
    "sphere-64-lossy": 25_000,
    "sphere-256-batches": 70_000,
    "sphere-1024-constant": 150_000,
    "sphere-small-sigma0": 14_000,
    "sphere-large-sigma0": 14_000,
    "sphere-1000": 100_000,
}


SEEDS = 21, 22, 23


def three_seeds(run, **changes):
    return [execute(dataclasses.replace(run, seed=seed, **changes)) for seed in SEEDS]


def holds_for_most(claim, run, **changes):
    """For two of three seeds. The third runs only where it decides."""
    verdicts = []
    for seed in SEEDS:
        record = execute(dataclasses.replace(run, seed=seed, **changes))
        assert not record["error"]
        verdicts.append(claim(record))
        if sum(verdicts) == 2:
            return True
    return False


def is_solved(record):
    return record["stop"] == "target"


@pytest.mark.parametrize(
    ("algorithm", "case", "ceiling"),
    [
        *(("default", *row) for row in (CEILINGS | DEFAULT_CEILINGS).items()),
        *(("default", *row) for row in LONG_CEILINGS.items()),
        *(("ranks", *row) for row in CEILINGS.items()),
    ],
)
@pytest.mark.slow
def test_the_median_run_stays_under_its_ceiling(algorithm, case, ceiling):
    assert holds_for_most(is_solved, CASES[case], budget=ceiling, algorithm=algorithm)


@pytest.mark.slow
@pytest.mark.parametrize(("case", "ceiling"), NOISE_CEILINGS.items())
def test_the_answer_under_noise_stays_under_its_ceiling(case, ceiling):
    assert holds_for_most(lambda record: record["best"] < ceiling, CASES[case])


@pytest.mark.slow
def test_noise_does_not_keep_it_from_learning_bad_scales():
    run = RunSpec("noise/weighted", 300, workers=64, budget=19_200)
    assert holds_for_most(lambda record: record["best"] < 7500, run)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["tuning-100", "tuning-300"])
def test_it_is_ahead_of_tpe_on_an_ordinary_tuning_space(case):
    def typical(algorithm):
        run = dataclasses.replace(CASES[case], host="optuna", algorithm=algorithm)
        return median(execute(dataclasses.replace(run, seed=s))["best"] for s in range(21, 32))

    assert typical("default") < typical("TPE")


@pytest.mark.parametrize("case", ["sphere", "cigar", "ellipsoid"])
@pytest.mark.slow
def test_the_paper_preset_beats_the_original_too(case):
    run = dataclasses.replace(CASES[case], algorithm="paper", seed=21, budget=CEILINGS[case])
    assert execute(run)["stop"] == "target"


@pytest.mark.parametrize(
    ("function", "ceiling"), [("scaled-ellipsoid", 45_000), ("ellipsoid", 130_000)]
)
@pytest.mark.slow
def test_the_diagonal_learns_scales_without_undoing_the_axes(function, ceiling):
    assert (
        execute(RunSpec(function, n=200, seed=21, budget=ceiling, algorithm="ranks"))["stop"]
        == "target"
    )


@pytest.mark.slow
def test_rosenbrock_is_solved():
    assert holds_for_most(is_solved, RunSpec("rosenbrock", n=50, budget=90_000, algorithm="ranks"))


@pytest.mark.slow
def test_restarts_pay_on_rastrigin():
    run = RunSpec("rastrigin", n=30, budget=60_000)
    restarted, single = (
        median(record["best"] for record in three_seeds(run, algorithm=algorithm))
        for algorithm in ("ranks", "no-restarts")
    )
    assert restarted < single / 2


@pytest.mark.slow
def test_it_is_ahead_of_the_cmaes_library_on_bbob():
    def score(algorithm):
        runs = [
            RunSpec(f"bbob/f{f}", 10, 7, algorithm=algorithm, budget=3000) for f in range(1, 25)
        ]
        return coco_score({run: execute(run) for run in runs}, 300)

    assert score("default") > score("ranks") >= score("cmaes") > 0.2
