"""Finished runs, one JSON line each, so that an interrupted experiment resumes."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..core import checks
from .runs import RunSpec

VERSION = 1

Records = dict[RunSpec, dict[str, Any]]
Execute = Callable[[RunSpec], dict[str, Any]]


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: Records = {}
        content = path.read_bytes() if path.exists() else b""
        whole = content[: content.rfind(b"\n") + 1]
        for number, line in enumerate(whole.splitlines(), 1):
            if line.strip():
                self._read(line, number)
        if len(whole) < len(content):
            os.truncate(path, len(whole))  # the last line is torn, and its run is repeated

    def _read(self, line: bytes, number: int) -> None:
        try:
            record = json.loads(line)
            checks.readable(f"line {number} of {self.path}", record["version"], VERSION)
            self.records[RunSpec(**record["run"])] = record
        except checks.NewerFormatError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"line {number} of {self.path} is no run record ({error!r}): delete that line"
            ) from error

    def append(self, record: dict[str, Any]) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"version": VERSION, **record}) + "\n")
        self.records[RunSpec(**record["run"])] = record

    def complete(self, runs: list[RunSpec], execute: Execute, jobs: int) -> Records:
        """Execute those of the runs that have no record, and return the records of all."""
        runs = list(dict.fromkeys(runs))
        missing = [run for run in runs if run not in self.records]
        with tqdm(total=len(runs), initial=len(runs) - len(missing), unit="run") as bar:
            for record in _executed(missing, execute, jobs):
                self.append(record)
                bar.update()
        return {run: self.records[run] for run in runs}


def _executed(runs: list[RunSpec], execute: Execute, jobs: int) -> Iterator[dict[str, Any]]:
    shared = [run for run in runs if run.clock == "virtual"] if jobs > 1 else []
    if shared:
        from loky import ProcessPoolExecutor

        pool = ProcessPoolExecutor(jobs)
        try:
            for future in as_completed([pool.submit(execute, run) for run in shared]):
                yield future.result()
        finally:
            pool.shutdown(kill_workers=True)
    # Runs on the wall clock get the machine to themselves.
    yield from (execute(run) for run in runs if run.clock != "virtual" or not shared)
