"""A run finds its size without x0, and its message names the limit that the user has passed."""

import numpy as np
import pytest
import scipy.optimize

from lmcma_plugins import least_squares, minimize, minimize_pareto, scipy_method
from tests.support import sphere, valley


@pytest.mark.parametrize("bounds", [(0, 20), scipy.optimize.Bounds(0, 20)], ids=["pair", "Bounds"])
@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("given", [["names"], ["evaluated"], ["names", "evaluated"]])
def test_names_or_known_results_give_the_size(given, size, bounds, tmp_path):
    sources = {"names": ["a", "b", "c"][:size], "evaluated": tmp_path / "old.csv"}
    options = {"max_evaluations": 8, "seed": 0}
    old = minimize(sphere, [2] * size, names=sources["names"], log=sources["evaluated"], **options)
    points = []

    def f(x):
        points.append(x.tolist())
        return sphere(x)

    result = minimize(f, bounds=bounds, **{name: sources[name] for name in given}, **options)
    assert result.x.shape == (size,)
    assert [10.0] * size in points or "evaluated" in given
    assert result.fun <= old.fun or "evaluated" not in given


def test_names_give_the_size_of_a_fit_and_of_a_front():
    options = {"bounds": (0, 5), "names": ["a", "b"], "seed": 0}
    assert least_squares(lambda p: p - [1, 2], **options).x == pytest.approx([1, 2])
    front = minimize_pareto(lambda x: [x[0], x[1] - x[0]], max_evaluations=10, **options)
    assert front.x.shape[1] == 2


def test_a_size_is_no_start():
    with pytest.raises(ValueError, match="only with finite bounds"):
        minimize(sphere, bounds=(0, None), names=["a", "b"])
    with pytest.raises(ValueError, match="only if bounds give its size"):
        minimize(sphere, bounds=(0, 1))


def test_the_message_names_the_limit():
    assert least_squares(np.exp, [1, 2], max_nfev=4).message == "reached max_nfev"
    assert least_squares(np.exp, [1, 2], max_evaluations=4).message == "reached max_evaluations"
    found = scipy.optimize.minimize(valley, [3, 2], method=scipy_method, options={"maxfev": 4})
    assert found.message == "reached maxfev"
