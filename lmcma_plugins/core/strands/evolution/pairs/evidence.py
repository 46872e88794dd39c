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
_QUIET, _MOSTLY = 0.2, 0.7  # of the twins' typical difference; and the share of such changes
_DOMINANT = 0.55  # the share of noise
_PATIENCE, _BLOCK, _MOST_BLOCKS = 240, 60, 16
# Of the range between the deciles: Kelly's measure of skew, twice its error in a block, and a fall.
_SKEW, _CHANCE, _STALLED = 0.15, 0.25, 0.05


@stored("seed evidence", "issued same other noise signal tests changes has_rare_seeds")
class SeedEvidence:
    """From pairs that have been evaluated twice."""

    def __init__(self) -> None:
        self.issued = 0
        # The squared change of the values with the same seed, and with another one.
        self.same: float | None = None
        self.other: float | None = None
        self.noise = self.signal = 0.0  # in the squared differences
        self.tests = 0
        self.changes: list[float] = []  # of single values, in the first tests
        self.has_rare_seeds = False  # whose slopes dwarf the others', and which tests would miss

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
        if self.tests <= _FIRST_TESTS:
            self.changes += np.abs(changes).tolist()

    @property
    def is_ignored(self) -> bool:
        return (
            self.same is not None and self.other is not None and self.same > _IGNORED * self.other
        )

    def is_quiet(self, difference: float) -> bool:
        """Whether a seed changes most values far less than twins differ.

        No change at all does not count, since the seed's effect may then be a rare event.
        """
        count = sum(0 < change < _QUIET * difference for change in self.changes)
        is_known = self.tests >= _FIRST_TESTS and not self.has_rare_seeds
        return is_known and count > _MOSTLY * len(self.changes)

    @property
    def disagreement(self) -> float:
        """The share of a slope's square that is its seed's own."""
        is_known = self.tests >= _FIRST_TESTS and self.signal and not self.has_rare_seeds
        return self.noise / self.signal if is_known else 1.0


@stored("skew watch", "values blocks patience needs_skew")
class SkewWatch:
    """Under skewed noise, ranks lead to the lowest median and not to the lowest mean."""

    def __init__(self, patience: int = _PATIENCE, needs_skew: bool = True) -> None:
        self.values: list[float] = []
        self.blocks: list[tuple[float, float, float]] = []  # median, range and skew
        self.patience = patience  # samples for each parameter, in which progress would show
        self.needs_skew = needs_skew  # with seeds, any stall in noise is a reason for pairs

    def misleads(self, value: float, size: int, noise: NoiseEstimate) -> bool:
        self.values.append(value)
        span = self.patience * size
        if len(self.values) < max(_BLOCK, span // _MOST_BLOCKS):
            return False
        values, self.values, count = self.values, [], span // len(self.values)
        with np.errstate(all="ignore"):
            low, middle, high = np.quantile(values, (0.1, 0.5, 0.9)).tolist()
        skew = (high + low - 2 * middle) / (high - low) if high > low else 0.0
        self.blocks = [*self.blocks, (middle, high - low, skew)][-count:]
        if len(self.blocks) < count or noise.noise_share < _DOMINANT:
            return False
        levels, ranges, skews = zip(*self.blocks, strict=True)
        fall = np.mean(levels[: count // 2]) - np.mean(levels[count // 2 :])
        is_stalled = fall < _STALLED * min(ranges)
        is_skewed = abs(sum(skews)) > _SKEW * count + _CHANCE * count**0.5
        return bool(is_stalled and (is_skewed or not self.needs_skew))
