"""The objective is pickled for a worker process, which loads it and serves jobs from a pipe."""

from __future__ import annotations

import contextlib
import gc
import io
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from importlib.machinery import ModuleSpec
from types import FunctionType
from typing import Any

from ...core import checks
from ...program import children
from ..problem.objective import Objective
from . import entry, streams

INTERRUPTED = "interrupted"  # in place of a traceback
_importing_script = False


def portable(f: Objective) -> Objective:
    import cloudpickle

    cloudpickle.register_pickle_by_value(entry)
    return entry.Entry(f)


def pickled(f: Objective, by_name: bool = False) -> bytes:
    """Pickle ``f`` by value. If that fails, ``by_name`` allows a reference to the script."""
    import cloudpickle

    try:
        payload: bytes = cloudpickle.dumps(f)
    except Exception as error:
        if by_name and script():
            with contextlib.suppress(Exception):
                return pickle.dumps(f)
        raise TypeError(
            f"f must pickle to run in another process, got {checks.show(f)}: {error}"
        ) from error
    return payload


def script() -> dict[str, Any]:
    """Return how another process imports ``__main__``, as `multiprocessing.spawn` takes it."""
    if _importing_script:
        raise RuntimeError(
            "f uses a part of the script that pickles by name, so each worker imports the script: "
            'call minimize under `if __name__ == "__main__":`'
        )
    main = sys.modules["__main__"]
    if name := getattr(getattr(main, "__spec__", None), "name", None):
        return {"init_main_from_name": name, "sys_argv": sys.argv}
    path = getattr(main, "__file__", "")
    is_file = os.path.isfile(path)
    return {"init_main_from_path": os.path.abspath(path), "sys_argv": sys.argv} if is_file else {}


class _Unpickler(pickle.Unpickler):
    """This unpickler imports the script only if it must, so that most scripts need no guard."""

    def __init__(self, payload: bytes, its_script: dict[str, Any]) -> None:
        super().__init__(io.BytesIO(payload))
        self.script = its_script

    def find_class(self, module: str, name: str) -> Any:
        global _importing_script
        if module == "__main__" and self.script:
            from multiprocessing import spawn

            _importing_script = True
            try:
                spawn.prepare(self.script)
            finally:
                _importing_script, self.script = False, {}
        return super().find_class(module, name)


def _load(payload: bytes, its_script: dict[str, Any], stream: int) -> Objective:
    """Unpickle the objective, and give it its own random streams and what its own pools need."""
    f: Objective = _Unpickler(payload, its_script).load()
    things, main = gc.get_objects(), sys.modules["__main__"]
    if stream:  # the first goes on as the parent's would
        streams.split(filter(streams.is_generator, things), stream)
    # A pool pickles the script's functions by name. Its forks find them here, and a spawned
    # process imports the script.
    for thing in things:
        is_named = type(thing) is FunctionType or issubclass(type(thing), type)
        if is_named and getattr(thing, "__module__", None) == "__main__":
            vars(main).setdefault(thing.__qualname__, thing)
    name = its_script.get("init_main_from_name")
    main.__spec__ = name and ModuleSpec(name, None)
    main.__file__ = its_script.get("init_main_from_path")
    return f


def serve(pipe: Any, parent: int, stream: int, start_method: str | None) -> None:
    import multiprocessing

    multiprocessing.set_start_method(start_method, force=True)  # for the objective's own pools
    # The parent handles Ctrl-C. Unlike SIG_IGN, a handler does not pass to child programs.
    interrupts: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: interrupts.append(number))
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
        # A child of the objective that held the pipe open would hide this process's death.
        os.set_inheritable(pipe.fileno(), False)
        os.register_at_fork(after_in_child=pipe.close)
        os.register_at_fork(
            after_in_child=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
        )
    with contextlib.suppress(EOFError, OSError):
        payload, its_script, f = pipe.recv_bytes(), pipe.recv(), None
        with contextlib.suppress(Exception):
            f = _load(payload, its_script, stream)
        pipe.send(True)
        while True:
            task = pickle.loads(pipe.recv_bytes())
            interrupts.clear()
            try:
                if f is None:  # again, so that the failure reaches the caller with its cause
                    f = _load(payload, its_script, stream)
                reply = pickle.dumps((f(task), None))
            except BaseException as error:
                reply = _pickled_error(error)
            # Ctrl-C has also reached the objective's programs, so its result means nothing.
            pipe.send_bytes(pickle.dumps((None, INTERRUPTED)) if interrupts else reply)
    _end_if_orphaned(parent)


def _pickled_error(error: BaseException) -> bytes:
    import cloudpickle

    trace = traceback.format_exc()
    try:
        reply: bytes = cloudpickle.dumps((error, trace))
        pickle.loads(reply)
    except Exception:  # its class or its arguments do not survive the trip
        return pickle.dumps((RuntimeError(repr(error)), trace))
    return reply


def _exit_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers."""
    while True:
        time.sleep(0.5)
        _end_if_orphaned(parent)


def _end_if_orphaned(parent: int) -> None:
    if os.name == "posix" and os.getppid() != parent:
        children.kill_trees(children.children_of(os.getpid()))
        os._exit(1)
