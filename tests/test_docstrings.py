"""Every public name is documented in full, and its examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest
from matplotlib import pyplot
from optuna.samplers import BaseSampler

import lmcma_plugins
from lmcma_plugins import nevergrad, optuna
from tests.support import ROOT, run_python

MODULES = (lmcma_plugins, optuna, nevergrad)
EXPORTED = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
del EXPORTED["lmcma_plugins.AsyncLMCMASampler"]  # It is the same as that of the subpackage.
CLASSES = {name: kind for name, kind in EXPORTED.items() if inspect.isclass(kind)}


def own_bases(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("lmcma_plugins")]


def members_of(kind):
    """Only Optuna calls a sampler's hooks, and it documents them."""
    names = {name for base in own_bases(kind) for name in vars(base)}
    names -= set(dir(BaseSampler)) if issubclass(kind, BaseSampler) else set()
    public = sorted(name for name in names if name == "__call__" or not name.startswith("_"))
    return {name: getattr(kind, name) for name in public}


MEMBERS = {
    f"{path}.{name}": member
    for path, kind in CLASSES.items()
    for name, member in members_of(kind).items()
    if inspect.isroutine(member) or isinstance(member, property)
}
PUBLIC = {"lmcma_plugins": lmcma_plugins} | EXPORTED | MEMBERS


def doc_of(thing):
    """`inspect.getdoc` would accept the docstring of a host's base class."""
    return inspect.cleandoc(thing.__doc__ or "")


def described(thing, section):
    """Return the names that have a description of a few words in a section of the docstring."""
    found = re.search(rf"^{section}:\n((?: +.*\n?)+)", doc_of(thing), re.MULTILINE)
    return set(re.findall(r"^ {4}\**(\w+): \S+ \S", found[1] if found else "", re.MULTILINE))


def is_record(kind):
    return dataclasses.is_dataclass(kind) or issubclass(kind, tuple)


def is_built_by_users(kind):
    is_ours = is_record(kind) or "You do not create one yourself." in doc_of(kind)
    return not (is_ours or issubclass(kind, Exception))


def test_each_parameter_and_return_value_is_described():
    faults = []
    for name, thing in PUBLIC.items():
        if not callable(thing) or (name in CLASSES and not is_built_by_users(thing)):
            continue
        signature = inspect.signature(thing)
        if wrong := (signature.parameters.keys() - {"self"}) ^ described(thing, "Args"):
            faults.append(f"{name}: {sorted(wrong)}")
        returns = name not in CLASSES and signature.return_annotation != "None"
        if returns and "\nReturns:\n" not in doc_of(thing):
            faults.append(f"{name}: Returns")
    assert faults == []


def test_each_attribute_is_described():
    faults = []
    for path, kind in CLASSES.items():
        names = {name for name in members_of(kind) if f"{path}.{name}" not in MEMBERS}
        names |= set(getattr(kind, "__dataclass_fields__", ()))
        if not issubclass(kind, nevergrad.AsyncLMCMAOptimizer):  # It sets only the host's.
            source = "".join(map(inspect.getsource, own_bases(kind)))
            names |= set(re.findall(r"self\.(\w+)(?:: [^=\n]+|(?:, self\.\w+)*) = ", source))
        missing = names - described(kind, "Attributes") - described(kind, "Args")
        faults += [f"{path}.{name}" for name in missing if not name.startswith("_")]
    assert faults == []


def test_each_name_has_an_example():
    """A property may stand in the example of its class."""
    faults = []
    for path, thing in PUBLIC.items():
        owner, _, name = path.rpartition(".")
        is_shown = isinstance(thing, property) and re.search(
            rf"(>>>|\.\.\.) .*\.{name}\b", doc_of(CLASSES[owner])
        )
        if not (doc_of(thing) and (">>> " in doc_of(thing) or is_shown)):
            faults.append(path)
    assert faults == []


WITH_EXAMPLES = {doc_of(thing): name for name, thing in PUBLIC.items() if ">>> " in doc_of(thing)}


@pytest.mark.parametrize("doc", WITH_EXAMPLES, ids=WITH_EXAMPLES.values())
def test_the_example_runs_by_itself(doc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    example, report = doctest.DocTestParser().get_doctest(doc, {}, "example", None, 0), []
    failed = doctest.DocTestRunner(verbose=False).run(example, out=report.append).failed
    pyplot.close("all")
    assert not failed, "".join(report)


def test_the_reference_lists_each_name():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(lmcma_plugins[\w.]+)` \|", page, re.MULTILINE)) == set(EXPORTED)


def test_the_package_works_without_docstrings():
    script = "import lmcma_plugins as p; print(p.least_squares.__doc__, p.__version__)"
    assert run_python("-OO", "-B", "-c", script).split() == ["None", lmcma_plugins.__version__]
