"""Finished runs, one JSON line each, so that an interrupted experiment resumes."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

from ..core import checks
from .runs import Run

VERSION = 1

Records = dict[Run, dict[str, Any]]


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
            self.records[Run(**record["run"])] = record
        except checks.NewerFormatError:
            raise
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"line {number} of {self.path} is no run record ({error!r}): delete that line"
            ) from error

    def append(self, record: dict[str, Any]) -> None:
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps({"version": VERSION, **record}) + "\n")
        self.records[Run(**record["run"])] = record
