"""Imports point downwards, and front ends know only what the core exports."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

from lmcma_plugins.core import Search, Space
from lmcma_plugins.core.stored import PARTS
from tests.support import ROOT

PACKAGE = ROOT / "lmcma_plugins"
FRONT_ENDS = [
    *(PACKAGE / name for name in ("optimizer.py", "ledger.py")),
    *(path for name in ("driver", "optuna", "nevergrad") for path in (PACKAGE / name).glob("*.py")),
]
PRIVATE = {
    "box",
    "_proposal",
    "_evolution",
    *(n for n in PARTS["search"].attributes.values() if n[0] == "_"),
}


def test_the_layers_hold():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("path", FRONT_ENDS, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_front_end_only_translates(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    package = ".".join(path.parent.relative_to(ROOT).parts)
    imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    modules = {resolve_name("." * node.level + (node.module or ""), package) for node in imports}
    assert not {name for name in modules if name.startswith("lmcma_plugins.core.")}

    names = {alias.name for node in imports for alias in node.names}
    assert not names & {"strands", "scheduler", "results", "space", "search"}
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not attributes & PRIVATE
    if path.parent.name == "driver":
        assert not names & {Search.__name__, Space.__name__}
        assert "_search" not in attributes
