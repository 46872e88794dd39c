"""On drawn problems, a success is near the minimum, and the reported value is true."""

import pytest

from tests.answers.draws import Problem, examine

QUICK = range(159, 167)
# These once failed: a noisy ridge whose two runs stick at different levels, and rare noise that
# two descents or a certificate overlook.
MENDED = [pytest.param(3228, marks=pytest.mark.slow), 2180, 26840]
# Under noise these once passed the check far from their minimum. They start next to zero, where a
# coordinate's size says nothing of its scale, or have a noisy constraint.
STUCK = [
    7328,
    *(pytest.param(s, marks=pytest.mark.slow) for s in (8743, 8823, 20285, 20609, 20633)),
]


@pytest.mark.parametrize("seed", STUCK)
def test_a_search_that_sticks_under_noise_goes_on_to_the_minimum(seed):
    assert examine(seed).is_solved


@pytest.mark.slow
def test_a_search_with_seeds_that_sticks_on_kinks_goes_on_to_the_minimum(monkeypatch):
    # The processor's rounding decides whether this draw ends before or after the usual cap.
    monkeypatch.setattr("tests.answers.draws.CAP", 120_000)
    assert examine(12372).is_solved


@pytest.mark.parametrize("seed", [*QUICK, *MENDED])
def test_a_success_is_solved_and_its_value_true(seed):
    found = examine(seed)
    assert found.success == found.is_solved, found.message
    assert max(found.errors) < 6


def test_the_quick_draws_have_every_kind_of_ground():
    problems = [Problem(seed) for seed in QUICK]
    for kind in ("noise", "redundant", "offset"):
        assert any(getattr(problem, kind) for problem in problems), kind
    assert {problem.shape for problem in problems} >= {"bowl", "ridge"}
    assert any(problem.normal.any() for problem in problems)
