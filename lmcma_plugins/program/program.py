"""A `Program` fills its inputs, runs its command in a new folder, and reads the result."""

from __future__ import annotations

import copy
import hashlib
import json
import math
import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core import Array, checks, storage
from ..job import Job, current_job, running
from . import templates as texts
from .launching import MOST_OUTPUT, Tail, failure, launch
from .workspace import Workspace

FOLDER = "output: folder"  # in a log
# Not the 2 of "x2", "v1.2" or "3-2". Fortran writes an exponent with D.
_NUMBER = re.compile(
    r"(?<![\w.+-])[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?(?!\.?\d)|(?:nan|inf(?:inity)?)\b)",
    re.IGNORECASE,
)
_END = 2**16  # characters in which the last number is sought
_EARLY = 0.1  # of a job's time, and a second at most: so that its own error reaches the run first


class ProgramRun:
    """A program's run that has ended well, for ``read``.

    Attributes:
        folder: Where it ran.
    """

    def __init__(self, folder: Path, stdout: Tail) -> None:
        self.folder, self._stdout = folder, stdout

    @property
    def stdout(self) -> str:
        """What it printed."""
        if self._stdout.is_cut:
            raise ValueError(f"it printed over {MOST_OUTPUT >> 20} MB: let it write to a file")
        return self._stdout.text


def last_number(run: ProgramRun) -> float:
    text = run._stdout.text[-_END:]
    if not (found := [*_NUMBER.finditer(text)]):
        raise ValueError("it printed no number")
    last = found[-1]
    if re.search(r"\d,$", text[: last.start()]):
        line = text[text.rfind("\n", 0, last.start()) + 1 : last.end()]
        raise ValueError(f"the comma in {line[-40:]!r} may be part of its last number: pass read=")
    return float(last[0].lower().replace("d", "e"))


class Program:
    """A command as the objective. Each evaluation runs it in a new folder, with no shell.

    ``{{name}}`` in an argument or a template stands for that parameter, and ``{{seed}}`` for the
    seed. Give it to `minimize` and its kin as ``f``, or call it with the parameters by name.

    Args:
        command: The program and its arguments.
        templates: For each input file's name in the folder, the path of its template.
        read: Takes a `ProgramRun`, and returns what ``f`` would. By default, the last number.
        link: Files and folders that each job's folder gets a link to.
        copy: Those that it gets a copy of, since the program changes them.
        folder: Where to make the folder of its jobs. By default "lmcma-jobs".
        keep: "best" keeps the folders of failures and of the best point, and "all" every one.
        timeout: Seconds for one run.

    Attributes:
        folder: The folder of its jobs.
    """

    def __init__(
        self,
        command: Sequence[storage.PathLike],
        *,
        templates: Mapping[str, storage.PathLike] | None = None,
        read: Callable[[ProgramRun], Any] = last_number,
        link: Iterable[storage.PathLike] = (),
        copy: Iterable[storage.PathLike] = (),
        folder: storage.PathLike = "lmcma-jobs",
        keep: str = "best",
        timeout: float | None = None,
    ) -> None:
        if not callable(read):
            raise TypeError(f"read must be callable, got {checks.show(read)}")
        if not isinstance(templates, Mapping | None):
            raise TypeError(f"templates must map file names to paths, got {checks.show(templates)}")
        self._templates = {
            _inside(name): texts.text_of(_existing("templates", [path])[0])
            for name, path in (templates or {}).items()
        }
        self._links, self._copies = _existing("link", link), _existing("copy", copy)
        inputs = [*self._templates, *(path.name for path in self._links + self._copies)]
        tops = [Path(name).parts[0] for name in inputs]
        for path in self._links:  # or a template would be written through it, into the original
            if tops.count(path.name) > 1:
                raise ValueError(
                    f"link must not share a name with another input, got {str(path)!r}"
                )
        self._command, self._read = _checked_command(command, inputs), read
        self._keeps_all = checks.one_of("keep", keep, ("best", "all")) == "all"
        self._seconds = math.inf if timeout is None else checks.positive("timeout", timeout)
        name = time.strftime("%Y%m%d-%H%M%S-") + secrets.token_hex(3)
        self.folder = Path(os.path.abspath(storage.checked_path("folder", folder))) / name
        self._run = ""  # the mark of the driver's run that it serves
        self._used = {name for entry in self._texts.items() for name in texts.names_in(*entry)}

    def __repr__(self) -> str:
        return f"Program({checks.show(self._command)})"

    @property
    def _texts(self) -> dict[str, str]:
        arguments = {f"the argument {text!r}": text for text in self._command[1:]}
        return arguments | {f"the template of {name!r}": t for name, t in self._templates.items()}

    def __call__(self, parameters: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        if not isinstance(parameters, Mapping | None):
            raise TypeError(f"parameters must be given by name, got {checks.show(parameters)}")
        values = {**(parameters or {}), **named}
        texts.check_names(self._texts, values, values)
        command = [self._command[0], *(texts.filled(text, values) for text in self._command[1:])]
        files = {name: texts.filled(text, values) for name, text in self._templates.items()}
        key = hashlib.sha256(json.dumps([command, files]).encode()).hexdigest()
        job = current_job()
        number = job.number  # so that the log has it, also for an input that is not run again
        result, outputs = Workspace(self.folder).once(
            key, lambda: self._evaluate(command, files, job, number)
        )
        job.outputs = outputs | job.outputs
        return result

    def _evaluate(
        self, command: list[str], files: dict[str, str], job: Job, number: int | None
    ) -> tuple[Any, dict[str, Any]]:
        workspace = Workspace(self.folder)
        folder = workspace.new_folder(number)
        job.log(folder=folder)
        self._furnish(folder, files)
        seconds = min(self._seconds, max(job.seconds * (1 - _EARLY), job.seconds - 1))
        stdout, stderr = launch(command, folder, seconds, lambda: workspace.is_cancelled(self._run))
        try:
            with running(job):
                result = self._read(ProgramRun(folder, stdout))
        except Exception as error:
            what = f"the result of {Path(command[0]).name} cannot be read: {error!r}"
            raise failure(what, folder, stderr.text) from error
        if not (self._run or self._keeps_all):
            workspace.keep_if_lowest(folder, result)
        return result, dict(job.outputs)

    def _furnish(self, folder: Path, files: dict[str, str]) -> None:
        for path in self._links:
            (folder / path.name).symlink_to(path)
        for path in self._copies:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(texts.encoded(text))


class Bound:
    """A program as the ``f`` of one run, which says what to keep."""

    def __init__(
        self, program: Program, names: Sequence[str], whole: Array, stochastic: bool
    ) -> None:
        self.program, self.names, self.whole = copy.copy(program), tuple(names), {*whole.tolist()}
        self.program._run = secrets.token_hex(6)
        self.keeps_all = program._keeps_all
        self.is_vector = "x" in program._used and "x" not in names  # "{{x}}" stands for them all
        seeds = ["seed"] * stochastic
        given = [*names, *["x"] * self.is_vector, *seeds]
        texts.check_names(program._texts, given, seeds if self.is_vector else given)

    def __repr__(self) -> str:
        return repr(self.program)

    def __call__(self, x: Array, **seed: int) -> Any:
        numbers = [int(v) if index in self.whole else v for index, v in enumerate(x.tolist())]
        values: dict[str, Any] = {"x": x, **dict(zip(self.names, numbers, strict=True))}
        return self.program({name: values[name] for name in self.program._used - {*seed}}, **seed)

    def close(self) -> None:
        """Workers that the run cannot reach stop their programs when they see this."""
        Workspace(self.program.folder).cancel(self.program._run)


def _existing(name: str, paths: Any) -> list[Path]:
    listed = [paths] if isinstance(paths, (str, os.PathLike)) else checks.entries(name, paths)
    found = [Path(os.path.abspath(Path(path).expanduser())) for path in listed]
    for path in found:
        if not path.exists():
            raise FileNotFoundError(f"{name} must name files that exist, got {str(path)!r}")
    return found


def _inside(name: str) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts or not Path(name).parts:
        raise ValueError(f"templates must have names within a job's folder, got {name!r}")
    return os.fspath(name)


def _checked_command(command: Any, inputs: list[str]) -> list[str]:
    if isinstance(command, (str, os.PathLike)) or not (words := checks.entries("command", command)):
        raise TypeError(
            f"command must be a list of the program and its arguments, got {checks.show(command)}"
        )
    first, *rest = map(str, words)
    if (found := shutil.which(os.path.expanduser(first))) is not None:
        # A path is relative to here, and a bare name is looked up again on each worker.
        first = os.path.abspath(found) if os.path.dirname(first) else first
    elif os.path.dirname(first) and Path(first).parts[0] not in inputs:
        raise FileNotFoundError(f"command must begin with a program that can be run, got {first!r}")
    return [first, *rest]
