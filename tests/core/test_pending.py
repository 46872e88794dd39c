import pickle

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from tests.support import sphere


def test_pending_candidates_survive_a_checkpoint(tmp_path):
    es = AsyncLMCMA(np.zeros(3), seed=0, stochastic=True)
    batch = es.ask_many(8)
    es.tell(batch[2], 1.0)
    es.save(tmp_path / "lab.ckpt")
    loaded = AsyncLMCMA.load(tmp_path / "lab.ckpt")
    assert list(loaded.pending) == [0, 1, 3, 4, 5, 6, 7]
    for number, candidate in loaded.pending.items():
        assert (*candidate.x, candidate.seed) == (*batch[number].x, batch[number].seed)
        loaded.tell(candidate, sphere(candidate.x))
        es.tell(batch[number], sphere(candidate.x))
    assert loaded.pending == {}
    assert np.array_equal(loaded.ask().x, es.ask().x)


def test_a_refused_batch_stays_pending():
    es = AsyncLMCMA(np.zeros(3), seed=0)
    first, second = es.ask_many(2)
    with pytest.raises(ValueError, match="already been told"):
        es.tell_many([first, second, first], [1, 2, 3])
    assert list(es.pending) == [0, 1]


@pytest.mark.parametrize(("size", "asked", "kept"), [(3, 5000, 1024), (20_000, 200, 52)])
def test_lost_candidates_cost_little(size, asked, kept):
    es = AsyncLMCMA(np.zeros(size), seed=0)
    first, *_ = es.ask_many(asked // 2)
    before = len(pickle.dumps(es))
    es.ask_many(asked // 2)
    assert list(es.pending) == list(range(asked - kept, asked))
    assert len(pickle.dumps(es)) < 1.2 * before
    es.tell(first, 1.0)


@pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
def test_a_result_counts_for_the_point_that_was_measured(preset):
    es = AsyncLMCMA(np.zeros(4), 1.0, seed=0, preset=preset)
    for _ in range(100):
        points = np.round([candidate.x for candidate in es.ask_many(8)], 2)
        es.tell_many(list(es.pending.values()), [sphere(x) for x in points], x=points)
        assert es.best.value == sphere(es.best.x) == sphere(es.best.x.round(2))
    assert not es.pending
    assert es.best.value < 1e-3


@pytest.mark.parametrize("x", [[0, 6], [0.5, 1], [0], [0, np.nan]])
def test_a_bad_measured_point_loses_nothing(x):
    es = AsyncLMCMA([0, 0], bounds=([-5, -5], 5), integrality=[True, False], seed=0)
    candidate = es.ask()
    with pytest.raises(ValueError, match="x must"):
        es.tell(candidate, 1.0, x=x)
    es.tell(candidate, 1.0, x=[1, 2.5])
    assert es.best.x.tolist() == [1, 2.5]
