"""Rows of a table that are no results: trials that have not finished, and summaries."""

from __future__ import annotations

STATE_COLUMNS = ("state", "status", "trial state", "trial status")
FAILED = frozenset(["fail", "failed", "failure", "error", "crashed", "timeout"])
UNFINISHED = frozenset(
    [
        *("pruned", "running", "waiting"),  # Optuna's
        *("abandoned", "early stopped", "candidate", "staged", "stale"),  # Ax's
        *("pending", "queued", "new", "paused", "suspended", "stopped", "planned"),
        *("cancelled", "canceled", "aborted", "killed", "incomplete", "in progress"),
    ]
)
SUMMARIES = frozenset(
    [
        *("mean", "average", "avg", "median", "sum", "total", "totals", "grand total", "count"),
        *("std", "stdev", "stddev", "std dev", "sd", "standard deviation", "var", "variance"),
        *("min", "minimum", "max", "maximum"),
    ]
)
