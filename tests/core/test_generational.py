import numpy as np
import pytest

from lmcma_plugins import LMCMA
from lmcma_plugins.benchmarks.runs import RunSpec, execute
from tests.support import sphere


@pytest.mark.parametrize(
    ("function", "original"), [("sphere", 10_400), ("cigar", 27_800), ("ellipsoid", 136_000)]
)
@pytest.mark.slow
def test_the_baseline_is_no_straw_man(function, original):
    record = execute(RunSpec(function, algorithm="baseline", seed=21, budget=int(1.15 * original)))
    assert record["stop"] == "target"


def test_it_respects_bounds():
    es = LMCMA(np.zeros(5), 1.0, bounds=(-1, 0.5), seed=1, population_size=11)
    for _ in range(150):
        points = es.ask()
        assert points.shape == (11, 5)
        assert -1 <= points.min() <= points.max() <= 0.5
        es.tell([sphere(x) for x in points])
    assert es.evaluations == 1650
    assert es.best.x == pytest.approx(np.full(5, 0.5))


def test_a_refused_generation_can_be_told_again():
    es = LMCMA([0, 0], 1.0, seed=1)
    with pytest.raises(ValueError, match="call ask"):
        es.tell([1.0])
    points = es.ask()
    with pytest.raises(ValueError, match=r"values must hold 6 numbers, got \[1.0\]"):
        es.tell([1.0])
    with pytest.raises(TypeError, match="'x'"):
        es.tell(["x"] * 6)
    assert np.array_equal(es.ask(), points)
    es.tell([np.nan, 5, 4, 3, 2, np.inf])
    assert np.array_equal(es.best.x, points[4])
