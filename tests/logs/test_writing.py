"""The log has every evaluation once, whatever happens to the run."""

import csv
import errno
import gc
import itertools
import math
import shutil
import signal
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from lmcma_plugins import minimize, read_log
from tests.support import sphere, start_python, valley

X0 = np.zeros(3)


@pytest.fixture(params=["run.csv", "run.npy"])
def log(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("options", [{}, {"workers": 3}, {"vectorized": True, "batch_size": 7}])
def test_each_evaluation_reads_back_exactly(log, options):
    def f(x):
        return [valley(row) for row in x] if x.ndim > 1 else valley(x)

    names, before = ["rate", "Größe, in m", 'the "third"'], time.time()
    arguments = {"constraints": lambda x: x[:2] - 0.7, "max_evaluations": 60, **options}
    result, read = minimize(f, X0, log=log, names=names, **arguments), read_log(log)
    assert (read.names, read.number.tolist()) == (tuple(names), list(range(1, 61)))
    assert read.fun.tolist() == [valley(x) for x in read.x]
    assert np.array_equal(read.constraints, read.x[:, :2] - 0.7)
    assert read.fun[read.violation == 0].min() == result.fun
    assert {"start", "evolution", "descent"} <= set(read.strand)
    assert (before - 1 < read.start).all()
    assert ((read.start <= read.end) & (read.end < time.time() + 1) & (read.step_size > 0)).all()


def test_pandas_and_numpy_open_it_as_it_is(log):
    values = iter([1.5, math.nan, math.inf, 1e-300, -math.inf])
    minimize(lambda x: next(values), X0, log=log)
    # Before version 3, pandas' default parser leaves -1e999 as text.
    exactly = {"float_precision": "round_trip"} if pd.__version__.startswith("2.") else {}
    table = np.load(log) if log.suffix == ".npy" else pd.read_csv(log, **exactly)
    columns = [np.asarray(table["value"]), read_log(log).fun]
    if log.suffix == ".csv":
        columns.append(read_log(pd.read_csv(log)).fun)
    for column in columns:
        np.testing.assert_array_equal(column, [1.5, math.nan, math.inf, 1e-300, -math.inf])


def test_an_errors_text_stays_text_and_constraints_may_show_late(log):
    calls = itertools.count()

    def f(x):
        if next(calls) < 2:
            raise OSError('=1+1;@SUM(A1), "quoted"\nnext\r\0 \ud800 é')
        return sphere(x), x[:2]

    minimize(f, X0, constraints=True, on_error="skip", max_evaluations=4, log=log)
    read = read_log(log)
    assert [text[:12] for text in read.failure] == ["OSError: =1+"] * 2 + [""] * 2
    assert np.isnan(read.fun).tolist() == np.isnan(read.constraints[:, 1]).tolist() == [1, 1, 0, 0]
    if log.suffix == ".csv":
        lines = log.read_text(encoding="utf-8").splitlines()
        assert len(lines) == 5
        cells = [cell for mark in ",;" for row in csv.reader(lines, delimiter=mark) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


def test_a_log_that_is_torn_anywhere_in_its_last_row_has_the_others(log):
    minimize(sphere, X0, max_evaluations=3, log=log)
    content = log.read_bytes()
    last = len(content.splitlines()[-1]) if log.suffix == ".csv" else 200
    for cut in range(2, last):
        log.write_bytes(content[:-cut])
        assert len(read_log(log)) == 2


@pytest.mark.parametrize("workers", [1, 4])
def test_a_resumed_run_takes_in_the_rows_that_its_checkpoint_lacks(log, workers):
    checkpoint, old = log.with_name("checkpoint"), log.with_name("old")
    options = {"log": log, "checkpoint": checkpoint, "workers": workers, "seed": 1}

    def keep_one(result):
        if result.nfev == 1:
            shutil.copy(checkpoint, old)
        return result.nfev == 30

    first = minimize(valley, np.zeros(8), max_evaluations=900, callback=keep_one, **options)
    shutil.copy(old, checkpoint)
    with log.open("ab") as file:
        file.write(b"31,17")
    calls = []
    options["max_evaluations"] = 60
    second = minimize(lambda x: calls.append(x) or valley(x), np.zeros(8), **options)
    read = read_log(log)
    assert (len(calls), read.number.tolist()) == (60 - first.nfev, list(range(1, 61)))
    assert second.fun == read.fun.min()
    assert len(np.unique(read.x[read.strand != "check"], axis=0)) == 59


def test_a_kill_loses_only_what_was_in_flight(log):
    code = f"""
import os, sys, lmcma_plugins
calls = []
def f(x):
    calls.append(x)
    return os.kill(os.getpid(), 9) if len(calls) == 26 else x @ x
log = {str(log)!r}
lmcma_plugins.minimize(f, [1, 2], log=log, checkpoint=log + ".c", max_evaluations=40)
"""
    for status, rows in ((-signal.SIGKILL, 25), (0, 40)):
        (process := start_python("-c", code)).communicate()
        assert (process.returncode, len(read_log(log))) == (status, rows)


@pytest.mark.parametrize("other", ["run", "file", "names"])
def test_no_other_file_is_overwritten_or_mixed_into(log, other):
    options = {"log": log, "max_evaluations": 3, "checkpoint": log.with_name("checkpoint")}
    minimize(sphere, X0, **options)
    if other == "file":
        log.write_text("my thesis")
    if other == "run":
        options["checkpoint"] = log.with_name("another")
        minimize(sphere, X0, max_evaluations=1, checkpoint=options["checkpoint"])
    options |= {"names": list("abc")} if other == "names" else {}
    content = log.read_bytes()
    with pytest.raises(ValueError, match="exists and is not this run's log"):
        minimize(sphere, X0, **options)
    assert log.read_bytes() == content


@pytest.mark.parametrize("seed", [None, 1])
def test_a_log_goes_on_without_a_checkpoint(log, seed):
    first, calls = minimize(valley, X0, max_evaluations=25, log=log, seed=seed), []
    second = minimize(
        lambda x: calls.append(x) or valley(x), X0, max_evaluations=40, log=log, seed=seed
    )
    assert (len(calls), read_log(log).number.tolist()) == (15, list(range(1, 41)))
    assert second.fun <= first.fun


@pytest.mark.parametrize("how", ["rename", "in place", "delete"])
def test_an_editors_save_in_mid_run_loses_nothing(log, how, recwarn):
    opened = []

    def edit(result):
        if result.nfev == 4:
            opened.append(log.read_bytes() + b"my remark")
        if result.nfev == 9:
            if how != "in place":
                log.unlink()
            if how != "delete":
                log.write_bytes(opened[0])

    minimize(sphere, X0, max_evaluations=20, log=log, callback=edit)
    assert read_log(log).number.tolist() == list(range(1, 21))
    kept = [path.read_bytes() for path in log.parent.glob("run-edited-*")]
    assert (kept, len(recwarn)) == (([], 0) if how == "delete" else (opened, 1))


def test_a_full_disk_gives_an_error_and_the_result_so_far(log):
    code = f"""
import resource, lmcma_plugins
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    lmcma_plugins.minimize(lambda x: x @ x, [1, 2], log={str(log)!r}, max_evaluations=900)
except OSError as error:
    print(error.errno, error.partial_result.nfev, error)
"""
    number, nfev, message = start_python("-B", "-c", code).communicate()[0].split(maxsplit=2)
    assert (int(number), int(nfev)) == (errno.EFBIG, len(read_log(log)) + 1)
    assert f"log {str(log)!r} could not be written" in message


def test_memory_does_not_grow_with_the_log(log):
    held = {}

    def measure(result):
        if result.nfev in (200, 1200):
            gc.collect()  # This empties Python's bounded caches of freed tuples.
            held[result.nfev] = tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        options = {"max_evaluations": 1200, "callback": measure, "preset": "paper"}
        minimize(lambda x: 1.0, np.zeros(50), log=log, **options)
    finally:
        tracemalloc.stop()
    assert held[1200] - held[200] < 0.2 * 1000 * 50 * 8


@pytest.mark.parametrize(
    "names", ["abc", ["a", "b"], [1, 2, 3], ["a", "A", "b"], ["a", "value", "b"], ["=a", "b", "c"]]
)
def test_bad_names_are_named(names):
    with pytest.raises((TypeError, ValueError), match=r"^names must"):
        minimize(sphere, X0, names=names)
