"""This package has every stored form of a search: its state, checkpoints and candidates."""

from .candidates import Trace, candidate_of, parts_of, trace_of, unpickle_candidate
from .files import (
    PathLike,
    atomic_write,
    checked_path,
    read_checkpoint,
    remove_temporaries,
    write_checkpoint,
)
from .state import restore, snapshot

__all__ = [
    "PathLike",
    "Trace",
    "atomic_write",
    "candidate_of",
    "checked_path",
    "parts_of",
    "read_checkpoint",
    "remove_temporaries",
    "restore",
    "snapshot",
    "trace_of",
    "unpickle_candidate",
    "write_checkpoint",
]
