"""The arguments ``profile`` and ``profile_level`` say which profiles a fit is to have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from ..core import Space, checks
from ..inference.quantiles import checked_level


@dataclass(frozen=True)
class ProfileRequest:
    parameters: Any
    level: float

    def indices(self, names: Sequence[str], space: Space) -> list[int]:
        if self.parameters is True:
            return [*map(int, space.continuous)]
        is_one = isinstance(self.parameters, (str, Integral))
        listed = [self.parameters] if is_one else checks.entries("profile", self.parameters)
        indices = []
        for one in listed:
            index = names.index(one) if isinstance(one, str) and one in names else one
            if (
                isinstance(index, bool)
                or not isinstance(index, Integral)
                or index not in space.continuous
            ):
                raise ValueError(
                    "profile must have names or indices of parameters that are neither fixed nor "
                    f"integers, among {checks.show(list(names))}, got {checks.show(one)}"
                )
            indices.append(int(index))
        return [*dict.fromkeys(indices)]


def checked_profile(profile: Any, level: Any, stochastic: bool) -> ProfileRequest | None:
    level = checked_level("profile_level", level)
    if profile is None or profile is False:
        return None
    if stochastic:
        raise ValueError(
            f"profile needs costs that compare, got {checks.show(profile)} with stochastic=True: "
            "fix one seed, and call fit_report with profile"
        )
    return ProfileRequest(profile, level)
