import pickle
import threading
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import nevergrad as ng
import numpy as np
import pytest

from lmcma_plugins.nevergrad import AsyncLMCMA, ParametrizedAsyncLMCMA
from tests.support import run_python, sphere, wait_until


def make(parametrization, budget, workers=1, seed=1, factory=AsyncLMCMA):
    optimizer = factory(parametrization, budget, workers)
    optimizer.parametrization.random_state = np.random.RandomState(seed)
    return optimizer


def array(n=4):
    return ng.p.Array(shape=(n,))


def run(optimizer, f, evaluations, edit=lambda candidate: candidate):
    running = []
    for _ in range(evaluations):
        running += [optimizer.ask() for _ in range(optimizer.num_workers - len(running))]
        candidate = edit(running.pop(0))
        optimizer.tell(candidate, f(candidate.value))
    return optimizer.recommend()


@pytest.mark.parametrize(
    ("parametrization", "tolerance"),
    [
        *[(array(10).set_bounds(-3, 0.5, m), 1e-7) for m in ("bouncing", "clipping", "constraint")],
        *[(array().set_bounds(-3, 0.5, m), 1e-3) for m in ("arctan", "tanh")],
        (array(10).set_bounds(upper=0.5), 1e-7),
        (ng.p.Array(shape=(2, 3), lower=-1, upper=0.5), 1e-7),
        ((-2 * array(10) - 1).set_bounds(-9, 0.5), 1e-7),
        (ng.p.Log(lower=1e-5, upper=0.5), 1e-7),
        (ng.p.Scalar(lower=-4, upper=0.5), 1e-7),
    ],
    ids=str,
)
@pytest.mark.slow
def test_it_converges_onto_any_kind_of_bound(parametrization, tolerance):
    value = make(parametrization, 1500).minimize(sphere).value
    assert np.abs(value - 0.5).max() < tolerance
    assert np.max(value) <= 0.5 + 1e-15


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.slow
def test_a_mixed_instrumentation_is_solved(seed):
    parametrization = ng.p.Instrumentation(
        ng.p.Array(shape=(3,), lower=1.5, upper=9),
        rate=ng.p.Log(lower=1e-5, upper=1),
        count=ng.p.Scalar(lower=0, upper=60).set_integer_casting(),
        width=ng.p.Log(lower=1, upper=1000).set_integer_casting(),
        nested=ng.p.Dict(z=ng.p.Choice("abcd"), a=ng.p.TransitionChoice(range(8)), fixed=3),
    )

    def f(x, rate, count, width, nested):
        discrete = abs(count - 41) + abs(width - 3) + (nested["z"] != "c") + abs(nested["a"] - 6)
        return sphere(x) - 0.75 + (np.log10(rate) + 3) ** 2 + discrete

    assert make(parametrization, 2500, seed=seed).minimize(f).loss < 1e-3


@pytest.mark.parametrize("deterministic", [False, True])
@pytest.mark.slow
def test_a_choice_that_matters_only_later_is_still_open(deterministic):
    choice = ng.p.Choice("abcd", deterministic=deterministic)
    optimizer = make(ng.p.Tuple(array(2), choice), None)
    run(optimizer, lambda value: sphere(value[0]) + (value[1] != "a"), 500)
    picks = []
    run(
        optimizer, lambda value: picks.append(value[1]) or sphere(value[0]) - (value[1] == "d"), 900
    )
    assert picks[-100:].count("d") > 60


def test_a_seed_set_after_construction_repeats_the_run():
    losses = [make(5, 8, seed=seed).minimize(sphere).loss for seed in (1, 1, 2)]
    assert losses[0] == losses[1] != losses[2]


@pytest.mark.parametrize("way", ["suggest", "tell"])
def test_an_outside_point_moves_the_search(way):
    optimizer, f = make(6, 900), lambda x: sphere(x - 99)
    run(optimizer, f, 20)
    if way == "suggest":
        optimizer.suggest(np.full(6, 99.0))
    else:
        optimizer.tell(optimizer.parametrization.spawn_child(np.full(6, 99.0)), 6.0)
    assert run(optimizer, f, 60).loss < 6


def test_edited_candidates_count_where_they_were_evaluated():
    def pin(candidate):
        candidate.value[0] = 7.0
        return candidate

    optimizer = make(5, 900)
    assert run(optimizer, sphere, 600, pin).loss == pytest.approx(36, abs=1e-6)
    assert optimizer._search._state.es.rule.mean[0] == pytest.approx(7)


@pytest.mark.parametrize(
    "factory",
    [
        ng.families.Chaining([ng.optimizers.RandomSearch, AsyncLMCMA], [50]),
        ng.families.ConfPortfolio(optimizers=[AsyncLMCMA, ng.optimizers.RandomSearch]),
        ng.families.ConfPortfolio(optimizers=[AsyncLMCMA, AsyncLMCMA]),
    ],
    ids=["chain", "portfolio", "twins"],
)
@pytest.mark.slow
def test_it_works_inside_other_optimizers(factory):
    assert make(5, 1600, factory=factory).minimize(sphere).loss < 1e-6


def below_plane(x):
    return float(-x.sum())


def in_small_ball(x):
    return bool(x @ x <= 0.25)


@pytest.mark.parametrize(("constraint", "optimum"), [(below_plane, 6), (in_small_ball, 3.8005)])
@pytest.mark.parametrize("workers", [1, 8])
@pytest.mark.parametrize("preset", ["default", "ranks"])
@pytest.mark.slow
def test_cheap_constraints_converge_leak_nothing_and_add_no_workers(
    constraint, optimum, workers, preset
):
    losses = []
    for seed in (1, 2, 3):  # where feasible points rank first, about one run in twenty crawls
        parametrization = array(6)
        parametrization.register_cheap_constraint(constraint)
        factory = ParametrizedAsyncLMCMA(preset=preset)
        optimizer = make(parametrization, 700, workers, seed, factory)
        best = run(optimizer, sphere, 700)
        assert best.satisfies_constraints()
        assert best.loss == sphere(best.value)
        least = 0.9 * workers if preset == "ranks" else 1  # probes take some of the workers
        assert least <= optimizer._search._state.es.rule._concurrency.size <= 1.1 * workers
        assert len(pickle.dumps(optimizer)) < 100_000
        losses.append(best.loss)
    assert np.median(losses) == pytest.approx(optimum, abs=0.01)


def test_constraint_violation_leads_to_the_feasible_optimum():
    best = make(6, 2000).minimize(sphere, constraint_violation=[lambda x: x.sum() + 6])
    assert best.value.sum() <= -6
    assert best.loss == sphere(best.value) == pytest.approx(24, abs=0.01)


def test_early_stopping_works():
    losses = []
    for seed in range(5):
        optimizer = make(3, 10_000)
        optimizer.parametrization.random_state = np.random.RandomState(seed)
        optimizer.register_callback("ask", ng.callbacks.EarlyStopping.no_improvement_stopper(100))
        losses.append(optimizer.minimize(lambda x: round(sphere(x), 4)).loss)
        assert optimizer.num_tell < 1000
    assert losses.count(0) >= 4


def test_a_failed_job_is_raised_once():
    optimizer, failures = make(3, 600), [KeyError("once")]

    def f(x):
        if optimizer.num_tell == 10 and failures:
            raise failures.pop()
        return sphere(x)

    with ThreadPoolExecutor(1) as pool:
        with pytest.raises(KeyError, match="once"):
            optimizer.minimize(f, executor=pool)
        assert optimizer.minimize(f, executor=pool).loss < 1e-6


RESUME = """
import sys, nevergrad as ng
from tests.support import sphere
optimizer = ng.optimizers.base.Optimizer.load(sys.argv[1])
told, optimizer.budget, optimizer.num_workers = optimizer.num_tell, 1800, 1
optimizer.remove_all_callbacks()
print(told, optimizer.minimize(sphere).loss, optimizer.num_tell, optimizer.num_tell_not_asked)
"""


def test_a_dump_in_the_middle_of_a_parallel_run_resumes_in_a_new_process(tmp_path):
    optimizer, path, dumped = make(5, 200, 4), tmp_path / "optimizer.pkl", threading.Event()
    stragglers = [dumped]

    def f(x):
        if stragglers:
            assert stragglers.pop().wait(60)
        return sphere(x)

    dump = lambda optimizer, *_: optimizer.num_tell == 100 and optimizer.dump(path)  # noqa: E731
    optimizer.register_callback("tell", dump)
    threading.Thread(target=lambda: wait_until(path.exists) or dumped.set(), daemon=True).start()
    with ThreadPoolExecutor(4) as pool:
        optimizer.minimize(f, executor=pool)
    told, loss, total, not_asked = run_python("-c", RESUME, path).split()
    assert (told, total, not_asked) == ("100", "1800", "0")
    assert float(loss) < 1e-8


def test_a_failed_dump_keeps_the_old_file(tmp_path):
    optimizer, lock = make(3, 10), threading.Lock()
    optimizer.dump(tmp_path / "dump")
    optimizer.register_callback("ask", lambda optimizer: lock)
    with pytest.raises(TypeError, match="lock"):
        optimizer.dump(tmp_path / "dump")
    assert AsyncLMCMA.load(tmp_path / "dump").budget == 10


@pytest.fixture
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.mark.usefixtures("no_warnings")
@pytest.mark.slow
class TestCasesThatTroubleTheHostsCma:
    def test_random_losses(self):
        rng = np.random.default_rng(0)
        optimizer = make(300, 3000, 2)
        assert run(optimizer, lambda x: rng.random(), 3000).loss == pytest.approx(0.5, abs=0.1)
        assert optimizer.current_bests["minimum"].mean < 0.01

    def test_bounded_with_ten_processes(self):
        optimizer = make(ng.p.Array(shape=(1000,), lower=-2, upper=2), 1500, 10)
        with ProcessPoolExecutor(10, get_context("spawn")) as pool:
            assert optimizer.minimize(sphere, executor=pool).loss < 1000

    @pytest.mark.parametrize("batch_mode", [False, True])
    def test_forty_workers(self, batch_mode):
        with ThreadPoolExecutor(40) as pool:
            best = make(10, 4000, 40).minimize(sphere, executor=pool, batch_mode=batch_mode)
        assert best.loss < 1e-4

    def test_asking_far_ahead(self):
        optimizer = make(10, 30_000)
        for candidate in [optimizer.ask() for _ in range(15_000)]:
            optimizer.tell(candidate, sphere(candidate.value))
        assert run(optimizer, sphere, 5000).loss < 1e-6


def test_what_it_keeps_does_not_grow_with_the_run():
    optimizer = make(5000, 3000)
    for _ in range(4):
        run(optimizer, sphere, 500)
        assert len(pickle.dumps(optimizer)) < 8 * 5000 * 300


def test_options_come_in_the_hosts_style():
    configured = ParametrizedAsyncLMCMA(scale=1e-3, preset="paper")
    assert configured.name == "ParametrizedAsyncLMCMA(preset='paper', scale=0.001)"
    optimizer = make(5, 9, factory=configured)
    start, sample = (np.abs(optimizer.ask().value).max() for _ in range(2))
    assert start == 0 < sample < 0.01
    with pytest.raises(ValueError, match=r"scale .*-1"):
        ParametrizedAsyncLMCMA(scale=-1)
