"""This adapter reads submitit's SLURM states and errors, and removes its files."""

from __future__ import annotations

import contextlib
import re
import secrets
import sys
from pathlib import Path
from typing import Any

from ..problem.objective import Objective
from .base import JobStatus, Task
from .polled import Remote, RemoteState
from .serving import pickled

_SUSPENDED = ("SUSPENDED", "STOPPED", "RESIZING", "SIGNALING")
_QUEUED = ("PENDING", "CONFIGURING", "REQUEUE", "RESV_DEL_HOLD", "SPECIAL_EXIT")
_LARGE = 2**16  # bytes of a pickled objective, which is then written once
_CAUSE = re.compile(r"^  File .*\n(?: .*\n)*(\S.*)", re.MULTILINE)  # the line after a traceback


def is_submitit(executor: Any) -> bool:
    """Whoever passes such an executor has imported it."""
    return isinstance(executor, getattr(sys.modules.get("submitit"), "Executor", ()))


def _loader(path: str) -> Objective:
    """Define the task locally, so that it travels by value and needs no package on the cluster."""

    def evaluate(task: Task) -> Any:
        import pickle

        with open(path, "rb") as file:
            f = pickle.load(file)
        return f(task)

    return evaluate


class Submitit(Remote):
    def __init__(self, f: Objective, executor: Any) -> None:
        from submitit.core.utils import JobPaths

        self.folder: Path = JobPaths.get_first_id_independent_folder(executor.folder)
        self.file = None
        if len(payload := pickled(f)) > _LARGE:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.file = self.folder / f"objective-{secrets.token_hex(6)}.pkl"
            self.file.write_bytes(payload)
            f = _loader(str(self.file))
        super().__init__(f, executor)

    def state(self, handle: Any, must_be_fresh: bool) -> RemoteState:
        is_done, name = handle.done(force_check=must_be_fresh), str(handle.state).upper()
        if name.startswith(_SUSPENDED + _QUEUED) and not handle.paths.result_pickle.exists():
            # submitit takes most of these for an end, and would never ask about the job again.
            getattr(getattr(handle, "watcher", None), "_finished", set()).discard(handle.job_id)
            return RemoteState.SUSPENDED if name.startswith(_SUSPENDED) else RemoteState.QUEUED
        if is_done:
            return RemoteState.DONE
        # Without accounting, only its output file shows that a job has begun.
        is_queued = name == "UNKNOWN" and not handle.paths.stdout.exists()
        return RemoteState.QUEUED if is_queued else RemoteState.RUNNING

    def outcome(self, handle: Any) -> tuple[JobStatus, Any]:
        status, content = super().outcome(handle)
        if status is JobStatus.RETURNED:
            _remove_files(handle.paths, self.folder)
            return status, content
        if causes := _CAUSE.findall(str(content)):  # a log keeps only the beginning
            content.args = (f"{causes[-1]}\n{content}",)
        # By this name submitit says that a job was pre-empted, or has lost its node.
        is_lost = "UncompletedJobError" in type(content).__name__ + "".join(causes[-1:])
        return JobStatus.LOST if is_lost else status, content

    def close(self) -> None:
        if self.file is not None:
            self.file.unlink(missing_ok=True)


def _remove_files(paths: Any, folder: Path) -> None:
    for name in ("submitted_pickle", "result_pickle", "submission_file", "stdout", "stderr"):
        with contextlib.suppress(OSError):
            getattr(paths, name).unlink()
    with contextlib.suppress(OSError):
        for link in folder.glob(".submission_file_*.sh"):
            if not link.exists():  # its job's file has gone
                link.unlink(missing_ok=True)
        if paths.folder != folder:  # one for each job
            paths.folder.rmdir()
