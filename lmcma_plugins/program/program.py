"""A `Program` fills its inputs, runs its command in a new folder, and reads the result."""

from __future__ import annotations

import contextlib
import copy
import math
import os
import secrets
import shutil
import stat
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..core import Array, checks, storage
from ..job import FOLDER, current_job
from . import templates as texts
from . import workspace
from .launching import failure, launch
from .output import ProgramRun, last_number

_EARLY = 0.1  # of a job's time, and a second at most: so that its own error reaches the run first


class Program:
    """An objective that runs a command. Each call runs it in a new folder, without a shell.

    ``{{name}}`` in an argument or a template stands for the parameter of that name, and
    ``{{seed}}`` for the seed. Pass the program as the ``f`` of `minimize`, `least_squares` or
    `minimize_pareto`, or call it with the parameters by name.

    Args:
        command: A list of the program and its arguments. The program's own path is relative to your
            working folder, and paths in its arguments to the job's folder.
        templates: A mapping from the name of each input file in the job's folder to the path of its
            template. The templates are read at once.
        read: A function that takes a `ProgramRun`, and returns what ``f`` would. The default
            returns the last number that the program has printed.
        link: The files and folders that each job's folder gets a link to.
        copy: The files and folders that each job's folder gets a copy of, because the program
            changes them.
        folder: The folder in which this object makes a folder of its own for its jobs.
        keep: With ``"best"``, a run keeps only the folders of failures and of its answer. With
            ``"all"``, it keeps every one. A program that you call yourself always keeps them all.
        timeout: The seconds that one run of the command may take.

    Attributes:
        folder: The folder that holds the folders of its jobs.

    Raises:
        FileNotFoundError: A template, an input or a program that is given by its path does not
            exist.
        TypeError: An argument has the wrong type, as when ``command`` is one string.
        ValueError: An argument has a bad value, a template is malformed, or two inputs share a
            name.

    Examples:
        >>> import sys
        >>> from lmcma_plugins import Program, minimize
        >>> square = Program([sys.executable, "-S", "-c", "print(({{a}} - 1) ** 2)"])
        >>> minimize(square, [4.0], names=["a"], max_evaluations=1).fun
        9.0
    """

    _modes: Mapping[str, int] = {}  # a pickle of 0.4.0 has none

    def __init__(
        self,
        command: Sequence[storage.PathLike],
        *,
        templates: Mapping[str, storage.PathLike] | None = None,
        read: Callable[[ProgramRun], Any] = last_number,
        link: Iterable[storage.PathLike] = (),
        copy: Iterable[storage.PathLike] = (),
        folder: storage.PathLike = "lmcma-jobs",
        keep: Literal["best", "all"] = "best",
        timeout: float | None = None,
    ) -> None:
        if not callable(read):
            raise TypeError(f"read must be callable, got {checks.show(read)}")
        if not isinstance(templates, Mapping | None):
            raise TypeError(f"templates must map file names to paths, got {checks.show(templates)}")
        sources = {
            _inside(name): _existing("templates", [path])[0]
            for name, path in (templates or {}).items()
        }
        self._templates = {name: texts.text_of(path) for name, path in sources.items()}
        self._links, self._copies = _existing("link", link), _existing("copy", copy)
        _check_distinct(sources, self._links, self._copies)
        self._command = _checked_command(command, sources, self._links, self._copies)
        self._read = read
        self._modes = {
            name: path.stat().st_mode & 0o777
            | stat.S_IWUSR  # a program may open its input for writing
            | (stat.S_IXUSR if self._command[0] == _in_job(name) else 0)
            for name, path in sources.items()
        }
        self._keeps_all = checks.one_of("keep", keep, ("best", "all")) == "all"
        self._seconds = math.inf if timeout is None else checks.positive("timeout", timeout)
        self.folder = workspace.new_root(storage.checked_path("folder", folder))
        self._run = ""  # the mark of the driver's run that it serves
        self._used = {name for entry in self._texts.items() for name in texts.names_in(*entry)}

    def __repr__(self) -> str:
        return f"Program({checks.show(self._command)})"

    @property
    def _texts(self) -> dict[str, str]:
        arguments = {f"the argument {text!r}": text for text in self._command[1:]}
        return arguments | {f"the template of {name!r}": t for name, t in self._templates.items()}

    def __call__(self, parameters: Mapping[str, Any] | None = None, /, **named: Any) -> Any:
        """Run the command once, in a new folder.

        Args:
            parameters: A mapping of the parameters by name, such as Optuna's ``trial.params``.
            **named: The parameters as keywords.

        Returns:
            What ``read`` returns.

        Raises:
            ProgramError: The program cannot start or exits with another status than 0, or ``read``
                fails.
            ProgramTimeoutError: The program runs out of time.
            TypeError: ``parameters`` is no mapping.
            ValueError: The command or a template uses a name that is not given, or nothing uses a
                parameter.

        Examples:
            >>> import sys
            >>> from lmcma_plugins import Program
            >>> Program([sys.executable, "-S", "-c", "print({{a}} + {{b}})"])(a=1, b=2)
            3.0
        """
        if not isinstance(parameters, Mapping | None):
            raise TypeError(f"parameters must be given by name, got {checks.show(parameters)}")
        values = {**(parameters or {}), **named}
        texts.check_names(self._texts, values, values)
        command = [self._command[0], *(texts.filled(text, values) for text in self._command[1:])]
        files = {name: texts.filled(text, values) for name, text in self._templates.items()}
        job = current_job()
        folder = workspace.new_job_folder(self.folder, job.number)
        try:
            self._write_inputs(folder, files)
            seconds = min(self._seconds, max(job.seconds * (1 - _EARLY), job.seconds - 1))
            return self._evaluate(command, folder, seconds)
        finally:
            job.outputs[FOLDER] = str(folder)  # last, since the run removes the folder named here

    def _write_inputs(self, folder: Path, files: dict[str, str]) -> None:
        for path in self._links:
            (folder / path.name).symlink_to(path)
        for path in self._copies:
            workspace.copy_into(folder, path)
        for name, text in files.items():
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            path.unlink(missing_ok=True)  # a copy of that name may be read-only
            path.write_bytes(texts.encoded(text))
            if name in self._modes:
                with contextlib.suppress(PermissionError):  # some file systems have no modes
                    path.chmod(self._modes[name])

    def _evaluate(self, command: list[str], folder: Path, seconds: float) -> Any:
        is_cancelled = workspace.cancel_file(self.folder, self._run).exists
        stdout, stderr = launch(command, folder, seconds, is_cancelled)
        try:
            return self._read(ProgramRun(folder, stdout))
        except Exception as error:
            what = f"the result of {Path(command[0]).name} cannot be read: {error!r}"
            raise failure(what, folder, stderr.text) from error


class BoundProgram:
    """This is a program as the ``f`` of one run: it gives the coordinates of x their names."""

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
        vector = np.array(numbers, object) if self.whole else x  # so that integers stay integers
        values: dict[str, Any] = {"x": vector, **dict(zip(self.names, numbers, strict=True))}
        return self.program({name: values[name] for name in self.program._used - {*seed}}, **seed)

    def cancel(self) -> None:
        """Make the workers that the run cannot reach stop their programs."""
        with contextlib.suppress(OSError):  # the result in memory is worth more
            self.program.folder.mkdir(parents=True, exist_ok=True)
            workspace.cancel_file(self.program.folder, self.program._run).touch()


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


def _in_job(name: storage.PathLike) -> str:
    return os.path.join(os.curdir, Path(name))


def _check_distinct(templates: Iterable[str], links: list[Path], copies: list[Path]) -> None:
    """A template may replace a copied file, but through a link it would replace the original."""
    names = Counter(path.name for path in (*links, *{*copies}))
    tops = {Path(name).parts[0] for name in templates}
    for what, paths in (("link", links), ("copy", copies)):
        for path in paths:
            if names[path.name] > 1 or (what == "link" and path.name in tops):
                raise ValueError(
                    f"{what} must not share a name with another input, got {str(path)!r}"
                )


def _checked_command(
    command: Any, templates: dict[str, Path], links: list[Path], copies: list[Path]
) -> list[str]:
    if isinstance(command, (str, os.PathLike)) or not (words := checks.entries("command", command)):
        raise TypeError(
            f"command must be a list of the program and its arguments, got {checks.show(command)}"
        )
    first, *rest = map(str, words)
    filled = {os.path.realpath(path): name for name, path in templates.items()}
    for word in filter(os.path.isabs, rest):
        if (name := filled.get(os.path.realpath(word))) is not None:
            raise ValueError(
                f"command must name the filled file {name!r}, got its template {word!r}"
            )
    return [_program_path(os.path.expanduser(first), templates, links, copies), *rest]


def _program_path(
    first: str, templates: dict[str, Path], links: list[Path], copies: list[Path]
) -> str:
    """Return the job's own filled or copied file if there is one, and else the user's program.

    A bare name stays as it is, so that each worker looks it up again.
    """
    path, found = Path(first), shutil.which(first)
    is_path = bool(os.path.dirname(first))
    for name, source in templates.items():
        is_named = path == Path(name) and (is_path or found is None)
        if is_named or os.path.realpath(found or first) == os.path.realpath(source):
            return _in_job(name)
    if not is_path:
        return first
    inputs = copies if found else copies + links
    if any(path.parts[:1] == (one.name,) and (one.parent / path).exists() for one in inputs):
        return _in_job(path)
    if found is None:
        raise FileNotFoundError(f"command must begin with a program that can be run, got {first!r}")
    return os.path.abspath(found)
