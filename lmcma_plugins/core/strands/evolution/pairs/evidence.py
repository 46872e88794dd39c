"""When pairs should take the place of ranks: a seed helps, or skewed noise hides the progress."""

from __future__ import annotations

import numpy as np

from ....results.noise import NoiseEstimate
from ....stored import stored
from .twin import Role

_FIRST_TESTS, _TEST_GAP = 4, 10  # pairs on another seed; and after those, one in so many
_MEMORY = 6  # such tests
_FAR = 0.15  # a disagreement that needs no more tests, since it only grows towards the optimum
_IGNORED = 0.01  # of the squared change with another seed: a seed that repeats no better is no help
_DOMINANT, _LEAST_REPEATS = 0.55, 3  # the share of noise, and the repeats that it is made of
_LEAST_VALUES = 96
_SKEW, _STALLED = 0.25, 0.15  # of the range between the deciles: Kelly's measure, and the fall


@stored("seed evidence", "issued same other noise signal tests")
class SeedEvidence:
    """From pairs that have been evaluated twice."""

    def __init__(self) -> None:
        self.issued = 0
        # The squared change of the values with the same seed, and with another one.
        self.same: float | None = None
        self.other: float | None = None
        self.noise = self.signal = 0.0  # in the squared differences
        self.tests = 0

    def role_due(self, pairs: int) -> Role | None:
        """``pairs`` have been handed out, tests included."""
        is_known = self.same is not None and self.tests >= _FIRST_TESTS
        if self.issued > _FIRST_TESTS + pairs / _TEST_GAP or (
            is_known and self.disagreement > _FAR
        ):
            return None
        return Role.SAME_SEED if self.same is None and self.issued % 4 == 1 else Role.OTHER_SEED

    def compare(self, role: int, first: tuple[float, float], second: tuple[float, float]) -> None:
        changes = np.subtract(first, second)
        change, differences = float(changes @ changes), (first[0] - first[1], second[0] - second[1])
        if role == Role.SAME_SEED:
            self.same = change
            return
        self.other, self.tests = max(self.other or 0.0, change), self.tests + 1
        share = 1 / min(self.tests, _MEMORY)
        self.noise += share * (float(np.square(changes[0] - changes[1])) - self.noise)
        self.signal += share * (float(np.square(differences).sum()) - self.signal)

    @property
    def is_ignored(self) -> bool:
        return (
            self.same is not None and self.other is not None and self.same > _IGNORED * self.other
        )

    @property
    def disagreement(self) -> float:
        """The share of a slope's square that is its seed's own."""
        return self.noise / self.signal if self.tests >= _FIRST_TESTS and self.signal else 1.0


@stored("skew watch", "values")
class SkewWatch:
    """Under skewed noise, ranks lead to the lowest median and not to the lowest mean."""

    def __init__(self) -> None:
        self.values: list[float] = []

    def misleads(self, value: float, horizon: float, noise: NoiseEstimate) -> bool:
        self.values.append(value)
        if len(self.values) < max(_LEAST_VALUES, 3 * horizon):
            return False
        values, self.values = np.array(self.values), self.values[len(self.values) // 2 :]
        with np.errstate(all="ignore"):
            low, middle, high = np.quantile(values, (0.1, 0.5, 0.9))
            fall = np.subtract(*map(np.median, np.array_split(values, 2)))
            is_skewed = abs(high + low - 2 * middle) > _SKEW * (high - low)
            is_stalled = fall < _STALLED * (high - low)
        is_dominant = noise.noise_share > _DOMINANT and noise.repeats >= _LEAST_REPEATS
        return bool(is_dominant and is_skewed and is_stalled)
