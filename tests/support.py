"""Helpers that several test folders share."""

import importlib
import os
import subprocess
import sys
import threading
import time
from collections import deque
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
FIXTURES = ROOT / "tests" / "fixtures"


def sphere(x):
    return float(np.sum((np.asarray(x) - 1.0) ** 2))


def bowl(x):
    return 1 + sphere(x)


def valley(x):
    """Ill-conditioned and not separable."""
    return sphere(1 + np.cumsum(np.asarray(x, float) - 1))


def ripples(x):
    return float(np.sum((x - 1) ** 2 + 10 * (1 - np.cos(2 * np.pi * (x - 1)))))


def told_candidates(es, f, evaluations, in_flight=1):
    """Run first in, first out, and yield each candidate once it is told."""
    queue = deque()
    for _ in range(evaluations):
        while len(queue) < in_flight:
            queue.append(es.ask())
        candidate = queue.popleft()
        es.tell(candidate, f(candidate.x))
        yield candidate


def drive(es, f, evaluations, in_flight=1):
    """The points, in the order they were told."""
    return np.array([candidate.x for candidate in told_candidates(es, f, evaluations, in_flight)])


def solver_in(search, name):
    return search._portfolio.runs.policies[name].solver


def start_python(*arguments, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)], env=environment, **pipes, **options
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=400)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    return output


def run_python(*arguments, **options):
    return finish(start_python(*arguments, **options))


def wait_until(condition):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


class SteadyClock:
    """This stands in for the driver's `time`, so that no limit depends on the machine's speed.

    Time passes only while ``runs()`` holds, and a pause of the process counts as a short step.
    """

    LONGEST_STEP = 0.3  # seconds

    def __init__(self, monkeypatch, runs=lambda: True):
        self.runs, self.last = runs, time.monotonic()
        self.lag, self.lock = 0.0, threading.RLock()
        importlib.import_module("lmcma_plugins.driver.launch")
        for name, module in sys.modules.copy().items():
            if name.startswith("lmcma_plugins.driver.") and vars(module).get("time") is time:
                monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        with self.lock:
            longest, now = self.LONGEST_STEP if self.runs() else 0.0, time.monotonic()
            self.lag, self.last = self.lag + max(now - self.last - longest, 0.0), now
            return now - self.lag

    def advance(self, seconds):
        with self.lock:
            self.lag -= seconds

    def sleep(self, seconds):
        due = self.monotonic() + seconds
        wait_until(lambda: self.monotonic() >= due)

    def __getattr__(self, name):
        return getattr(time, name)


def evaluations_to(es, f, target, most=50_000):
    while es.evaluations < most and (es.best is None or es.best.value > target):
        drive(es, f, 1)
    return es.evaluations
