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
