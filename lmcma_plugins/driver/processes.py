"""A worker process behind a pipe.

A pool executor fails every job when one process dies, and its queues leave workers idle between
short jobs. Loky starts the process, so the user's script needs no ``__main__`` guard.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import threading
import time
import traceback
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np

from ..core.types import Array

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class WorkerDiedError(BrokenExecutor):
    pass


class _RemoteTraceback(Exception):
    pass


class Worker:
    """Calls the pickled objective in a process of its own, and replaces that if it dies."""

    def __init__(self, payload: bytes, threads: int) -> None:
        self.payload = payload
        self.environment = {name: os.environ.get(name, str(threads)) for name in _THREAD_LIMITS}
        self.lock = threading.Lock()
        self.closed = False
        self._start()

    def _start(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(
            target=_serve, args=(far_end, os.getpid()), env=self.environment
        )
        self.process.start()
        far_end.close()
        self.briefed = self.busy = False

    def __call__(self, x: Array) -> Any:
        with self.lock:
            self.busy = True
        try:
            if not self.briefed:
                self.pipe.send_bytes(self.payload)
                self.briefed = True
            self.pipe.send_bytes(x.tobytes())
            reply = self.pipe.recv_bytes()
        except (EOFError, OSError):
            raise self._replace() from None
        self.busy = False
        value, trace = pickle.loads(reply)
        if trace is not None:
            raise value from _RemoteTraceback(f"\n{trace}")
        return value

    def _replace(self) -> WorkerDiedError:
        with self.lock:
            self.pipe.close()
            self.process.join(5)
            self.process.terminate()  # in case it only closed the pipe
            error = WorkerDiedError(f"a worker process died with exit code {self.process.exitcode}")
            if not self.closed:
                self._start()
        return error

    def dismiss(self) -> None:
        """Let an idle process exit by itself, which flushes what the objective has written."""
        with self.lock:
            self.closed = True
            if not self.busy:
                self.pipe.close()

    def reap(self, deadline: float) -> None:
        from loky.backend.utils import kill_process_tree

        with self.lock:
            self.process.join(0 if self.busy else max(0.0, deadline - time.monotonic()))
            if self.process.is_alive():
                kill_process_tree(self.process)


def _serve(pipe: Any, parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    if os.name == "posix":
        threading.Thread(target=_exit_with, args=(parent,), daemon=True).start()
        # A child of the objective that held the pipe open would hide this process's death.
        os.set_inheritable(pipe.fileno(), False)
        os.register_at_fork(after_in_child=pipe.close)
    with contextlib.suppress(EOFError, OSError):
        payload, f = pipe.recv_bytes(), None
        while True:
            x = np.frombuffer(pipe.recv_bytes()).copy()
            try:
                if f is None:  # loaded here, so that a failure reaches the caller with its cause
                    f = pickle.loads(payload)
                reply = pickle.dumps((f(x), None))
            except Exception as error:
                reply = _pickled_error(error)
            pipe.send_bytes(reply)


def _pickled_error(error: Exception) -> bytes:
    import cloudpickle

    trace = traceback.format_exc()
    try:
        reply: bytes = cloudpickle.dumps((error, trace))
        pickle.loads(reply)
    except Exception:  # its class or its arguments do not survive the trip
        return pickle.dumps((RuntimeError(repr(error)), trace))
    return reply


def _exit_with(parent: int) -> None:
    """A parent that is killed outright cannot stop its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
