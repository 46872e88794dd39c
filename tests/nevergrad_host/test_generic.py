"""Nevergrad's own generic tests. They skip most names by a hash, which "Extdc" passes."""

import unittest

import nevergrad as ng
import numpy as np
import pytest
from nevergrad.optimization import test_optimizerlib as generic
from nevergrad.optimization import test_suggest as suggest

from lmcma_plugins.nevergrad import AsyncLMCMA
from lmcma_plugins.nevergrad.optimizer import _AsyncLMCMA

ALIAS = "Extdc"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "check",
    [
        generic.test_optimizers,
        generic.test_infnan,
        generic.test_optimizers_minimal,
        generic.test_parametrization_offset,
        generic.test_optim_pickle,
        generic.test_mo_constrained,
        generic.test_mo_with_nan,
        suggest.test_suggest_optimizers,
        suggest.test_optimizers_suggest,
    ],
    ids=lambda check: check.__name__,
)
def test_generic(check, monkeypatch):
    built, build = [], _AsyncLMCMA.__init__
    monkeypatch.setattr(_AsyncLMCMA, "__init__", lambda *a, **k: built.append(build(*a, **k)))
    monkeypatch.setitem(ng.optimizers.registry.data, ALIAS, AsyncLMCMA)
    monkeypatch.setattr(ng.optimizers, ALIAS, AsyncLMCMA, raising=False)
    monkeypatch.setattr(generic, "long_name", lambda name: False)
    monkeypatch.setattr(generic, "CI", False)
    np.random.seed(1)  # noqa: NPY002
    try:
        check(ALIAS)
    except unittest.SkipTest as skipped:
        pytest.fail(f"it was skipped: {skipped}")
    assert built
