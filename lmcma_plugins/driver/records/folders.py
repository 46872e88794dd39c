"""A run keeps the folders of a program's failed jobs and of its best points."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ...optimizer import Driven
from ...program.program import FOLDER, Bound
from ...program.workspace import remove
from ..pools.base import PoolJob
from ..problem.objective import JobResult


class JobFolders:
    def __init__(self, program: Bound, optimizer: Driven) -> None:
        self.program, self.optimizer = program, optimizer
        self.kept: dict[bytes, Path] = {}  # by point

    def add(self, job: PoolJob, result: JobResult) -> None:
        """Keep or remove the job's folder, once the search has been told its result."""
        has_failed = result.is_all_nan or any(np.isposinf(value).any() for value in result.values)
        if self.program.keeps_all or has_failed or FOLDER not in job.outputs:
            return
        folder, kept = Path(str(job.outputs[FOLDER])), self.kept
        # An input that was not run again names the folder of an earlier job.
        ours = {*kept.values(), folder} if folder.parent == self.program.program.folder else set()
        kept.setdefault(
            job.candidates[0].x.tobytes() if job.candidates else job.x.tobytes(), folder
        )
        wanted = {x.tobytes() for x in self.optimizer.best_points}
        self.kept = {key: path for key, path in kept.items() if key in wanted}
        for path in ours - {*self.kept.values()}:
            remove(path)
