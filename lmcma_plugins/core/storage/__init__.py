"""Every stored form of the search: states, checkpoint files, and candidates for other replicas."""

from .candidates import Trace, candidate_of, parts_of, trace_of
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
    "write_checkpoint",
]
