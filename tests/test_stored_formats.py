"""What any release has stored must open whole, and go on."""

import pickle
import shutil

import numpy as np
import optuna
import pytest

from lmcma_plugins import AsyncLMCMA, AsyncLMCMASampler, least_squares, minimize, read_log
from lmcma_plugins import nevergrad as plugin
from lmcma_plugins.benchmarks.journal import Journal
from lmcma_plugins.core.solvers.quasi_newton.probe import Probe, StageKind
from lmcma_plugins.core.storage import release
from lmcma_plugins.optuna import trial_array
from tests.fitting.support import BEST, START, decay
from tests.optuna_host.support import (
    array_objective,
    open_storage,
    replica_of,
    small_mixed_objective,
)
from tests.seeds.support import shortage
from tests.support import (
    FIXTURES,
    bowl,
    drive,
    evaluations_to,
    ripples,
    solver_in,
    sphere,
    told_candidates,
    valley,
)


@pytest.fixture(autouse=True)
def later_release(monkeypatch):
    """The newest fixtures must open by their records too, as they will after any change."""
    monkeypatch.setattr(release, "FINGERPRINT", "later")


@pytest.fixture(params=["v1", "v2", "v3", "v4", "v5", "v6"])
def folder(request, tmp_path):
    return shutil.copytree(FIXTURES / request.param, tmp_path / "copy")


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_the_core_and_its_candidate(folder, preset):
    pickled, in_flight = pickle.loads((folder / f"{preset}.pkl").read_bytes())
    for es in (pickled, AsyncLMCMA.load(folder / f"{preset}.ckpt")):
        assert es.evaluations == 100
        assert es.best.value == pytest.approx(sphere(es.best.x))
        assert sphere(es.mean) < 0.1
        es.tell(in_flight, sphere(in_flight.x))
        drive(es, sphere, 500)
        assert es.best.value < 1e-9


def test_a_search_with_few_axes_goes_on_from_where_it_was(folder):
    es = AsyncLMCMA.load(folder / "limited.ckpt")
    assert es.evaluations == 1003
    archive = es._search._state.es.rule._archive
    assert sorted(entry for _, entry in archive.by_age) == archive.ranked
    assert [entry[2] for _, entry in archive.by_age] == list(range(-1002, -1002 + archive.size))
    assert np.median([sphere(x) for x in drive(es, sphere, 300)]) < 5
    drive(es, sphere, 4500)
    assert es.best.value < 1e-9


@pytest.mark.parametrize("version", ["v3", "v4"])
def test_a_search_that_had_a_population_keeps_its_results(version):
    es = AsyncLMCMA.load(FIXTURES / version / "population.ckpt")
    before = es.evaluations
    assert before > 500
    assert es.best.value == bowl(es.best.x) == pytest.approx(1)
    drive(es, bowl, 300)
    assert es.evaluations == before + 300


def test_a_trial_of_that_population_can_still_be_the_best():
    es, trial = pickle.loads((FIXTURES / "v4" / "trial.pkl").read_bytes())
    es.tell(trial, -1.0)
    assert np.array_equal(es.recommendation, trial.x)


@pytest.mark.parametrize("version", ["v4", "v5", "v6"])
@pytest.mark.parametrize(
    ("strand", "f"), [("descent", valley), ("model", valley), ("variation", ripples)]
)
def test_each_solver_goes_on_with_its_candidates_in_flight(version, strand, f):
    es, in_flight = pickle.loads((FIXTURES / version / "strands.pkl").read_bytes())[strand]
    assert strand in map(es._search.solver_of, in_flight)
    assert solver_in(es._search, "descent").is_running or strand != "descent"
    assert solver_in(es._search, "model").count > 10
    before = es.best.value
    es.tell_many(in_flight, [f(candidate.x) for candidate in in_flight])
    drive(es, f, 400)
    assert es.best.value < (before if f is ripples else 1e-10)


def test_a_half_finished_gradient_repeats_no_probe():
    es, in_flight = pickle.loads((FIXTURES / "v4" / "gradient.pkl").read_bytes())
    gradient = solver_in(es._search, "descent").stages.gradient
    es.tell_many(in_flight, [valley(candidate.x) for candidate in in_flight])
    probes = [c._proposal for c in told_candidates(es, valley, 40)]
    rest = [
        p.index for p in probes if isinstance(p, Probe) and p.stage.serial == gradient.stage.serial
    ]
    assert gradient.finished
    assert len(rest) == len(set(rest)) == 20 - 8 - len(in_flight)


def test_a_checkpoint_from_the_middle_of_a_descent_goes_on_with_it():
    es = AsyncLMCMA.load(FIXTURES / "v3" / "descent.ckpt")
    assert es.evaluations == 39
    assert evaluations_to(es, valley, 1e-10) < 95


@pytest.mark.parametrize("stage", ["check", "central", "forward", "line"])
def test_probes_that_were_in_flight_count(stage):
    es, in_flight = pickle.loads((FIXTURES / "v3" / "descent.pkl").read_bytes())[stage]
    run = solver_in(es._search, "descent").stages
    assert (run.is_active, run.stage.kind) == (True, StageKind[stage.upper()])
    for candidate in in_flight:
        es.tell(candidate, valley(candidate.x))
    assert evaluations_to(es, valley, 1e-10) < 130
    assert run.stage.run == 0


def test_a_line_among_constraints_goes_on():
    es, candidate = pickle.loads((FIXTURES / "v3" / "constrained-line.pkl").read_bytes())
    for _ in range(50):
        es.tell(candidate, sphere(candidate.x), [candidate.x @ candidate.x - 1])
        candidate = es.ask()
    assert (es.violation, es.best.value) == (0, pytest.approx((3**0.5 - 1) ** 2, abs=1e-8))


def test_candidates_of_every_kind_can_be_told():
    es, held = pickle.loads((FIXTURES / "v3" / "every-kind.pkl").read_bytes())
    kinds = {type(candidate._proposal).__name__ for candidate in held}
    assert kinds == {"StartPoint", "Scout", "Repeat", "Outdated", "Offspring"}
    before = es.evaluations
    es.tell_many(held, [bowl(candidate.x) for candidate in held])
    drive(es, bowl, 200)
    assert (es.evaluations, es.best.value) == (before + len(held) + 200, pytest.approx(1))


@pytest.mark.filterwarnings("error")
def test_a_study_from_the_middle_of_a_descent_goes_on_with_it(tmp_path):
    storage = open_storage(str(shutil.copy(FIXTURES / "v3" / "descent.log", tmp_path)))
    study = optuna.load_study(study_name="fixture", storage=storage, sampler=AsyncLMCMASampler())
    assert study.best_value > 1e-4
    study.optimize(lambda t: valley([t.suggest_float(f"x{i}", -5, 5) for i in range(3)]), 10)
    assert study.best_value < 1e-12


def test_the_baseline(folder):
    es = pickle.loads((folder / "baseline.pkl").read_bytes())
    assert es.evaluations == 105
    for _ in range(100):
        es.tell([sphere(x) for x in es.ask()])
    assert es.best.value < 1e-9


def test_a_run_of_the_driver(folder):
    path, calls = folder / "run.ckpt", []
    stored = AsyncLMCMA.load(path)

    def f(x):
        calls.append(x)
        return sphere(x)

    result = minimize(f, np.zeros(3), 1.0, max_evaluations=stored.evaluations + 10, checkpoint=path)
    assert len(calls) == result.nfev - stored.evaluations <= 10 < stored.evaluations
    assert result.fun <= stored.best.value < 0.01
    result = minimize(f, np.zeros(3), 1.0, max_evaluations=600, checkpoint=path)
    assert len(calls) == result.nfev - stored.evaluations
    assert result.history[0][0] == 1
    assert result.fun < 1e-9


def test_a_sum_of_squares_and_a_best_point_that_0_4_0_pickled():
    squares, best = pickle.loads((FIXTURES / "v5" / "values.pkl").read_bytes())
    assert (squares, squares.residuals.tolist()) == (25, [3, 4])
    assert (best.x.tolist(), best.value) == ([1, 2], 25)


def test_a_nevergrad_dump(folder):
    optimizer = plugin.AsyncLMCMA.load(folder / "nevergrad.pkl")
    assert optimizer.num_tell == 100
    assert optimizer.recommend().loss == optimizer.current_bests["minimum"].mean < 0.1
    optimizer.budget = 600
    assert optimizer.minimize(sphere).loss < 1e-9


@pytest.mark.filterwarnings("error")
def test_an_optuna_study_and_its_sampler(folder):
    sampler = pickle.loads((folder / "sampler.pkl").read_bytes())
    storage = open_storage(f"{folder}/study.log")
    study = optuna.load_study(study_name="fixture", storage=storage, sampler=sampler)
    before = study.best_value
    assert replica_of(study).search.evaluations == 20
    study.optimize(small_mixed_objective, n_trials=100)
    assert study.best_value < before


@pytest.mark.filterwarnings("error")
def test_an_optuna_study_with_an_array(tmp_path):
    storage = open_storage(str(shutil.copy(FIXTURES / "v3" / "arrays.log", tmp_path)))
    study = optuna.load_study(study_name=None, storage=storage, sampler=AsyncLMCMASampler())
    assert sphere(trial_array(study.best_trial, "w")) == study.best_value
    study.optimize(array_objective, n_trials=40)
    assert study.best_value < 1e-10


@pytest.mark.parametrize("name", ["evaluations.csv", "evaluations.npy"])
def test_evaluation_logs(name):
    log = read_log(FIXTURES / "v4" / name)
    assert (log.names, log.number.tolist(), log.strand[0]) == (("a", "b"), [1, 2, 3, 4, 5], "start")
    assert log.fun.tolist() == [sphere(x) for x in log.x]
    assert log.constraints[:, 0].tolist() == (log.x[:, 0] - 0.5).tolist()


def test_benchmark_records(folder):
    ((run, record),) = Journal(folder / "runs.jsonl").records.items()
    assert (run.function, record["evaluations"]) == ("sphere", 10)


def test_a_fit_its_log_and_its_study(tmp_path):
    folder = shutil.copytree(FIXTURES / "v5", tmp_path / "copy")
    log = read_log(folder / "fit.npy")
    assert log.residuals == pytest.approx(np.array([decay(x) for x in log.x]))
    files = {"checkpoint": folder / "fit.ckpt", "log": folder / "fit.npy"}
    fit = least_squares(decay, START, seed=1, **files)
    assert fit.stderr == pytest.approx(BEST.stderr, rel=1e-3)
    assert len(read_log(files["log"])) == fit.nfev < 60

    options = {"storage": open_storage(f"{folder}/fit.log"), "sampler": AsyncLMCMASampler()}
    study = optuna.load_study(study_name="fit", **options)
    assert study.sampler.fit_report(study).residuals == pytest.approx(
        decay(trial_array(study.best_trial, "p"))
    )


def test_seeds_outputs_and_pending_candidates():
    for name in ("seeds.csv", "seeds.npy"):
        log = read_log(FIXTURES / "v5" / name)
        assert list(log.fun) == [shortage(*row) for row in zip(log.x, log.seed, strict=True)]
        assert log.outputs["norm"] == pytest.approx((log.x**2).sum(axis=1))
        assert (list(log.job), log.outputs["note"][0]) == ([1, 2, 3, 4, 5, 6], "text")
    es, candidate = pickle.loads((FIXTURES / "v5" / "seeds.pkl").read_bytes())
    assert (list(es.pending), es.pending[40].seed) == ([39, 40], candidate.seed)
    es.tell(candidate, shortage(candidate.x, candidate.seed))
