"""A direction that is kept must serve only the inputs that it was computed from."""

from dataclasses import replace

import numpy as np
import pytest

from lmcma_plugins.core.problem.evaluation import Outputs
from lmcma_plugins.core.problem.types import typical_size
from lmcma_plugins.core.solvers.quasi_newton.direction import DirectionFinder
from lmcma_plugins.core.solvers.quasi_newton.memory import CurvaturePairs
from lmcma_plugins.core.solvers.quasi_newton.probe import Source, Stage, StageKind

STAGE = Stage(StageKind.LINE, 2, 0, 0, Source.INCUMBENT, 1e-4, 1.0, 0, outputs=Outputs.of(1.0))
INPUTS = {
    "stage": STAGE,
    "slopes": Outputs(np.array([[1.0], [2.0]])),
    "curvatures": np.array([1.0, 4.0]),
    "memory": CurvaturePairs(),
    "distances": (np.full(2, -9.0), np.full(2, 9.0)),
    "clearance": np.zeros(2),
}


def with_a_pair():
    memory = CurvaturePairs()
    memory.add(np.ones(2), np.array([3.0, 1.0]))
    return memory


def test_equal_inputs_share_one_direction():
    finder = DirectionFinder()
    assert finder.find(**INPUTS) is finder.find(**INPUTS | {"curvatures": np.array([1.0, 4.0])})


@pytest.mark.parametrize(
    "change",
    [
        {"stage": replace(STAGE, step_factor=2.0)},
        {"slopes": Outputs(np.array([[1.0], [3.0]]))},
        {"curvatures": np.array([1.0, 5.0])},
        {"memory": with_a_pair()},
        {"memory": CurvaturePairs(3 * np.eye(2))},
        {"distances": (np.full(2, -0.1), np.full(2, 9.0))},
    ],
)
def test_a_changed_input_gives_a_fresh_direction(change):
    finder = DirectionFinder()
    old, new = finder.find(**INPUTS), finder.find(**INPUTS | change)
    assert new.vector.tolist() == DirectionFinder().find(**INPUTS | change).vector.tolist()
    assert new.vector.tolist() != old.vector.tolist()


@pytest.mark.parametrize("count", range(1, 6))
def test_the_typical_size_is_the_median_of_the_positive_entries(count):
    sizes = np.random.default_rng(count).random(count)
    assert typical_size(np.r_[0.0, sizes, np.nan]) == np.median(sizes)
