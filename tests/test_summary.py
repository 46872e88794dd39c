"""A summary must be true, through every front end."""

import pickle
import shutil
from collections import Counter

import nevergrad as ng
import numpy as np
import optuna
import pytest
import scipy.optimize

from lmcma_plugins import (
    AsyncLMCMA,
    AsyncLMCMASampler,
    least_squares,
    minimize,
    minimize_pareto,
    read_log,
    scipy_method,
)
from lmcma_plugins import nevergrad as plugin
from lmcma_plugins.core.storage import release
from lmcma_plugins.optuna import suggest_array, trial_seed
from tests.optuna_host.support import open_storage
from tests.support import FIXTURES, drive, run_python, sphere, told_candidates, valley

X0 = np.array([-2.0, 3.0, -1.0])


def kinked(x):
    return float(np.abs(x - 1).sum())


def stepped(x):
    return round(sphere(x), 2)


def noisy():
    rng = np.random.default_rng(0)
    return lambda x: sphere(x) + 0.1 * rng.normal()


def by_core(f, count=220, **options):
    es = AsyncLMCMA(X0, bounds=(-5, 5), seed=0, **options)
    drive(es, f, count)
    return es.summary()


def by_driver(f):
    return minimize(f, X0, bounds=(-5, 5), seed=0, max_evaluations=220).summary()


def study_of(objective, count, sampler=None, **options):
    sampler = sampler or AsyncLMCMASampler(seed=0, budget=1000)
    study = optuna.create_study(sampler=sampler, **options)
    study.optimize(objective, count)
    return study


def by_optuna(f):
    study = study_of(lambda t: -f(suggest_array(t, "x", -5, 5, shape=3)), 220, direction="maximize")
    return study.sampler.summary(study)


def by_nevergrad(f):
    optimizer = plugin.AsyncLMCMA(ng.p.Array(init=X0), budget=220)
    optimizer.parametrization.random_state.seed(0)
    optimizer.minimize(f)
    return optimizer.summary()


@pytest.mark.parametrize("run", [by_core, by_driver, by_optuna, by_nevergrad])
@pytest.mark.parametrize(
    ("make", "landscape"),
    [
        (lambda: valley, "smooth"),
        (lambda: kinked, "nonsmooth"),
        (lambda: stepped, "nonsmooth"),
        (noisy, "noisy"),
    ],
    ids=["smooth", "kinked", "stepped", "noisy"],
)
def test_the_landscape_through_each_front_end(run, make, landscape):
    summary = run(make())
    assert summary.landscape == landscape
    assert summary.evaluations == sum(row.evaluations for row in summary.solvers.values()) == 220
    assert f"Landscape: {landscape}." in str(summary)


@pytest.mark.parametrize(
    ("f", "wrong"),
    [
        (lambda x: np.sqrt(sphere(x)), {"smooth"}),
        (lambda x: abs(x[0] - x[1]) + sphere(x), {"smooth"}),
        (lambda x: x.sum(), {"nonsmooth"}),
        (lambda x: 1 + np.sum((x - 1) ** 4), {"nonsmooth"}),
        (lambda x: np.nan if x[0] > 0.5 else sphere(x), {"nonsmooth"}),
        (lambda x: 1.0, {"smooth", "nonsmooth"}),
    ],
    ids=["cone", "ridge", "plane", "quartic", "edge of failures", "constant"],
)
def test_no_moment_of_a_misleading_run_has_a_wrong_landscape(f, wrong):
    es = AsyncLMCMA(X0[:2], bounds=(-5, 5), seed=1, budget=10_000)
    assert not {es._search.landscape for _ in told_candidates(es, f, 300)} & {"noisy", *wrong}


def test_without_evidence_the_landscape_is_unknown():
    assert by_core(noisy(), 5).landscape == "unknown"
    assert by_core(kinked, preset="ranks").landscape == "unknown"
    assert by_core(sphere, 100, integrality=True).landscape == "unknown"
    empty = AsyncLMCMA(X0).summary()
    assert (empty.landscape, empty.is_improving, empty.solvers) == ("unknown", None, {})
    study = optuna.create_study(sampler=AsyncLMCMASampler())
    assert study.sampler.summary(study) == plugin.AsyncLMCMA(2).summary() == empty


@pytest.mark.parametrize(("f", "landscape"), [(sphere, "unknown"), (noisy(), "noisy")])
def test_a_declaration_of_noise_is_no_evidence(f, landscape):
    parametrization = ng.p.Array(init=X0)
    parametrization.function.deterministic = False
    optimizer = plugin.AsyncLMCMA(parametrization, budget=100)
    optimizer.parametrization.random_state.seed(0)
    optimizer.minimize(f)
    assert optimizer.summary().landscape == landscape


def test_a_shared_seed_does_not_hide_noise():
    def objective(trial):
        x = suggest_array(trial, "x", -5, 5, shape=3)
        return sphere(x + 0.01 * np.random.default_rng(trial_seed(trial)).normal(size=3))

    study = study_of(objective, 150, AsyncLMCMASampler(seed=0, stochastic=True))
    assert study.sampler.summary(study).landscape == "noisy"
    assert AsyncLMCMASampler().summary(study).landscape in ("noisy", "unknown")


def test_fits():
    data, rng = np.array([1.0, 2.0, 4.0]), np.random.default_rng(0)
    fit = least_squares(lambda p: p[0] * np.arange(3) + p[1] - data, [0.5, 0.5], seed=0)
    assert fit.summary().landscape == "smooth"
    assert fit.summary().solvers["gauss-newton"].gain > 0
    fit = least_squares(lambda p: p - 1 + 0.1 * rng.normal(size=3), X0, seed=0, max_nfev=150)
    assert fit.summary().landscape == "noisy"


@pytest.mark.parametrize(
    ("f", "landscapes"),
    [(sphere, ["smooth"]), (kinked, ["nonsmooth", "unknown"]), (noisy(), ["noisy"])],
)
def test_fronts(f, landscapes, tmp_path):
    options = {"seed": 0, "max_evaluations": 600, "log": tmp_path / "log.npy"}
    result = minimize_pareto(lambda x: [f(x), f(x + 1)], X0[:2], **options)
    summary = result.summary()
    assert summary.landscape in landscapes
    counts = {name: row.evaluations for name, row in summary.solvers.items()}
    assert counts == Counter(read_log(options["log"]).strand)


def test_the_gains_add_up_to_the_fall_of_the_best_value():
    result = minimize(valley, X0, seed=0)
    rows = result.summary().solvers.values()
    assert sum(row.gain for row in rows) == pytest.approx(valley(X0) - result.fun)
    assert sum(row.improvements for row in rows) == len(result.history)
    assert "_summary" not in dict(result)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_whether_the_value_still_falls():
    assert by_core(sphere, 100, preset="ranks").is_improving is True
    assert by_core(sphere).is_improving is by_core(stepped, 600).is_improving is False
    assert by_core(noisy(), 1000).is_improving is False
    rng = np.random.default_rng(0)
    assert by_core(lambda x: sphere(x) * rng.lognormal(0, 0.3), 300).is_improving is True
    sampler = AsyncLMCMASampler(seed=0, preset="ranks")
    study = study_of(
        lambda t: t.number + t.suggest_float("a", 0, 1), 20, sampler, direction="maximize"
    )
    assert "still rising" in str(sampler.summary(study))


def test_a_pause_does_not_read_as_the_end():
    def f(x):
        return (x[0] - 1) ** 2 + abs(x[1])

    results = [minimize(f, [3, 2], seed=seed, max_evaluations=200) for seed in range(1, 7)]
    paused = [r.summary() for r in results if r.fun > 1e-6 and not r.summary().is_improving]
    assert paused
    for summary in paused:
        assert not summary.has_converged
        assert "may be a pause" in str(summary)


@pytest.mark.parametrize(
    "run",
    [
        lambda: minimize(sphere, X0[:2], seed=0, preset="ranks"),
        lambda: minimize(kinked, X0[:2], seed=0),
        lambda: minimize(noisy(), X0[:1], seed=0),
        lambda: minimize_pareto(lambda x: [sphere(x), sphere(x + 1)], X0[:1], seed=0),
    ],
    ids=["ranks", "kinked", "noisy", "front"],
)
def test_a_run_that_has_converged_says_so(run):
    summary = (result := run()).summary()
    assert (result.converged, summary.has_converged, summary.is_improving) == (True, True, False)
    assert "has converged" in str(summary)
    assert "pause" not in str(summary)


def test_the_core_says_that_it_has_converged():
    es = AsyncLMCMA(X0[:2], seed=0, preset="ranks", restarts=False)
    for _ in told_candidates(es, sphere, 5000):
        if es.stop_reason:
            break
        assert not es.summary().has_converged
    assert es.summary().has_converged
    assert "preset does not test" in str(es.summary())


@pytest.mark.parametrize(
    "f", [lambda x: np.log(abs(x[0] - 0.3) + 1e-300), lambda x: 1.0], ids=["pole", "flat"]
)
def test_a_failed_check_is_no_convergence(f):
    summary = (result := minimize(f, [1.0], seed=0)).summary()
    assert (result.success, summary.has_converged, summary.is_improving) == (False, False, None)
    assert f"no optimum: {result.message}." in str(summary)


def test_an_infeasible_end_is_no_convergence():
    result = minimize(sphere, [1.0], constraints=lambda x: 1 + x @ x, seed=0)
    assert not result.summary().has_converged


@pytest.mark.parametrize("files", [["checkpoint", "log"], ["log"]])
def test_the_checks_of_stored_results_have_their_name(files, tmp_path):
    options = {"seed": 0} | {name: tmp_path / name for name in files}
    for budget in (20, 40, 60):
        summary = minimize(valley, X0, max_evaluations=budget, **options).summary()
    assert summary.solvers["check"].evaluations == 2
    assert [*read_log(options["log"]).strand].count("check") == 2
    assert (summary.evaluations, "other" in summary.solvers) == (60, False)


@pytest.mark.filterwarnings("ignore:evaluated")
@pytest.mark.parametrize(("value", "total"), [(1.0, 31), (7.0, 30)], ids=["holds", "is stale"])
def test_a_check_at_the_start_counts_once(value, total):
    result = minimize(sphere, evaluated=([[2.0]], [value]), seed=0, max_evaluations=30)
    summary = result.summary()
    assert (summary.evaluations, "check" in summary.solvers) == (total, True)


def test_the_order_of_known_results_is_no_progress():
    points = np.linspace(0, 5, 400)[:, None]
    options = {"preset": "ranks", "seed": 0, "max_evaluations": 60}
    result = minimize(lambda x: x[0] ** 2, [4.0], evaluated=(points, points[:, 0] ** 2), **options)
    summary = result.summary()
    assert (summary.solvers["outside"], summary.is_improving) == ((400, 1, 0.0), False)
    assert summary.evaluations == result.nfev + 400
    assert "includes 400 from `evaluated`" in str(summary)


def test_parameters_at_a_bound_have_their_names():
    def f(x):
        return (x[0] + 9) ** 2 + (x[1] - 1e-4) ** 2 - x[2]

    bounds, names = [(-1, 1), (0, 1), (0, 3), (2, 2)], ["a", "b", "c", "fixed"]
    options = {"bounds": bounds, "integrality": [0, 0, 1, 0], "seed": 0, "max_evaluations": 600}
    summary = minimize(f, names=names, **options).summary()
    assert summary.at_bounds == {"a": "lower", "c": "upper"}
    assert "At a bound: a (lower), c (upper)." in str(summary)

    space = ng.p.Dict(
        a=ng.p.Log(lower=0.01, upper=1),
        b=ng.p.Scalar(lower=-1, upper=1),
        c=ng.p.Scalar(lower=0, upper=3).set_integer_casting(),
        d=ng.p.Choice([0, 1]),
    )
    space.random_state.seed(0)
    optimizer = plugin.AsyncLMCMA(space, budget=200)
    optimizer.minimize(lambda p: f([p["a"], p["b"], p["c"]]) + p["d"])
    assert optimizer.summary().at_bounds == {"a": "lower", "c": "upper"}


@pytest.mark.parametrize("kind", [ng.p.Choice, ng.p.TransitionChoice])
def test_nevergrad_names_no_bound_of_an_option_that_is_not_chosen(kind):
    space = kind([ng.p.Scalar(init=5, lower=5, upper=6), ng.p.Scalar(init=0, lower=0, upper=1)])
    optimizer = plugin.AsyncLMCMA(space, budget=10)
    candidate = space.spawn_child()
    candidate.indices.value = np.array([1])
    optimizer.tell(candidate, 0.0)
    names = optimizer.summary().at_bounds
    assert ("choices.0" in names, names["choices.1"]) == (False, "lower")


def test_a_study_names_only_the_bounds_of_its_best_branch():
    def objective(trial):
        if trial.suggest_categorical("kind", ["good", "bad"]) == "bad":
            return 9 + trial.suggest_int("unused", 0, 1)
        low = trial.suggest_int("low", 0, 2)
        return trial.suggest_int("high", low, 5) - 2 * low

    study = study_of(objective, 80)
    assert study.sampler.summary(study).at_bounds == {"low": "upper", "high": "lower"}


def test_a_stored_study_in_a_fresh_process(tmp_path):
    options = {"storage": open_storage(path := f"{tmp_path}/study.log"), "direction": "maximize"}
    study = study_of(lambda t: -((t.suggest_float("a", 0, 1) - 2) ** 2), 60, **options)
    summary = study.sampler.summary(study)
    assert (summary.landscape, summary.at_bounds) == ("smooth", {"a": "upper"})
    counts = {name: row.evaluations for name, row in summary.solvers.items()}
    assert counts == Counter(read_log(study).strand)
    script = f"""
import optuna, lmcma_plugins
from optuna.storages.journal import JournalFileBackend, JournalStorage
study = optuna.load_study(study_name=None, storage=JournalStorage(JournalFileBackend({path!r})))
print(lmcma_plugins.AsyncLMCMASampler().summary(study))
"""
    assert run_python("-c", script) == f"{summary}\n"


@pytest.mark.parametrize("directions", [["maximize"], ["minimize", "maximize"]])
def test_an_odd_study_in_sqlite_in_a_fresh_process(directions, tmp_path):
    def objective(trial):
        values = [trial.suggest_float(name, 0, 1) for name in "ba"]
        if trial.number % 4 == 1:
            raise optuna.TrialPruned
        return values[: len(directions)] if trial.number % 4 else np.nan

    url = f"sqlite:///{tmp_path}/study.db"
    study = study_of(objective, 12, storage=url, directions=directions)
    study.ask()
    script = f"""
import optuna, lmcma_plugins
study = optuna.load_study(study_name=None, storage={url!r})
print(lmcma_plugins.AsyncLMCMASampler(budget=1000).summary(study))
print(lmcma_plugins.read_log(study).failure.tolist())
"""
    failures = ["failed", "pruned", "", ""] * 3
    assert run_python("-c", script) == f"{study.sampler.summary(study)}\n{failures}\n"


def test_the_study_of_another_sampler():
    study = study_of(lambda t: t.suggest_int("a", 0, 2), 20, optuna.samplers.RandomSampler(0))
    summary = AsyncLMCMASampler().summary(study)
    assert (summary.landscape, [*summary.solvers]) == ("unknown", ["outside"])
    assert summary.at_bounds == {"a": "lower"}


@pytest.mark.parametrize("f", [valley, kinked, stepped])
def test_a_checkpoint_keeps_the_summary_for_a_later_release(f, tmp_path, monkeypatch):
    options = {"seed": 0, "checkpoint": tmp_path / "run.ckpt"}
    first = minimize(f, X0, max_evaluations=220, **options).summary()
    monkeypatch.setattr(release, "FINGERPRINT", "later")
    assert AsyncLMCMA.load(options["checkpoint"]).summary() == first
    second = minimize(f, X0, max_evaluations=240, **options).summary()
    assert (second.landscape, second.evaluations) == (first.landscape, 240)
    assert second.solvers["descent"].gain >= first.solvers["descent"].gain


@pytest.mark.parametrize(
    ("run", "f", "options"),
    [
        (minimize, sphere, {"preset": "ranks", "xtol": 1e-3}),
        (minimize, noisy(), {"max_evaluations": 300}),
        (minimize, kinked, {"max_evaluations": 200, "evaluated": ([[2, 2], [3, 3]], [2, 4])}),
        (least_squares, lambda x: np.append(x - 1, x), {"bounds": (1, 5)}),
        (minimize_pareto, lambda x: [sphere(x), sphere(x + 1)], {"max_evaluations": 300}),
    ],
    ids=["checked", "noisy", "known", "fit", "front"],
)
def test_a_later_release_resumes_with_the_same_summary(run, f, options, tmp_path, monkeypatch):
    options = {"seed": 0, "checkpoint": tmp_path / "run.ckpt"} | options
    run(f, [4.0, 3.0], **options)
    copy = shutil.copy(options["checkpoint"], tmp_path / "copy.ckpt")
    exact = run(f, [4.0, 3.0], **options).summary()
    monkeypatch.setattr(release, "FINGERPRINT", "later")
    assert str(run(f, [4.0, 3.0], **options | {"checkpoint": copy}).summary()) == str(exact)


@pytest.mark.parametrize("version", ["v1", "v2", "v3", "v4", "v5", "v6"])
def test_what_earlier_releases_have_stored(version, tmp_path):
    folder = shutil.copytree(FIXTURES / version, tmp_path / "copy")
    es, _ = pickle.loads((folder / "default.pkl").read_bytes())
    for old in (es, plugin.AsyncLMCMA.load(folder / "nevergrad.pkl")):
        summary = old.summary()
        assert sum(row.evaluations for row in summary.solvers.values()) >= 100
        assert summary.landscape in ("smooth", "unknown")
    study = optuna.load_study(study_name="fixture", storage=open_storage(f"{folder}/study.log"))
    assert AsyncLMCMASampler().summary(study).evaluations == len(read_log(study)) == 20


def test_a_result_that_an_earlier_release_has_pickled():
    result = minimize(sphere, X0, max_evaluations=10)
    del vars(result)["_summary"]
    summary = pickle.loads(pickle.dumps(result)).summary()
    assert (summary.landscape, summary.evaluations) == ("unknown", 10)


def test_the_result_of_scipy_method():
    found = scipy.optimize.minimize(sphere, X0, method=scipy_method, options={"seed": 0})
    assert (found.summary().has_converged, found.summary().evaluations) == (True, found.nfev)
    assert "summary" not in found
    assert pickle.loads(pickle.dumps(found)).summary() == found.summary()


def test_bad_arguments():
    with pytest.raises(ValueError, match="names"):
        AsyncLMCMA(X0).summary(["a"])
    with pytest.raises(TypeError, match=r"study must be .* got 'name'"):
        AsyncLMCMASampler().summary("name")


@pytest.mark.parametrize("preset", ["ranks", "paper"])
def test_nevergrad_has_each_preset_by_name(preset, tmp_path):
    name = f"AsyncLMCMA{preset.title()}"
    kind = ng.optimizers.registry[name]
    assert kind is getattr(plugin, name) is getattr(ng.optimizers, name)
    optimizer = pickle.loads(pickle.dumps(kind))(2, budget=30)
    optimizer.minimize(sphere)
    optimizer.dump(tmp_path / "dump.pkl")
    for copy in (kind.load(tmp_path / "dump.pkl"), pickle.loads(pickle.dumps(optimizer))):
        assert (copy.name, copy._search.options.preset) == (name, preset)
        assert copy.summary() == optimizer.summary()
        assert np.array_equal(copy.recommend().value, optimizer.recommend().value)
