"""Imports point downwards, and each part of the core keeps to its own job."""

import ast
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import Search, Space
from tests.support import ROOT

PACKAGE = ROOT / "lmcma_plugins"
CORE = PACKAGE / "core"
FRONT_ENDS = [
    *(PACKAGE / name for name in ("optimizer.py", "baseline.py", "ledger.py")),
    *(
        path
        for name in ("driver", "optuna", "nevergrad")
        for path in (PACKAGE / name).rglob("*.py")
    ),
]
PRIVATE = {"box", "_proposal", *(name for name in vars(AsyncLMCMA([0])._search) if name[0] == "_")}


def nodes_of(*paths):
    return [node for path in paths for node in ast.walk(ast.parse(path.read_text()))]


def modules_imported_by(path):
    package, nodes = ".".join(path.parent.relative_to(ROOT).parts), nodes_of(path)
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    froms = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    return plain | {resolve_name("." * node.level + (node.module or ""), package) for node in froms}


def test_the_layers_hold():
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_the_evolution_strategies_need_only_numpy_and_the_standard_library():
    modules = {name for path in (CORE / "es").glob("*.py") for name in modules_imported_by(path)}
    others = {
        name.split(".")[0] for name in modules if not name.startswith("lmcma_plugins.core.es")
    }
    assert others - sys.stdlib_module_names == {"numpy"}


def test_no_other_code_assigns_to_a_field_of_a_rule():
    outside = [path for path in CORE.rglob("*.py") if path.parent.name != "es"]
    attributes = [node for node in nodes_of(*outside) if isinstance(node, ast.Attribute)]
    on_rules = [n for n in attributes if {"rule", "ageing"} & {*ast.unparse(n.value).split(".")}]
    assert len(on_rules) > 20
    assert not [n for n in on_rules if isinstance(n.ctx, ast.Store) or n.attr.startswith("_")]


def test_no_two_classes_share_a_name():
    classes = [node for node in nodes_of(*PACKAGE.rglob("*.py")) if isinstance(node, ast.ClassDef)]
    assert [
        name for name, count in Counter(node.name for node in classes).items() if count > 1
    ] == []


@pytest.mark.parametrize("path", FRONT_ENDS, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_a_front_end_only_translates(path):
    assert not {
        name for name in modules_imported_by(path) if name.startswith("lmcma_plugins.core.")
    }

    nodes = nodes_of(path)
    names = {
        alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names
    }
    assert not names & {"es", "solvers", "portfolio", "termination", "pareto", "search"}
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    assert not attributes & PRIVATE
    if "driver" in path.parts:
        assert not names & {Search.__name__, Space.__name__}
        assert "_search" not in attributes
