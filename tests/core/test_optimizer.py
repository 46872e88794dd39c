import copy
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lmcma_plugins import AsyncLMCMA
from tests.support import drive, sphere

every_preset = pytest.mark.parametrize("preset", ["default", "ranks", "paper"])
rank_presets = pytest.mark.parametrize("preset", ["ranks", "paper"])


def make(n=8, **options):
    return AsyncLMCMA(np.zeros(n), 1.0, **{"seed": 1, **options})


def test_a_new_optimizer_reports_its_start():
    es = AsyncLMCMA([1, 2], 0.5, bounds=(1, None))
    assert (es.best, es.evaluations, es.stop_reason) == (None, 0, None)
    assert es.sigma == pytest.approx(0.5)
    assert es.mean == pytest.approx([1, 2])


@every_preset
def test_best_is_the_lowest_value_told(preset):
    es = make(preset=preset)
    points = drive(es, sphere, 200, in_flight=5)
    assert es.evaluations == 200
    assert es.best.value == min(map(sphere, points)) == sphere(es.best.x)


@rank_presets
def test_a_result_moves_the_mean_and_the_step_size_at_once(preset):
    es = make(100, preset=preset)
    drive(es, sphere, 100)
    for step in range(1, 20):
        candidate, mean, sigma = es.ask(), es.mean, es.sigma
        es.tell(candidate, -step)
        assert es.sigma != sigma
        assert np.linalg.norm(es.mean - candidate.x) < np.linalg.norm(mean - candidate.x)


def test_arrays_are_read_only_even_after_pickling():
    es = make()
    drive(es, sphere, 3)
    copied = pickle.loads(pickle.dumps(es))
    for array in (es.ask().x, pickle.loads(pickle.dumps(es.ask())).x, es.mean, copied.best.x):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


@every_preset
def test_a_seed_repeats_the_run_and_leaves_the_global_generator_alone(preset):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    runs = [drive(make(preset=preset, seed=seed), sphere, 300, 4) for seed in (1, 1, 2)]
    assert np.array_equal(runs[0], runs[1])
    assert not np.array_equal(runs[0], runs[2])
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_looking_at_the_state_does_not_change_the_run():
    watched = make(70)
    points = drive(watched, lambda x: (watched.mean, watched.sigma) and sphere(x), 400, 3)
    assert np.array_equal(points, drive(make(70), sphere, 400, 3))


@rank_presets
@pytest.mark.parametrize("n", [3, 70])
def test_only_ranks_matter(preset, n):
    plain = drive(make(n, preset=preset), sphere, 600, 6)
    warped = drive(make(n, preset=preset), lambda x: 1e9 * sphere(x) ** 3, 600, 6)
    assert np.array_equal(plain, warped)


@rank_presets
@pytest.mark.parametrize("bounded", [False, True])
def test_moving_and_scaling_the_problem_moves_the_search(preset, bounded):
    shift, scale = np.linspace(-30, 50, 8), np.logspace(-2, 2, 8)
    plain = make(preset=preset, bounds=(-0.5, 3) if bounded else None)
    bounds = (shift - 0.5 * scale, shift + 3 * scale) if bounded else None
    moved = AsyncLMCMA(shift, scale, seed=1, preset=preset, bounds=bounds)
    points = drive(moved, lambda x: sphere((x - shift) / scale), 120, 3)
    np.testing.assert_allclose((points - shift) / scale, drive(plain, sphere, 120, 3), atol=1e-6)


@rank_presets
@pytest.mark.parametrize("n", [5, 100])
def test_the_order_within_a_batch_of_results_does_not_matter(preset, n):
    first, second, rng = make(n, preset=preset), make(n, preset=preset), np.random.default_rng(0)
    for _ in range(12):
        for es, order in ((first, range(50)), (second, rng.permutation(50))):
            batch = [es.ask() for _ in range(50)]
            for index in order:
                es.tell(batch[index], sphere(batch[index].x))
        assert second.sigma == pytest.approx(first.sigma, rel=1e-6)
        np.testing.assert_allclose(second.mean, first.mean, atol=1e-6 * first.sigma)


def leader_and_listener(preset, seed, crosses_handovers):
    leader, replica = make(50, preset=preset), make(50, preset=preset)
    rng, running, results = np.random.default_rng(seed), [], []
    is_handover, ending = [], leader._search._state.optimum
    for _ in range(3000):
        running += [leader.ask() for _ in range(8 - len(running))]
        candidate = running.pop(rng.integers(8))
        results.append((candidate, sphere(candidate.x)))
        leader.tell(*results[-1])
        is_handover.append(ending.confirmed_at == leader.evaluations)
    arrivals = np.arange(3000) + rng.uniform(0, 16, 3000)
    if not crosses_handovers:
        # A gap as long as the longest delay, on either side of each.
        arrivals += 16 * (2 * np.cumsum(is_handover) - is_handover)
    for index in np.argsort(arrivals):
        replica.tell(*results[index])
    return leader, replica


@every_preset
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_replica_that_only_listens_in_another_order_agrees(preset, seed):
    leader, replica = leader_and_listener(preset, seed, crosses_handovers=False)
    assert replica.sigma == pytest.approx(leader.sigma, rel=1e-9, abs=0)
    assert np.linalg.norm(replica.mean - leader.mean) < leader.sigma * math.sqrt(50)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_results_that_cross_a_handover_part_replicas_by_a_few_updates(seed):
    """It sets sigma outright, so a sample's factor counts only if it arrives afterwards."""
    leader, replica = leader_and_listener("default", seed, crosses_handovers=True)
    assert replica.sigma == pytest.approx(leader.sigma, rel=0.2, abs=0)
    assert np.linalg.norm(replica.mean - leader.mean) < leader.sigma * math.sqrt(50)


@pytest.mark.parametrize("preset", ["default", "ranks"])
def test_threads_may_ask_and_tell_at_once(preset):
    es = make(20, preset=preset)
    with ThreadPoolExecutor(8) as pool:
        points = np.concatenate(list(pool.map(lambda _: drive(es, sphere, 500), range(8))))
    distinct = [x for x in points if sphere(x) > 1e-9]  # descents end on the very same floats
    assert (es.evaluations, len(np.unique(distinct, axis=0))) == (4000, len(distinct))
    assert es.best.value < 1e-4


@every_preset
def test_lost_candidates_leak_nothing_and_do_not_pass_for_workers(preset):
    es = make(20, preset=preset)
    drive(es, sphere, 1000)
    sizes = []
    for count in (150, 1500):  # the first fill `pending`
        for _ in range(count):
            drive(es, sphere, 1)
            for _ in range(9):
                es.ask()
        sizes.append(len(pickle.dumps(es)))
    assert sizes[1] < 1.3 * sizes[0] < 2e6
    assert es._search._state.es.rule._concurrency.size == 1
    assert es.best.value < 1e-9


@pytest.mark.parametrize("in_flight", [1, 16, 200])
def test_it_measures_the_results_in_flight(in_flight):
    es = make(workers=50, preset="ranks")
    drive(es, sphere, 1500, in_flight)
    assert es._search._state.es.rule._concurrency.size == pytest.approx(in_flight, rel=0.05)


@every_preset
@pytest.mark.parametrize("warm_up", [0, 30, 300])
@pytest.mark.slow
def test_a_sudden_flood_of_asks_does_not_derail_it(preset, warm_up):
    es = AsyncLMCMA(np.zeros(10), 0.01, seed=1, preset=preset)
    drive(es, sphere, warm_up)
    for candidate in [es.ask() for _ in range(15_000)]:
        es.tell(candidate, sphere(candidate.x))
    drive(es, sphere, 4000)
    assert es.best.value < 1e-8


@every_preset
def test_memory_grows_as_n_log_n(preset):
    n = 5000
    es = make(n, preset=preset)
    drive(es, sphere, 1000)
    assert len(pickle.dumps(es)) < 8 * 30 * n * math.log(n)


def test_the_paper_preset_stops_at_its_smallest_sigma():
    es = AsyncLMCMA(np.ones(5), 1.0, seed=1, preset="paper")
    while es.stop_reason is None and es.evaluations < 5000:
        assert es.sigma >= 1e-20
        drive(es, lambda x: x @ x, 1)
    assert es.sigma < 1e-20
    assert "1e-20" in es.stop_reason


def test_without_restarts_the_default_says_when_it_has_converged():
    once, for_ever = make(4, restarts=False), make(4)
    for es in (once, for_ever):
        drive(es, lambda x: 5 + sphere(x), 3000)
        assert es.best.value == pytest.approx(5, abs=1e-13)
    assert once.stop_reason
    assert for_ever.stop_reason is None
    assert (
        for_ever._search._state.es.rule.restart_index
        > once._search._state.es.rule.restart_index
        == 0
    )


@every_preset
@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_nan_and_inf_rank_worst(preset, bad):
    runs = [
        drive(make(preset=preset), lambda x, v=value: v if x[0] > 1.2 else sphere(x), 1200)
        for value in (bad, math.inf)
    ]
    assert np.array_equal(*runs)
    assert min(map(sphere, runs[0])) < 1e-8


@every_preset
@pytest.mark.parametrize("bounds", [None, (-1, 2), (0, None)])
@pytest.mark.parametrize("n", [1, 6, 300])
@pytest.mark.parametrize(
    "f",
    [lambda x: 0.0, lambda x: math.nan, lambda x: x[0], lambda x: abs(x[0]), sphere],
    ids=["flat", "nan", "slope", "one-axis", "sphere"],
)
@pytest.mark.slow
def test_long_runs_stay_finite_and_inside(preset, bounds, n, f):
    es = make(n, preset=preset, bounds=bounds)
    points = drive(es, f, 5000)
    assert np.isfinite(points).all()
    assert 0 < es.sigma < math.inf
    if bounds:
        assert bounds[0] <= points.min() <= points.max() <= (bounds[1] or math.inf)


@every_preset
@pytest.mark.parametrize(
    ("bounds", "optimum"),
    [
        (None, [1]),
        ((None, 0.5), [0.5]),
        (([-1, 0, None], [0.25, 0, None]), [0.25, 0, 1]),
        ((-1e12, [0.5, 1e12]), [0.5, 1]),
    ],
)
def test_it_finds_optima_on_any_kind_of_bound(preset, bounds, optimum):
    es = make(len(optimum), preset=preset, bounds=bounds)
    drive(es, sphere, 900)
    assert es.best.x == pytest.approx(optimum, abs=1e-5)


def test_an_injected_record_moves_the_search_and_a_bad_point_does_not():
    es = make(20)
    drive(es, sphere, 100)
    stale, mean = [es.ask() for _ in range(30)], es.mean
    es.inject(np.full(20, 1e6), 1e13)
    assert np.array_equal(es.mean, mean)
    es.inject(np.full(20, 40.0), -1.0)
    for candidate in stale:
        es.tell(candidate, sphere(candidate.x))
    assert es.mean == pytest.approx(np.full(20, 40.0))
    assert (es.best.value, es.evaluations) == (-1.0, 132)


@pytest.mark.parametrize("preset", ["default", "ranks"])
def test_steps_recover_quickly_after_a_jump_from_a_converged_search(preset):
    es, f = make(6, preset=preset), lambda x: min(sphere(x), sphere(x - 9) - 100)
    drive(es, f, 400)
    es.inject(np.full(6, 8.0), f(np.full(6, 8.0)))
    drive(es, f, 120)
    assert es.best.value < -98


def test_an_injected_history_also_sets_the_step_size():
    es = make(20)
    for x in np.random.default_rng(0).normal(1, 1e-3, (60, 20)):
        es.inject(x, sphere(x))
    assert max(map(sphere, drive(es, sphere, 50))) < 1e-3


@pytest.mark.parametrize("in_flight", [1, 8])
@pytest.mark.parametrize(("preset", "budget"), [("ranks", 4000), ("default", 4400)])
@pytest.mark.slow
def test_it_converges_when_every_point_is_repaired_and_injected(in_flight, preset, budget):
    es = make(20, preset=preset)
    running = [es.ask() for _ in range(in_flight)]
    for _ in range(budget):
        x = running.pop(0).x.astype(np.float32)
        es.inject(x, sphere(x))
        running.append(es.ask())
    assert es.best.value < 1e-10


def test_it_returns_to_a_small_island_of_valid_values():
    es = make(6)
    es.inject(np.full(6, 1.01), sphere(np.full(6, 1.01)))
    drive(es, lambda x: sphere(x) if sphere(x) < 0.01 else math.nan, 1500)
    assert es.best.value < 1e-8


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"x0": [[1, 2]]}, ValueError, r"x0 .*shape \(1, 2\)"),
        ({"x0": []}, ValueError, r"x0 .*shape \(0,\)"),
        ({"x0": [0, math.nan]}, ValueError, "x0 must be finite, got nan at index 1"),
        ({"x0": ["a", "b"]}, TypeError, "x0 .*'a'"),
        ({"x0": [1j, 0]}, TypeError, "x0 .*1j"),
        ({"sigma0": 0}, ValueError, "sigma0 must be positive.*got 0.0"),
        ({"sigma0": [1, -2]}, ValueError, "sigma0 .*-2.0 at index 1"),
        ({"sigma0": math.inf}, ValueError, "sigma0 .*inf"),
        ({"sigma0": [1, 1, 1]}, ValueError, r"sigma0 .*shape \(3,\)"),
        ({"bounds": (1, -1)}, ValueError, "bounds .*1.0 and -1.0"),
        ({"bounds": (math.nan, 1)}, ValueError, "bounds .*nan"),
        ({"bounds": 3}, ValueError, "bounds .*3"),
        ({"bounds": (1, 2)}, ValueError, "x0 must be within bounds, got 0.0"),
        ({"seed": -1}, ValueError, "seed .*-1"),
        ({"workers": 1.5}, TypeError, "workers .*1.5"),
        ({"preset": "fast"}, ValueError, "preset .*'fast'"),
        ({"window": 2}, ValueError, "window .*2"),
        ({"window": 9, "preset": "paper"}, ValueError, "window .*9"),
        ({"restarts": "no"}, TypeError, "restarts .*'no'"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        AsyncLMCMA(**{"x0": [0, 0], "sigma0": 1, **arguments})


def test_a_refused_call_changes_nothing():
    es = make(2, bounds=(-5, 5))
    told, waiting = es.ask(), es.ask()
    es.tell(told, 1.0)
    before = pickle.dumps(es)
    for value in ("1", None, 1j, [1.0], np.ones(2), True):
        with pytest.raises(TypeError, match="value must be a real scalar"):
            es.tell(waiting, value)
        with pytest.raises(TypeError, match="value must be a real scalar"):
            es.inject([0, 0], value)
    for repeat in (told, copy.deepcopy(told)):
        with pytest.raises(ValueError, match="already been told"):
            es.tell(repeat, 0.0)
    with pytest.raises(TypeError, match="candidate must come from ask"):
        es.tell(waiting.x, 0.0)
    with pytest.raises(ValueError, match="another optimizer"):
        es.tell(make(2, seed=2).ask(), 0.0)
    for x in ([0], [0, 9], [0, math.inf]):
        with pytest.raises(ValueError, match="x must"):
            es.inject(x, 0.0)
    assert pickle.dumps(es) == before
    es.tell(waiting, np.array(np.float32(0.5)))
    assert es.best.value == 0.5


def test_a_candidate_of_another_problem_with_the_same_seed_is_refused():
    with pytest.raises(ValueError, match="another optimizer"):
        make(2).tell(make(2, bounds=(0, 1)).ask(), 0.0)
    with pytest.raises(ValueError, match="another optimizer"):
        make(2).tell(make(2, preset="paper").ask(), 0.0)


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    n=st.sampled_from([1, 2, 7, 50, 260]),
    preset=st.sampled_from(["default", "default", "ranks", "paper"]),
    log_sigma=st.integers(-150, 150),
    width=st.sampled_from([None, 0.0, 1e-9, 1.0, 1e200]),
    values=st.lists(st.floats(), min_size=1, max_size=12),
    seed=st.integers(0, 99),
)
@pytest.mark.slow
def test_any_sequence_of_calls_keeps_points_valid(n, preset, log_sigma, width, values, seed):
    bounds = None if width is None else (0, width)
    es = AsyncLMCMA(np.zeros(n), 10.0**log_sigma, bounds=bounds, seed=seed, preset=preset)
    rng, running = np.random.default_rng(seed), []
    for action in rng.random(700):
        value = values[rng.integers(len(values))]
        if action < 0.5 or not running:
            running.append(es.ask())
            x = running[-1].x
            assert np.isfinite(x).all()
            assert width is None or 0 <= x.min() <= x.max() <= width
        elif action < 0.98:
            limits = rng.choice(values, 2) if seed % 3 == 0 else None
            es.tell(running.pop(rng.integers(len(running))), value, limits)
        else:
            es.inject(rng.random(n) * (1e6 if width is None else width), value)
    assert np.isfinite([es.mean, es.recommendation]).all()
