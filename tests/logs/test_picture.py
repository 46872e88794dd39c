import io
import itertools
import math
import sys
import time

import matplotlib.pyplot as plt
import numpy as np
import pytest

from lmcma_plugins import minimize, plot
from lmcma_plugins.__main__ import main
from tests.support import sphere

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def _no_screen():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def drawn(log):
    (figure := plot(log)).savefig(io.BytesIO(), format="raw", dpi=30)
    return {axes.get_ylabel().split("\n")[0]: axes for axes in figure.axes}


def legend_of(axes):
    return [text.get_text().strip() for text in axes.get_legend().get_texts()]


def test_it_shows_a_live_run(tmp_path):
    def f(x):
        time.sleep(0.005)
        return math.nan if x[0] < -0.5 else sphere(x) - 100

    pictures, log = [], tmp_path / "run.csv"
    options = {"constraints": lambda x: x[0] - 0.5, "names": ["_a", "b$"], "workers": 3, "seed": 1}
    look = lambda result: result.nfev == 60 and pictures.append(drawn(log))  # noqa: E731
    minimize(f, [-1, 0], log=log, max_evaluations=70, callback=look, **options)
    (values, *others), panels = pictures[0].items(), pictures[0]
    assert [name for name, _ in others] == ["best point", "step size", "violation", "busy workers"]
    assert values[0].startswith("value above -")
    assert {"evolution", "descent", "failed or inf"} <= set(legend_of(values[1]))
    assert legend_of(panels["best point"]) == ["_a", r"b\$"]
    assert 1 < panels["busy workers"].patches[0].get_data().values.max() < 3.001


@pytest.mark.parametrize(
    "values", [[math.nan], [0.0], [1e308, -1e308, 5e-324], [math.inf, 2.0, -math.inf]]
)
def test_extreme_values(tmp_path, values):
    cycle = itertools.cycle(values)
    minimize(lambda x: next(cycle), [0.0], log=tmp_path / "run.csv", max_evaluations=4)
    assert len(drawn(tmp_path / "run.csv")) == 4


def test_many_parameters_and_a_typed_table(tmp_path):
    minimize(sphere, np.zeros(3000), log=tmp_path / "run.npy", max_evaluations=30)
    assert len(drawn(tmp_path / "run.npy")["best point"].lines) == 100
    for text in ("a,loss\n1,2\n3,1\n", "a,loss\n"):
        (tmp_path / "typed").write_text(text)
        assert len(drawn(tmp_path / "typed")) == 2


def test_the_command_saves_it_or_says_why_not(tmp_path, capsys, monkeypatch):
    minimize(sphere, [0.0], log=(log := tmp_path / "run.csv"), max_evaluations=3)
    main(["plot", str(log)])
    assert (tmp_path / "run.csv.png").read_bytes()[1:4] == b"PNG"
    with pytest.raises(SystemExit):
        main(["plot", str(tmp_path / "none.csv")])
    assert "none.csv" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install 'lmcma-plugins\[plot\]'"):
        plot(log)
