"""Optuna's own suite. It ships from 4.8, so the run on the oldest Optuna leaves this file out."""

import pytest
from optuna.testing import pytest_samplers as suite

from lmcma_plugins import AsyncLMCMASampler


class TestConformance(
    suite.BasicSamplerTestCase, suite.RelativeSamplerTestCase, suite.MultiObjectiveSamplerTestCase
):
    @pytest.fixture
    def sampler(self):
        return lambda: AsyncLMCMASampler(seed=1)
