"""A run removes the folder of a program's job once that is known not to be the answer's."""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...core import Array
from ...job import FOLDER
from ...optimizer import Driven
from ..pools.base import PoolJob
from ..problem.objective import JobResult


class JobFolders:
    """Only folders that this run's jobs have made are removed, and never that of a failure.

    A point that the search has left behind can still become the answer in three cases, whose
    folders wait for the end of the run. A fit reports the point at which it has measured the
    Jacobian. Fresh evaluations of a noisy front change which points dominate. A stored result is
    told to the search only once it has been verified.
    """

    def __init__(self, root: Path, optimizer: Driven, is_fit: bool) -> None:
        self.root, self.optimizer, self.is_fit = root, optimizer, is_fit
        self.leading: dict[bytes, Path] = {}  # by point, while it is among the best
        self.waiting: dict[bytes, Path] = {}  # by point, until the end

    def add(self, job: PoolJob, result: JobResult) -> None:
        """Keep or remove the job's folder, once the search has been told its result."""
        folder = Path(str(job.outputs.get(FOLDER, "")))
        has_values = all(np.isfinite(value).all() for value in result.values)
        has_constraints = all((row < np.inf).all() for row in result.constraints or ())
        if folder.parent != self.root or not (has_values and has_constraints):
            return
        candidate = job.candidates[0] if job.candidates else None
        waits = self.is_fit or not candidate or self.optimizer.solver_of(candidate) == "assessment"
        key = (candidate or job).x.tobytes()
        if key in self.waiting or key in self.leading:
            _remove(folder)  # one folder for a point is enough
        else:
            self.leading[key] = folder
        if waits and key in self.leading:
            self.waiting[key] = self.leading.pop(key)
        if self.leading:
            _keep_only(self.leading, self.optimizer.best_points)

    def keep_only(self, answer: Array) -> None:
        """Keep the folders of the returned point or front, now that the run has ended.

        If a job has evaluated none of them, as may be under noise, keep those of the best points.
        """
        folders, points = self.leading | self.waiting, list(np.atleast_2d(answer))
        if not any(x.tobytes() in folders for x in points):
            points = self.optimizer.best_points
        _keep_only(folders, points)


def _keep_only(folders: dict[bytes, Path], points: Iterable[Array]) -> None:
    for key in folders.keys() - {x.tobytes() for x in points}:
        _remove(folders.pop(key))


def _remove(folder: Path) -> None:
    """Links go, and what they point to stays."""
    shutil.rmtree(folder, ignore_errors=True)
