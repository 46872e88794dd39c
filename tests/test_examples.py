import re
from importlib.util import find_spec

import pytest

from tests.support import ROOT, run_python

SCRIPTS = sorted({path.name for path in (ROOT / "examples").glob("*.py")} - {"linear_policy.py"})


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_example_solves_its_problem(name, tmp_path):
    output = run_python(ROOT / "examples" / name, cwd=tmp_path)
    values = [float(value) for value in re.findall(r"best value (\S+)", output)]
    assert values
    assert max(values) < 1e-2


@pytest.mark.skipif(not find_spec("gymnasium"), reason="the extra `gym` is not installed")
@pytest.mark.parametrize("env", ["HalfCheetah-v5", "Walker2d-v5"])
def test_the_policy_example_scores_every_method(env, tmp_path):
    brief = ["--env", env, "--seconds", 0.5, "--test-episodes", 2]
    output = run_python(ROOT / "examples" / "linear_policy.py", *brief, cwd=tmp_path)
    assert "102 parameters" in output
    assert re.findall(r"(\w+): mean reward -?\d+,", output) == ["answer", "centre"] * 4


def test_the_readme_snippets_run(tmp_path):
    snippets = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    values = run_python("-c", "\n".join(snippets), cwd=tmp_path).split()
    assert len(values) == 3
    assert max(map(float, values)) < 0.1
