"""The Python blocks of each page of the manual run in order, and give what the page says."""

import ast
import re

import numpy as np
import optuna
import pytest

from tests.support import ROOT

PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
# A block is skipped only if this is its first line, which the reader sees too.
MARKER = re.compile(r"# Needs (a cluster|the package ray)\.\n")
_BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks_of(page):
    """Yield each block, and its code with the page's line numbers for a traceback."""
    text = PAGES[page].read_text("utf-8")
    for match in _BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, match.start(1))
        yield match[1], compile(padding + match[1], str(PAGES[page]), "exec")


WITH_CODE = [page for page in PAGES if _BLOCK.search(PAGES[page].read_text("utf-8"))]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The pages write files and open figures, and none may outlast the test."""
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    yield tmp_path
    optuna.logging.set_verbosity(verbosity)
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("page", WITH_CODE)
def test_the_page_runs(page, folder):
    names = {"__name__": "__main__"}
    for text, code in blocks_of(page):
        if not MARKER.match(text):
            exec(code, names)
    if check := globals().get(f"check_{page.lower()}"):  # It takes the page's variables.
        check(**names)


def test_each_check_has_a_page_with_code():
    checks = {name for name in globals() if name.startswith("check_")}
    assert checks <= {f"check_{page.lower()}" for page in WITH_CODE}


def test_troubleshooting_quotes_real_messages():
    strings = "\n".join(
        node.value
        for path in (ROOT / "lmcma_plugins").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    cells = re.findall(r"^\| (`.*?`) \|", PAGES["troubleshooting"].read_text("utf-8"), re.MULTILINE)
    parts = [part for cell in cells for part in re.split(r"`, `| \.\.\. ", cell.strip("`"))]
    assert len(parts) > 40
    assert [part for part in parts if part not in strings] == []


def check_readme(study, optimizer, result, **_):
    assert study.best_value < 0.5
    assert optimizer.recommend().loss < 1e-3
    assert result.converged
    assert result.x == pytest.approx(np.ones(3), abs=1e-4)


def check_tutorial(first, stopped, result, wider, **_):
    assert stopped.message == "interrupted"
    assert 40 <= stopped.nfev < result.nfev
    for run in (first, result):
        assert run.converged
        assert run.x == pytest.approx([7.0647, 0.5137, 10], rel=1e-3)
    assert result.summary().at_bounds == {"kd": "upper"}
    assert wider.x == pytest.approx([7.3522, 0.5319, 11.017], rel=1e-3)


def check_choosing(result, **_):
    assert result.x == pytest.approx([1, 1], abs=0.1)


def check_optuna(study, log, constrained, weights, **_):
    assert log.fun.min() == study.best_value
    assert study.best_value < 0.5
    assert constrained.sampler.recommend(constrained) == pytest.approx(
        {"x": 0.5, "y": 0.5}, abs=0.1
    )
    assert weights.shape == (10, 20)


def check_nevergrad(optimizer, best, **_):
    assert optimizer.num_tell == 400
    assert best.loss < 0.1


def check_driver(result, mixed, limited, combined, skipped, resumed, found, **_):
    for run in (result, skipped, found):
        assert run.x == pytest.approx([1, 2, 3], abs=1e-3)
    for run in (limited, combined):
        assert run.x == pytest.approx([0, 1, 2], abs=1e-3)
    assert mixed.x == pytest.approx([2, 1e-3, 0], rel=0.1, abs=1e-4)
    assert resumed.nfev == 80


def check_calibration(fit, weighted, robust, partial, report, study, optimizer, es, **_):
    for one in (fit, study.sampler.fit_report(study), optimizer.fit_report(), es.fit_report()):
        assert one.x == pytest.approx([3.01762, 1.235544, 0.5100581], rel=1e-3)
        assert one.stderr == pytest.approx([0.0253, 0.0233, 0.0121], rel=0.02)
    for one in (weighted, robust, partial):
        assert one.x == pytest.approx(fit.x, abs=0.1)
    assert report.profiles["rate"] == pytest.approx((1.19, 1.28), abs=0.01)


def check_stochastic(result, **_):
    assert result.x.mean() == pytest.approx(np.log(10), abs=0.4)


def check_programs(result, fit, study, best, **_):
    assert result.x == pytest.approx([2, 3], abs=1e-3)
    assert fit.x == pytest.approx([2, 3], abs=1e-3)
    assert study.best_value == pytest.approx((study.best_params["a"] - 2) ** 2)
    assert best.loss == pytest.approx((best.kwargs["a"] - 2) ** 2)


def check_objectives(front, study, optimizer, **_):
    assert min(len(front.x), len(study.best_trials), len(optimizer.pareto_front())) > 5


def check_core(es, local, **_):
    assert es.recommendation == pytest.approx(np.ones(5), abs=1e-3)
    assert local.stop_reason.endswith("no step along any coordinate is lower")


def check_logs(log, summary, result, **_):
    assert summary.at_bounds == {"x0": "lower"}
    assert log.x.shape == (200, 2)
    assert result.known["used"] == 2


def check_troubleshooting(result, **_):
    assert f"{result.success} {result.message}" in PAGES["troubleshooting"].read_text("utf-8")


def check_recipes(search, fit, result, **_):
    assert search.best_score_ > 0.95
    assert fit.success
    assert fit.params.valuesdict() == pytest.approx({"height": 3, "rate": 0.4}, rel=1e-6)
    assert result.success
    assert result.params == pytest.approx(np.ones(3))
