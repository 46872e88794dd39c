import numpy as np
import pytest

from lmcma_plugins import SumOfSquares, least_squares, minimize, read_log

from .support import BEST, START, decay


def test_a_binary_log_keeps_the_residuals_and_a_text_one_the_cost(tmp_path):
    calls = []

    def f(p):
        calls.append(p)
        return [np.nan] if len(calls) in (1, 6) else decay(p)

    least_squares(f, START, seed=0, max_evaluations=20, log=tmp_path / "fit.npy")
    least_squares(decay, START, seed=0, max_evaluations=5, log=tmp_path / "fit.csv")
    log, text = read_log(tmp_path / "fit.npy"), read_log(tmp_path / "fit.csv")
    has_failed = np.isin(range(20), (0, 5))
    assert np.isnan(log.residuals[has_failed]).all()
    assert np.array_equal(log.residuals[~has_failed], [decay(x) for x in log.x[~has_failed]])
    assert text.fun == pytest.approx([decay(x) @ decay(x) / 2 for x in text.x])
    assert read_log([text, log]).residuals.shape == (25, 40)


@pytest.mark.parametrize("form", ["log", "arrays", "another loss"])
def test_evaluated_residuals_save_the_first_jacobian(tmp_path, form):
    rng = np.random.default_rng(0)
    matrix, data = rng.standard_normal((40, 12)), rng.standard_normal(40)

    def f(x):
        return matrix @ x - data

    if form == "arrays":
        evaluated = (rows := rng.standard_normal((25, 12))), [f(x) for x in rows]
    else:
        evaluated, options = tmp_path / "old.npy", {"preset": "ranks", "max_evaluations": 25}
        loss = "linear" if form == "log" else "cauchy"
        least_squares(f, np.zeros(12), 1.0, loss=loss, seed=1, log=evaluated, **options)
    fit = least_squares(f, np.zeros(12), 1.0, evaluated=evaluated, max_evaluations=9, seed=0)
    assert fit.known["used"] == 25
    assert 2 * fit.cost < 1.01 * np.linalg.lstsq(matrix, data, rcond=None)[1][0]


def test_known_costs_without_residuals_give_the_start():
    rows = START * np.random.default_rng(0).uniform(0.5, 2, (9, 3))
    fit = least_squares(
        decay, START, evaluated=(rows, [decay(x) @ decay(x) / 2 for x in rows]), seed=0
    )
    assert (fit.success, fit.known["used"]) == (True, 9)
    assert fit.stderr == pytest.approx(BEST.stderr, rel=1e-3)


@pytest.mark.parametrize("files", [["checkpoint"], ["log"], ["checkpoint", "log"]])
def test_a_fit_resumes(tmp_path, files):
    options = {name: tmp_path / f"{name}.npy" for name in files} | {"seed": 0}
    whole = least_squares(decay, START, seed=0)
    least_squares(decay, START, max_nfev=12, **options)
    fit = least_squares(decay, START, **options)
    assert fit.stderr == pytest.approx(BEST.stderr, rel=1e-3)
    assert fit.nfev <= whole.nfev + 6
    assert least_squares(decay, START, **options).stderr == pytest.approx(fit.stderr)


def test_minimize_logs_and_reads_a_sum_of_squares(tmp_path):
    def f(p):
        return SumOfSquares(decay(p))

    minimize(f, START, seed=0, max_evaluations=8, log=tmp_path / "run.npy")
    assert read_log(tmp_path / "run.npy").residuals.shape == (8, 40)
    result = minimize(f, START, seed=0, evaluated=tmp_path / "run.npy")
    assert result.fun == pytest.approx(2 * BEST.cost, rel=1e-8)
