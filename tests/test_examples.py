import re
import shutil
from importlib.util import find_spec

import pytest

from tests.support import ROOT, run_python

APART = {"beam_front.py", "calibration.py", "circuit.py", "linear_policy.py"}
SCRIPTS = sorted({path.name for path in (ROOT / "examples").glob("*.py")} - APART)
LONG = ("dask_cluster.py", "logged_run.py", "optuna_processes.py", "pressure_vessel.py")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in SCRIPTS]
)
def test_the_example_solves_its_problem(name, tmp_path):
    output = run_python(ROOT / "examples" / name, cwd=tmp_path)
    values = [float(value) for value in re.findall(r"best value (\S+)", output)]
    assert values
    assert max(values) < 1e-2


@pytest.mark.slow
def test_the_beam_example_finds_the_whole_front(tmp_path):
    output = run_python(ROOT / "examples" / "beam_front.py", cwd=tmp_path)
    _, lightest, heaviest, excess = map(float, re.findall(r"[\d.]+", output))
    assert lightest < 24 < 85 < heaviest
    assert excess < 1  # percent
    assert (tmp_path / "beam_front.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.slow
def test_the_calibration_example_fits_and_draws(tmp_path):
    output = run_python(ROOT / "examples" / "calibration.py", cwd=tmp_path)
    assert re.search(r"birth +0\.540\d* +0\.059", output)  # as SciPy's curve_fit finds
    assert (tmp_path / "calibration.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_circuit_example_finds_its_parts(tmp_path):
    output = run_python(ROOT / "examples" / "circuit.py", cwd=tmp_path)
    found = {name: float(value) for name, value in re.findall(r"^([rc]) +(\S+)", output, re.M)}
    assert output.startswith("success")
    assert found == pytest.approx({"r": 2200, "c": 47e-9}, rel=0.03)
    assert 1 <= len([*tmp_path.glob("lmcma-jobs/*/job-*/gain.txt")]) <= 2


@pytest.mark.skipif(not find_spec("gymnasium"), reason="the extra `gym` is not installed")
@pytest.mark.parametrize(
    "env", ["Hopper-v5", pytest.param("HalfCheetah-v5", marks=pytest.mark.slow)]
)
def test_the_policy_example_scores_every_method(env, tmp_path):
    brief = ["--env", env, "--episodes", 16, "--points", 1, "--test-episodes", 1, "--plot", "c.png"]
    output = run_python(ROOT / "examples" / "linear_policy.py", *brief, cwd=tmp_path)
    assert (tmp_path / "c.png").read_bytes()[1:4] == b"PNG"
    assert re.findall(r"(\w+): mean reward -?\d+,", output) == ["AsyncLMCMA", "ARS"]
