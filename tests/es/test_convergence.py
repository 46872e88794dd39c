"""Each rule converges, and has the invariances of an evolution strategy."""

import math

import numpy as np
import pytest

from lmcma_plugins.core.es.ageing import AgeingRule
from lmcma_plugins.core.es.factor import Factor

from .support import ALL_RULES, build, cigar, covariance, run, sphere

pytestmark = pytest.mark.parametrize("kind", ALL_RULES)


@pytest.mark.parametrize("n", [2, 10, 70])
def test_the_rule_solves_the_sphere(kind, n):
    points = run(build(kind, np.full(n, 3.0)), sphere, 400 + 150 * n)
    assert min(map(sphere, points)) < 1e-8


@pytest.mark.parametrize("sigma0", [1e-4, 1e4])
def test_the_rule_recovers_from_a_wrong_step_size(kind, sigma0):
    points = run(build(kind, np.full(5, 3.0), sigma0), sphere, 2000)
    assert min(map(sphere, points)) < 1e-8


def test_the_learned_shape_solves_a_rotated_cigar(kind):
    options = {"restarts": False} if kind is AgeingRule else {}
    rule = build(kind, np.full(10, 3.0), **options)
    run(rule, cigar, 4000)
    variances, axes = np.linalg.eigh(covariance(Factor.from_record(rule.to_record()["factor"])))
    assert cigar(rule.mean) < 1e-6
    assert abs(axes[:, -1].sum()) / math.sqrt(10) > 0.99
    assert variances[-1] > 1e3 * np.median(variances)


def test_the_cigar_is_out_of_reach_without_a_shape(kind, monkeypatch):
    monkeypatch.setattr(Factor, "apply", lambda self, z: z.copy())
    monkeypatch.setattr(Factor, "invert", lambda self, y: y.copy())
    assert min(map(cigar, run(build(kind, np.full(10, 3.0)), cigar, 4000))) > 1


@pytest.mark.parametrize("in_flight", [1, 16])
@pytest.mark.parametrize("transform", [math.log, lambda value: -1 / value, lambda value: value**3])
def test_an_increasing_transform_of_the_values_gives_the_same_points(kind, transform, in_flight):
    plain = run(build(kind, np.ones(6)), cigar, 400, in_flight)
    transformed = run(build(kind, np.ones(6)), lambda x: transform(cigar(x)), 400, in_flight)
    np.testing.assert_array_equal(transformed, plain)


@pytest.mark.parametrize("n", [6, 50])
def test_the_points_follow_a_translation_and_scaling_of_the_space(kind, n):
    shift, scale = np.linspace(-7, 5, n), np.geomspace(0.01, 300, n)
    plain = run(build(kind, np.ones(n)), cigar, 400, in_flight=4)
    rule = build(kind, shift + scale, scale)
    moved = run(rule, lambda x: cigar((x - shift) / scale), 400, in_flight=4)
    np.testing.assert_allclose((moved - shift) / scale, plain, atol=1e-6)
