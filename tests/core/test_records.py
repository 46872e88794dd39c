"""A search resumes exactly under the same code, and from its plain record under any later one."""

import json
import pickle

import numpy as np
import pytest

from lmcma_plugins import LMCMA, AsyncLMCMA
from lmcma_plugins.core import storage
from lmcma_plugins.core.storage import release
from lmcma_plugins.optimizer import Driven, DrivenPareto
from tests.fitting import support as fitting
from tests.seeds.support import X0, shortage
from tests.support import FIXTURES, ripples, sphere, valley


def noisy(candidate):
    return {"value": sphere(candidate.x) + np.random.default_rng(candidate.number).normal()}


def of(f, key="value"):
    return lambda candidate: {key: f(candidate.x)}


def assessed():
    es = Driven(np.zeros(3), seed=1)
    es.expect_end(120, None)
    return es


def confined(candidate):
    return {"value": valley(candidate.x), "constraints": [candidate.x @ candidate.x - 1]}


def new(x0, **options):
    return lambda: AsyncLMCMA(x0, seed=1, **options)


# Each has an optimizer, a result for a candidate, the workers and the evaluations.
SEARCHES = {
    "smooth": (new(np.zeros(6)), of(valley), 3, 160),
    "ending": (new([0, 0], restarts=False), of(sphere), 1, 120),
    "kinked": (new([0], restarts=False, preset="ranks"), of(lambda x: abs(x[0] - 1)), 1, 900),
    "paper": (new(np.zeros(3), preset="paper"), of(sphere), 4, 100),
    "noisy": (new(np.zeros(3)), noisy, 2, 500),
    "assessed": (assessed, noisy, 2, 115),
    "constrained": (new(np.zeros(3)), confined, 2, 200),
    "integers": (new([0, 0], integrality=True), of(sphere), 2, 40),
    "mixed": (new([0, 0], integrality=[True, False]), of(sphere), 1, 200),
    "rugged": (new(np.full(3, -3.0)), of(ripples), 6, 500),
    "failing": (new([0], evaluate_x0=True), of(lambda x: np.nan), 1, 20),
    "small study": (new(None, bounds=([0], [3])), of(sphere), 3, 20),
    "partial steps": (new(np.zeros(200)), of(sphere), 2, 60),
    "model": (new(np.zeros(3)), of(valley), 40, 160),
    "hessian": (new(np.zeros(44)), of(valley), 40, 1200),
    "front": (lambda: DrivenPareto(bounds=([0], [3]), seed=1), of(lambda x: [x[0], -x[0]]), 3, 90),
    "fit": (new(fitting.START), of(fitting.decay, "residuals"), 2, 60),
    "wide fit": (new(np.zeros(70)), of(fitting.wide(70, 5), "residuals"), 2, 40),
    "seeds": (new(X0, stochastic=True), lambda c: {"value": shortage(c.x, c.seed)}, 4, 120),
}
MOMENTS = 10


def advance(es, queue, result, workers, evaluations):
    points = []
    for _ in range(evaluations):
        queue += es.ask_many(workers - len(queue))
        es.tell(candidate := queue.pop(0), **result(candidate))
        points.append(candidate.x)
    return points


def moments(name):
    """Yield the search at several times, with the candidates that are in flight."""
    make, result, workers, evaluations = SEARCHES[name]
    es, queue = make(), []
    for _ in range(MOMENTS):
        advance(es, queue, result, workers, evaluations // MOMENTS)
        yield es, queue


def in_a_later_release(value):
    saved = pickle.dumps(value)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(release, "FINGERPRINT", "later")
        return pickle.loads(saved)


def text_of(record):
    # These are fitted again when a run goes on.
    solvers = record["solvers"]
    solvers.get("descent", {}).get("run", {}).pop("multipliers", None)
    (solvers.get("gauss-newton", {}).get("regression") or {}).pop("last_fit", None)
    (solvers.get("gauss-newton", {}).get("run") or {}).pop("unit", None)
    _, tree, arrays = storage.snapshot(record)

    def with_contents(item):
        if isinstance(item, dict) and "array" in item:
            return arrays[item["array"]].tolist()
        if isinstance(item, dict):
            return {key: with_contents(part) for key, part in item.items()}
        return [with_contents(part) for part in item] if isinstance(item, list) else item

    return repr(with_contents(tree))


@pytest.mark.parametrize("name", SEARCHES)
def test_under_the_same_code_a_copy_goes_on_exactly(name):
    make, result, workers, evaluations = SEARCHES[name]
    expected, es, queue, points = advance(make(), [], result, workers, evaluations), make(), [], []
    for _ in range(MOMENTS):
        points += advance(es, queue, result, workers, evaluations // MOMENTS)
        es, queue = pickle.loads(pickle.dumps((es, queue)))
    assert np.array_equal(points, expected[: len(points)])


@pytest.mark.parametrize("name", SEARCHES)
def test_a_later_release_has_all_that_was_paid_for_and_goes_on(name):
    _, result, workers, _ = SEARCHES[name]
    for es, queue in moments(name):
        later, in_flight = in_a_later_release((es, queue))
        assert text_of(later._search.to_record()) == text_of(es._search.to_record())
        assert (later.sigma, later.stop_reason) == (es.sigma, es.stop_reason)
        assert later.mean == pytest.approx(es.mean, rel=1e-12, abs=1e-12)
        assert later.recommendation == pytest.approx(es.recommendation, rel=1e-12, abs=1e-12)
        advance(later, in_flight, result, workers, 12)
        assert later.evaluations == es.evaluations + 12


def test_a_later_release_starts_the_bookkeeping_afresh():
    *_, (es, _) = moments("smooth")
    schedulers = (one._search._portfolio.scheduler for one in (es, in_a_later_release(es)))
    assert [scheduler.age for scheduler in schedulers] == [160, 0]


@pytest.mark.parametrize(("name", "target"), [("smooth", 1e-10), ("hessian", 1e-10), ("fit", None)])
def test_a_run_that_every_release_interrupts_costs_hardly_more(name, target):
    make, result, workers, evaluations = SEARCHES[name]

    def cost(resume):
        es, queue = make(), []
        while es.best is None or (es.best.value > target if target else not es._search.fit):
            assert es.evaluations < 5 * evaluations
            advance(es, queue, result, workers, evaluations // 20)
            es, queue = resume((es, queue))
        return es.evaluations

    assert cost(in_a_later_release) <= 1.2 * cost(lambda same: same)


def fields_of(record, path=""):
    if isinstance(record, dict):
        for key, part in record.items():
            if isinstance(key, str):
                yield f"{path}{key}"
                yield from fields_of(part, f"{path}{key}.")
    elif isinstance(record, (list, tuple)):
        for part in record:
            yield from fields_of(part, path)


def all_fields():
    records = (es._search.to_record() for name in SEARCHES for es, _ in moments(name))
    return {field for record in records for field in fields_of(record)}


def test_the_format_changes_only_with_its_version():
    """If this fails, raise the version, add a reader of the last one, and write new fixtures."""
    fields = json.loads((FIXTURES / f"v{storage.state.VERSION}" / "fields.json").read_text())
    found = all_fields()
    assert found <= set(fields)
    assert len(found) > 0.9 * len(fields)  # On another processor, the moments may differ a little.


def test_a_file_can_name_no_class_outside_the_core():
    with pytest.raises(KeyError, match="Path"):
        storage.restore(storage.state.VERSION, {"instance": ["Path", {}]}, [])


@pytest.mark.parametrize("kind", [AsyncLMCMA, LMCMA])
def test_the_front_ends_leave_nothing_out(kind):
    es = kind([0.0])
    assert vars(pickle.loads(pickle.dumps(es))).keys() == vars(es).keys()
