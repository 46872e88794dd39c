import gc
import os
import random

import pytest

# Set before NumPy loads: idle BLAS threads would spin on the cores that other tests need.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the collector all that is imported, since a walk through it pauses every thread."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def _same_global_generators():
    """Nevergrad seeds itself from NumPy's global generator, which earlier tests have moved."""
    import numpy as np

    np.random.seed(0)  # noqa: NPY002
    random.seed(0)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(nextitem):
    """Keep the warnings of earlier tests' garbage out of a test that counts or forbids any."""
    if nextitem is None:
        return
    filters = [text for mark in nextitem.iter_markers("filterwarnings") for text in mark.args]
    if "error" in filters or "recwarn" in getattr(nextitem, "fixturenames", ()):
        gc.collect()
