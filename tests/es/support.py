"""These helpers build and run the rules, with nothing of the package but `core/es`."""

import numpy as np

from lmcma_plugins.core.es.ageing import AgeingRule
from lmcma_plugins.core.es.elitist import ElitistRule
from lmcma_plugins.core.es.generational import GenerationalRule
from lmcma_plugins.core.es.sampling import StepLimits
from lmcma_plugins.core.es.sizes import base_size
from lmcma_plugins.core.es.types import FEASIBLE

STEADY_STATE = [ElitistRule, AgeingRule]
ALL_RULES = [*STEADY_STATE, GenerationalRule]


def sphere(x):
    return float(x @ x)


def cigar(x):
    """The Hessian has a condition number of 1e4, and the long axis is (1, ..., 1)."""
    along = x.sum() ** 2 / x.size
    return float(along + 1e4 * sphere(x - x.mean()))


def score(value):
    return FEASIBLE, value


def build(kind, start, sigma0=1.0, **options):
    steps = np.full(start.size, sigma0)
    if kind is GenerationalRule:
        return kind(start, steps, base_size(start.size))
    return kind(start, StepLimits(steps), **options)


def run(rule, f, evaluations, in_flight=1, lost=0.0, seed=1):
    """Return the points in the order of their results.

    A random one of the samples in flight ends next, and is never told with probability ``lost``.
    """
    rng, schedule = np.random.default_rng(seed), np.random.default_rng(0)
    points, pending = [], []
    while len(points) < evaluations:
        if isinstance(rule, GenerationalRule):
            generation = rule.ask(rng)
            rule.tell(np.array([f(x) for x in generation]))
            points.extend(generation)
            continue
        while len(pending) < in_flight:
            pending.append(rule.ask(rng))
        sample = pending.pop(schedule.integers(in_flight))
        if schedule.random() >= lost:
            rule.tell(sample, score(f(sample.point)))
            points.append(sample.point)
    return np.array(points)


def covariance(factor):
    root = factor.apply(np.eye(factor.diagonal.size)).T
    return root @ root.T
