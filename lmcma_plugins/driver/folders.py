"""The folders of a program's jobs: a run keeps those of failures and of its best points."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from ..optimizer import Driven
from ..program.program import FOLDER, Bound
from ..program.workspace import remove
from .jobs import Job
from .objective import Reading


class Folders:
    def __init__(self, program: Bound, optimizer: Driven) -> None:
        self.program, self.optimizer = program, optimizer
        self.kept: dict[bytes, Path] = {}  # by point

    def add(self, job: Job, reading: Reading) -> None:
        """After the search has been told."""
        has_failed = reading.is_void or any(np.isposinf(value).any() for value in reading.values)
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
