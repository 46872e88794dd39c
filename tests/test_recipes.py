"""Each recipe of the manual runs as it is written."""

import re

import numpy as np
import pytest

from tests.support import ROOT, run_python, sphere

RECIPES = dict(
    re.findall(
        r"^## ([^\n]+)\n(?:(?!^## ).)*?```python\n(.*?)```",
        (ROOT / "docs" / "recipes.md").read_text(),
        re.DOTALL | re.MULTILINE,
    )
)


def cooked(title, package):
    pytest.importorskip(package)
    names = {"__name__": __name__}
    exec(RECIPES[title], names)
    return names


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_scikit_learn():
    assert cooked("scikit-learn", "optuna_integration")["search"].best_score_ > 0.95


@pytest.mark.parametrize("host", ["Optuna", "Nevergrad"])
def test_the_adapters_of_ray_tune(host):
    search, losses = cooked(f"Ray Tune, through {host}", "ray")["search"], []
    for name in map(str, range(100)):
        losses.append(sphere(search.suggest(name)["w"]))
        search.on_trial_complete(name, {"loss": losses[-1]})
    assert min(losses) < 1e-8


def test_lmfit():
    fit = cooked("lmfit", "lmfit")["fit"]
    assert fit.success
    assert fit.params.valuesdict() == pytest.approx({"height": 3, "rate": 0.4}, rel=1e-6)


def test_optimagic():
    result = cooked("optimagic", "optimagic")["result"]
    assert result.success
    assert result.params == pytest.approx(np.ones(3))


def test_the_package_for_optunahub():
    pytest.importorskip("optunahub")
    folder = ROOT / "examples" / "optunahub" / "samplers" / "async_lmcma"
    assert float(run_python(folder / "example.py").split()[-1]) < 1e-6
    keys = re.findall(r"^(\w+): ", (folder / "README.md").read_text().split("---")[1], re.MULTILINE)
    assert keys == ["author", "title", "description", "tags", "optuna_versions", "license"]
