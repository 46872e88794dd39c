"""When an epoch ends, and what the next one is like."""

import pickle
from collections import deque

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import Options, Search, Space, Tuning
from lmcma_plugins.core.strands import SEARCHES
from tests.support import drive

ALONE = tuple(strand.name for strand in SEARCHES)


def pyramid(x):
    return 1 + float(np.abs(x - 1).max())


def rule_alone(**tuning):
    space = Space(np.full(4, -np.inf), np.full(4, np.inf), np.ones(4))
    options = Options(tuning=Tuning(without=ALONE, **tuning))
    return Search(space, np.zeros(4), options, np.random.default_rng(1))


def epochs(search, f, count, in_flight=1):
    """The first window, step share and mean of each, and the results before it."""
    rule, queue, starts = search._evolution.rule, deque(), {}
    while len(starts) < count:
        assert search.evaluations < 50_000
        queue.append(search.propose())
        start = rule.archive.size, rule.relative_sigma, rule.archive.mean(), search.evaluations
        starts.setdefault(rule.epoch, start)
        if len(queue) == in_flight:
            search.report(candidate := queue.popleft(), f(candidate.x))
    return tuple(zip(*starts.values(), strict=True))


def test_local_epochs_and_ever_wider_ones_take_turns():
    windows, shares, means, _ = epochs(rule_alone(), pyramid, 5)
    assert [window / windows[0] for window in windows] == [1, 1, 2, 1, 4]
    assert shares[::2] == (1, 1, 1)
    assert all(0.03 <= share <= 0.3 for share in shares[1::2])
    assert means[3] == pytest.approx(np.ones(4))


def test_a_local_epoch_begins_at_the_incumbent_wherever_the_samples_were():
    search = rule_alone()
    search.report(search.propose(), 10.0)
    far = search.propose()
    far = search.as_evaluated(far, np.full(4, 9.0), (), 0.0)
    search.report(far, 0.0)
    assert epochs(search, pyramid, 2)[2][1] == pytest.approx(np.full(4, 9.0))


def test_a_replica_follows_into_a_local_epoch():
    search, replica = rule_alone(), rule_alone()
    ours, theirs = search._evolution.rule, replica._evolution.rule
    while theirs.epoch < 1:
        candidate = search.propose_numbered(search.evaluations, 1)
        for each in (search, replica):
            each.report(candidate, pyramid(candidate.x))
    assert theirs.window.is_local
    assert theirs.sigma == pytest.approx(ours.sigma)


def test_a_checkpoint_before_a_local_epoch_changes_nothing():
    es = AsyncLMCMA(np.zeros(4), 1.0, seed=1)
    drive(es, pyramid, 500)
    assert es._search._evolution.rule.next_epoch is not None
    copy = pickle.loads(pickle.dumps(es))
    assert np.array_equal(drive(es, pyramid, 3000), drive(copy, pyramid, 3000))
    assert copy._search._evolution.rule.epoch


def test_only_the_default_has_more_parents_and_only_in_its_first_window():
    default, ranks = (
        AsyncLMCMA(np.zeros(40), 1.0, preset=preset)._search._evolution.rule
        for preset in ("default", "ranks")
    )
    assert default.archive.parent_share > ranks.archive.parent_share
    default.grow_window(2.0)
    assert default.archive.parent_share == ranks.archive.parent_share
