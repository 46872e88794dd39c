"""What importing the package does, each case in a fresh interpreter."""

import pytest

import lmcma_plugins
from tests.support import run_python


def test_the_public_names():
    expected = {"AsyncLMCMA", "AsyncLMCMASampler", "Candidate", "LMCMA", "Result", "minimize"}
    assert set(lmcma_plugins.__all__) == expected | {
        "AmbiguityError",
        "Best",
        "FitReport",
        "FitResult",
        "Job",
        "Log",
        "Optimum",
        "ParetoResult",
        "Program",
        "ProgramError",
        "ProgramRun",
        "ProgramTimeoutError",
        "SolverSummary",
        "SumOfSquares",
        "Summary",
        "current_job",
        "fit_report",
        "least_squares",
        "minimize_pareto",
        "plot",
        "read_log",
        "scipy_method",
    }


def test_the_core_needs_numpy_alone():
    script = """
import sys, numpy.random
before = set(sys.modules)
import lmcma_plugins
es = lmcma_plugins.AsyncLMCMA([0.0], 1.0)
es.tell(es.ask(), 1.0)
print(*{name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names)
"""
    assert set(run_python("-c", script).split()) - {"numpy"} == {"lmcma_plugins"}


@pytest.mark.parametrize(
    "imports",
    [
        "import lmcma_plugins, nevergrad",
        "import nevergrad, lmcma_plugins",
        "import lmcma_plugins.nevergrad, nevergrad",
        "import lmcma_plugins, importlib.util as u; u.find_spec('nevergrad'); import nevergrad.ops",
    ],
)
def test_nevergrad_has_the_optimizer_whatever_the_order(imports):
    script = f"{imports}; print(nevergrad.optimizers.registry['AsyncLMCMA'](2, 9).ask().value.size)"
    assert run_python("-c", script) == "2\n"


@pytest.mark.parametrize(
    ("host", "statement"),
    [
        ("optuna", "from lmcma_plugins import AsyncLMCMASampler"),
        ("nevergrad", "import lmcma_plugins.nevergrad"),
    ],
)
def test_a_missing_host_names_its_extra(host, statement):
    script = f"""
import sys
sys.modules["{host}"] = None
from lmcma_plugins import *
try:
    {statement}
except ImportError as error:
    print(error)
"""
    assert f"pip install 'lmcma-plugins[{host}]'" in run_python("-c", script)
