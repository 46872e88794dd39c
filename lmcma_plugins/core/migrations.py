"""How the attributes of each stored class changed from one format version to the next."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

Attributes = dict[str, Any]


def _sort_archive_by_age(archive: Attributes) -> None:
    archive["by_age"] = sorted(
        (-stamp, (-tier, -value, -ticket, row))
        for stamp, tier, value, ticket, row in archive.pop("expiry")
    )


def _drop_unused_directions(rule: Attributes) -> None:
    """No candidate had been made of them, so new ones serve as well."""
    del rule["directions"], rule["steps"]
    rule["pairs"] = []


def _split_shape_results(shape: Attributes) -> None:
    results = shape.pop("results")
    shape["scores"] = [score for score, _ in results]
    shape["pairs"] = [pair for _, pair in results]


def _add_fading(tuning: Attributes) -> None:
    """A run keeps the constants that it began with."""
    tuning.update(parent_share=0.5, fade_rate=0.0)


_FROM_VERSION: dict[int, dict[str, Callable[[Attributes], None]]] = {
    1: {
        "Archive": _sort_archive_by_age,
        "AgeingRule": _drop_unused_directions,
        "ElitistRule": _drop_unused_directions,
        "ShapeLearner": _split_shape_results,
        "Tuning": _add_fading,
    },
}


def migrate(version: int, class_name: str, attributes: Attributes) -> None:
    """Bring attributes that were stored under ``version`` up to date, in place."""
    for old_version, steps in _FROM_VERSION.items():
        if version <= old_version and class_name in steps:
            steps[class_name](attributes)
