"""The cases on which the default search is judged, beyond the paper's."""

from __future__ import annotations

from dataclasses import replace

from .runs import RunSpec

CASES: dict[str, RunSpec] = {
    "sphere": RunSpec("sphere", budget=100_000),
    "ellipsoid": RunSpec("ellipsoid", budget=300_000),
    "cigar": RunSpec("cigar", budget=200_000),
    "rosenbrock": RunSpec("rosenbrock", budget=600_000),
    "scaled-ellipsoid": RunSpec("scaled-ellipsoid", budget=150_000),
    "discus": RunSpec("discus", budget=150_000),
    "noisy-sphere": RunSpec("noisy-sphere", budget=100_000),
    "noisy-ellipsoid-20": RunSpec("noisy-ellipsoid", 20, budget=80_000),
    "bounded-sphere": RunSpec("bounded-sphere", budget=100_000),
    "rotated-ellipsoid-10": RunSpec("rotated-ellipsoid", n=10, budget=50_000),
    "rotated-ellipsoid-100": RunSpec("rotated-ellipsoid", budget=500_000),
    "rotated-ellipsoid-20-64-workers": RunSpec("rotated-ellipsoid", 20, workers=64, budget=50_000),
    "rastrigin": RunSpec("rastrigin"),
    **{f"sphere-{w}-workers": RunSpec("sphere", workers=w, budget=200_000) for w in (8, 64, 256)},
    **{
        f"ellipsoid-{w}-workers": RunSpec("ellipsoid", workers=w, budget=500_000) for w in (64, 256)
    },
    **{
        f"sphere-64-{schedule}": RunSpec("sphere", workers=64, schedule=schedule, budget=200_000)
        for schedule in ("heavy-tailed", "point-dependent", "changing", "lossy")
    },
    "sphere-256-batches": RunSpec("sphere", workers=256, schedule="batches", budget=200_000),
    "sphere-1024-constant": RunSpec("sphere", workers=1024, schedule="constant", budget=250_000),
    "sphere-small-sigma0": RunSpec("sphere", sigma_factor=1e-3, budget=100_000),
    "sphere-large-sigma0": RunSpec("sphere", sigma_factor=1e3, budget=100_000),
    **{
        name: RunSpec(name, budget=300_000)
        for name in ("kinked", "largest", "stepped", "flaky-sphere")
    },
    "largest-20-64-workers": RunSpec("largest", 20, workers=64, budget=100_000),
    "f2-80-64-workers": RunSpec("bbob-largescale/f2", 80, workers=64, budget=40_000),
    **{name: RunSpec(name, budget=150_000) for name in ("six-digits", "single-precision")},
    "constrained-sphere": RunSpec("constrained-sphere", budget=60_000),
    "constrained-sphere-64-workers": RunSpec("constrained-sphere", workers=64, budget=180_000),
    # The rest have no target, and are judged at the end of their budget.
    "network-fit": RunSpec("network-fit", budget=30_000),
    "saturating-50": RunSpec("saturating", n=5, budget=50),
    "bowl-1000": RunSpec("bowl", n=1000, budget=1200),
    "relaxation": RunSpec("relaxation", n=114, budget=10_000),
    **{f"tuning-{trials}": RunSpec("tuning", n=9, budget=trials) for trials in (100, 300)},
    **{
        f"{noise}-20": RunSpec(f"noise/{noise}", n=20, budget=40_000)
        for noise in ("gauss", "cauchy", "lognormal")
    },
    "gauss-20-short": RunSpec("noise/gauss", n=20, budget=10_000),
    "gauss-100": RunSpec("noise/gauss", budget=60_000),
    "gauss-100-64-workers": RunSpec("noise/gauss", workers=64, budget=60_000),
    "ten-percent-1000": RunSpec("noise/ten-percent", n=1000, budget=100_000),
    "minibatch": RunSpec("minibatch", n=300, budget=50_000),
    **{
        f"{function}-1000": RunSpec(function, n=1000)
        for function in ("sphere", "cigar", "scaled-ellipsoid", "noisy-sphere", "bounded-sphere")
    },
}

_RUGGED = {
    "cluster-13": RunSpec("cluster", n=39),
    "cluster-26": RunSpec("cluster", n=78),
    "dispatch-13": RunSpec("dispatch", n=13),
    "dispatch-40": RunSpec("dispatch", n=40),
    "bragg": RunSpec("bragg", n=40),
    **{f"f{number}": RunSpec(f"boxed/f{number}", n=20) for number in (3, 4, *range(15, 25))},
}
_EFFORTS = {"5k": (5000, 1), "50k": (50_000, 1), "50k-64-workers": (50_000, 64)}
RUGGED_CASES = {
    f"{name}-{suffix}": replace(run, budget=budget, workers=workers)
    for suffix, (budget, workers) in _EFFORTS.items()
    for name, run in _RUGGED.items()
}
ALL_CASES = CASES | RUGGED_CASES
