"""The cases on which the default search is judged, beyond the paper's."""

from __future__ import annotations

from .runs import Run

CASES: dict[str, Run] = {
    "sphere": Run("sphere", budget=100_000),
    "ellipsoid": Run("ellipsoid", budget=300_000),
    "cigar": Run("cigar", budget=200_000),
    "rosenbrock": Run("rosenbrock", budget=600_000),
    "scaled-ellipsoid": Run("scaled-ellipsoid", budget=150_000),
    "discus": Run("discus", budget=150_000),
    "noisy-sphere": Run("noisy-sphere", budget=100_000),
    "bounded-sphere": Run("bounded-sphere", budget=100_000),
    "rotated-ellipsoid-10": Run("rotated-ellipsoid", n=10, budget=50_000),
    "rotated-ellipsoid-100": Run("rotated-ellipsoid", budget=500_000),
    "rastrigin": Run("rastrigin"),
    **{f"sphere-{w}-workers": Run("sphere", workers=w, budget=200_000) for w in (8, 64, 256)},
    **{f"ellipsoid-{w}-workers": Run("ellipsoid", workers=w, budget=500_000) for w in (64, 256)},
    **{
        f"sphere-64-{schedule}": Run("sphere", workers=64, schedule=schedule, budget=200_000)
        for schedule in ("heavy-tailed", "point-dependent", "changing", "lossy")
    },
    "sphere-256-batches": Run("sphere", workers=256, schedule="batches", budget=200_000),
    "sphere-1024-constant": Run("sphere", workers=1024, schedule="constant", budget=250_000),
    "sphere-small-sigma0": Run("sphere", sigma_factor=1e-3, budget=100_000),
    "sphere-large-sigma0": Run("sphere", sigma_factor=1e3, budget=100_000),
    **{
        f"{function}-1000": Run(function, n=1000)
        for function in ("sphere", "cigar", "scaled-ellipsoid", "noisy-sphere", "bounded-sphere")
    },
}
