"""This reader finds the searches and proposals in an old tree, and leaves the rest as it is."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...problem.types import Plain
from .proposals import PROPOSAL_KINDS, proposal_record
from .searches import baseline_record, search_of_rule, search_record


class OldObject(dict[str, Any]):
    """An object of an old version is its fields, with the name of its kind under "@"."""


def old_object(kind: str, fields: Plain) -> Any:
    """Return an old object as plain data. Two kinds were only wrappers."""
    if kind in ("outputs", "Ledger"):
        return fields["packed" if kind == "outputs" else "bits"]
    return OldObject(fields | {"@": kind})


def upgraded(
    version: int, item: Any, search_of: Callable[[Plain], Any], proposal_of: Callable[[Plain], Any]
) -> Any:
    """Return the tree with each search and proposal built from its record, by the two functions."""

    def upgrade(item: Any) -> Any:
        if isinstance(item, OldObject):
            if item["@"] in PROPOSAL_KINDS:
                return proposal_of(proposal_record(item["@"], item))
            return search_of(search_record(version, item))
        if isinstance(item, (list, tuple)):
            return type(item)(map(upgrade, item))
        if not isinstance(item, dict):
            return item
        if not isinstance(item.get("_box", item.get("box")), OldObject):
            return {key: upgrade(value) for key, value in item.items()}
        old = {name.removeprefix("_"): value for name, value in item.items()}
        if "rule" not in old:
            return baseline_record(old)
        generator = old.get("rng") or old.get("generator")
        search = search_of(search_of_rule(old, generator or np.random.default_rng()))
        return {
            "search": search,
            "told": old.get("told"),
            "start": {},
            "seeded": generator is not None,
        }

    return upgrade(item)
