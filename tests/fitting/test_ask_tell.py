import copy
import pickle
import tracemalloc

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA, SumOfSquares

from .support import BEST, START, decay, drive, wide


def test_a_sum_of_squares_is_a_float_with_a_private_copy():
    vector = np.array([[3.0], [4.0]])
    squares = SumOfSquares(vector)
    vector[0] = 0
    for same in (squares, pickle.loads(pickle.dumps(squares)), copy.deepcopy(squares)):
        assert (same, list(same.residuals)) == (25.0, [3, 4])
    assert type(squares + 1) is float
    assert list(SumOfSquares(np.ma.masked_greater([1.0, 5.0], 2)).residuals) == [1]
    assert np.isnan(SumOfSquares(np.ma.masked_all(2)))
    assert SumOfSquares([1e200]) == np.inf


@pytest.mark.parametrize("workers", [1, 5, 64])
def test_tell_takes_residuals(workers):
    es = AsyncLMCMA(START, seed=0)
    drive(es, decay, 60 + 15 * workers, workers)
    assert es.best.value == pytest.approx(2 * BEST.cost, rel=1e-8)
    report = es.fit_report(["a", "k", "c"])
    assert report.names == ("a", "k", "c")
    assert report.stderr == pytest.approx(BEST.stderr, rel=1e-3)


def test_tell_many_takes_all_or_none():
    es = AsyncLMCMA(START, seed=0)
    batch = es.ask_many(2)
    with pytest.raises(ValueError, match="residuals must have 40 entries, as before, got 2"):
        es.tell_many(batch, residuals=[decay(batch[0].x), [1, 2]])
    with pytest.raises(TypeError, match=r"values must be left out beside residuals, got \[1, 2\]"):
        es.tell_many(batch, [1, 2], residuals=[[1], [2]])
    for _ in range(16):
        es.tell_many(batch, residuals=np.array([decay(one.x) for one in batch]))
        batch = es.ask_many(8)
    assert es.best.value == pytest.approx(2 * BEST.cost, rel=1e-6)
    with pytest.raises(ValueError, match="must have 40 entries"):
        es.tell(batch[0], residuals=[1.0])
    es.tell(batch[0], residuals=[np.nan])


def test_injected_residuals_make_the_first_step():
    rng, es = np.random.default_rng(0), AsyncLMCMA(np.zeros(6), 1.0, seed=0)
    matrix, data = rng.standard_normal((20, 6)), rng.standard_normal(20)
    for x in rng.standard_normal((13, 6)):
        es.inject(x, residuals=matrix @ x - data)
    drive(es, lambda x: matrix @ x - data, 5)
    assert es.best.value < 1.01 * np.linalg.lstsq(matrix, data, rcond=None)[1][0]


def test_a_run_without_residuals_has_no_such_strand_and_no_report():
    es = AsyncLMCMA(START, seed=0)
    es.tell(es.ask(), 1.0)
    assert "gauss-newton" not in es._search._portfolio.runs.policies
    with pytest.raises(ValueError, match="needs a result with residuals"):
        es.fit_report()


@pytest.mark.parametrize("preset", ["ranks", "paper"])
def test_the_other_presets_see_only_the_sum(preset):
    plain, fitted = (AsyncLMCMA(START, seed=0, preset=preset) for _ in range(2))
    for _ in range(50):
        one, other = plain.ask(), fitted.ask()
        assert np.array_equal(one.x, other.x)
        plain.tell(one, float(SumOfSquares(decay(one.x))))
        fitted.tell(other, residuals=decay(other.x))


@pytest.mark.parametrize(("f", "x0"), [(decay, START), (wide(70, 10), np.zeros(70))])
def test_a_pickle_goes_on_exactly_at_any_moment(f, x0):
    es, running = AsyncLMCMA(x0, seed=0), []
    twin, twins = pickle.loads(pickle.dumps((es, running)))
    for index in range(100):
        for optimizer, queue in ((es, running), (twin, twins)):
            queue += optimizer.ask_many(3 - len(queue))
            optimizer.tell(candidate := queue.pop(0), residuals=f(candidate.x))
        assert np.array_equal(running[-1].x, twins[-1].x)
        if index % 3 == 0:
            twin, twins = pickle.loads(pickle.dumps((twin, twins)))


def test_lost_candidates_hold_nothing_up():
    rng, es = np.random.default_rng(0), AsyncLMCMA(START, seed=0)
    for _ in range(400):
        candidate = es.ask()
        if rng.random() > 0.25:
            es.tell(candidate, residuals=decay(candidate.x))
    assert es.fit_report().stderr == pytest.approx(BEST.stderr, rel=1e-3)


@pytest.mark.slow
def test_ten_thousand_parameters_and_residuals_fit_in_a_gigabyte():
    data = np.random.default_rng(0).standard_normal(10_000)
    es = AsyncLMCMA(np.zeros(10_000), 1.0, seed=0)
    tracemalloc.start()
    try:
        drive(es, lambda x: x + 0.3 * np.roll(np.tanh(x), 1) - data, 1500, workers=64)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.7e9
    assert es.best.value < 0.97 * data @ data
