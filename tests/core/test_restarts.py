"""When an epoch ends, and what the next one is like."""

import pickle
from collections import deque

import numpy as np
import pytest

from lmcma_plugins import AsyncLMCMA
from lmcma_plugins.core import Options, Scope, Search, Space, Tuning, names_in
from tests.support import drive

ALONE = tuple(names_in(Scope.ALWAYS))


def pyramid(x):
    return 1 + float(np.abs(x - 1).max())


def rule_alone(**tuning):
    space = Space(np.full(4, -np.inf), np.full(4, np.inf), np.ones(4))
    options = Options(tuning=Tuning(without=ALONE, **tuning))
    return Search(space, np.zeros(4), options, np.random.default_rng(1))


def epochs(search, f, count, in_flight=1):
    """The first window, step share and mean of each, and the results before it."""
    rule, queue, starts = search._state.es.rule, deque(), {}
    while len(starts) < count:
        assert search.evaluations < 50_000
        queue.append(search.propose())
        start = rule.window_size, rule.relative_sigma, rule.mean, search.evaluations
        starts.setdefault(rule.restart_index, start)
        if len(queue) == in_flight:
            search.report(candidate := queue.popleft(), f(candidate.x))
    return tuple(zip(*starts.values(), strict=True))


def test_each_epoch_begins_with_the_first_steps_and_twice_the_window():
    windows, shares, means, _ = epochs(rule_alone(), pyramid, 3)
    assert [window / windows[0] for window in windows] == [1, 2, 4]
    assert shares == (1, 1, 1)
    assert means[2] == pytest.approx(np.ones(4))


def test_a_replica_follows_into_the_next_epoch():
    search, replica = rule_alone(), rule_alone()
    ours, theirs = search._state.es.rule, replica._state.es.rule
    while theirs.restart_index < 1:
        candidate = search.propose_numbered(search.evaluations, 1)
        for each in (search, replica):
            each.report(candidate, pyramid(candidate.x))
    assert theirs.window.growth == 2
    assert theirs.sigma == pytest.approx(ours.sigma)


def test_a_checkpoint_before_a_restart_changes_nothing():
    es = AsyncLMCMA(np.zeros(4), 1.0, seed=1)
    drive(es, pyramid, 500)
    copy = pickle.loads(pickle.dumps(es))
    assert np.array_equal(drive(es, pyramid, 3000), drive(copy, pyramid, 3000))
    assert copy._search._state.es.rule.restart_index
