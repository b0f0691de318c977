"""A child process that solves scenarios, and the handle that its parent holds.

The child is a fresh interpreter on every platform. It does not run the user's script again, as a spawned
`multiprocessing` child does; a Dask worker, which is a daemon, may start one; and it can be killed and
replaced without disturbing the others. Only this pair of processes sees the pickles on its pipes.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING, Any

from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._sweeps.rows import Row, Solver, failed

if TYPE_CHECKING:
    from bioecon_opt._sweeps.scenarios import Key

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# The replies get the pipe to themselves, before anything can print to it.
_OPENING = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
replies = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
from bioecon_opt._sweeps.worker import serve
serve(replies)
"""
_START_SECONDS = 600.0
_LOST = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Worker:
    """Solves one scenario at a time in a child, which is killed if one takes over `patience` seconds."""

    def __init__(self, job: bytes, patience: float | None) -> None:
        self._job, self._patience = job, patience
        self._child: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._dismissed = False

    def row(self, key: Key, coming: Sequence[Key] = ()) -> Row:
        """The scenario's row. If the child dies on it, a new one tries once more."""
        for _ in range(2):
            child = self._ready()
            try:
                with _killing(child, self._patience) as overdue:
                    row: Row | None = _ask(child, (key, coming))
                while row is None:  # The child has done one piece of the work, and starts on another.
                    with _killing(child, self._patience) as overdue:
                        row = _reply(child)
            except _LOST:
                code = _end(child)
            else:
                return row
            if overdue.is_set():
                return failed("time limit", f"Its worker was stopped after {self._patience:g} seconds.")
        return failed(
            "worker died",
            f"Two workers died on this scenario, the last with exit code {code}. Is memory short?",
        )

    def dismiss(self) -> None:
        """End the child for good. Any thread may call this."""
        with self._lock:
            self._dismissed = True
            if self._child is not None:
                _end(self._child)

    def _ready(self) -> subprocess.Popen[bytes]:
        if self._child is not None and self._child.poll() is None:
            return self._child
        for _ in range(3):
            child = self._started()
            try:
                with _killing(child, _START_SECONDS):
                    complaint = _ask(child, self._job)
            except _LOST:
                code = _end(child)
                continue
            if complaint is None:
                return child
            _end(child)
            raise ModelError(
                f"A worker could not load the problem and its measures ({complaint}). Whatever they import "
                "must be installed where the workers run."
            )
        raise SolveError(f"A worker would not start: it ended with exit code {code}.", "worker died")

    def _started(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._dismissed:
                raise SolveError("The sweep was stopped.", "worker died")
            if self._child is not None:
                _end(self._child)
            try:
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-c", _OPENING, *map(str, sys.path)],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL if sys.__stderr__ is None else None,
                    env=os.environ | _ONE_THREAD,
                    start_new_session=True,  # Ctrl-C is for the parent to act on
                )
            except OSError as error:
                raise SolveError(f"A worker would not start: {error}. Use fewer.", "worker died") from None
            return self._child


def _ask(child: subprocess.Popen[bytes], request: Any) -> Any:
    assert child.stdin is not None
    child.stdin.write(pickle.dumps(request))
    child.stdin.flush()
    return _reply(child)


def _reply(child: subprocess.Popen[bytes]) -> Any:
    assert child.stdout is not None
    return pickle.load(child.stdout)


def _end(child: subprocess.Popen[bytes]) -> int:
    child.kill()
    code = child.wait()
    for pipe in (child.stdin, child.stdout):
        with contextlib.suppress(OSError):
            assert pipe is not None
            pipe.close()
    return code


@contextlib.contextmanager
def _killing(child: subprocess.Popen[bytes], seconds: float | None) -> Iterator[threading.Event]:
    """Kill `child` if the block takes over `seconds`, and set the event if so."""
    overdue = threading.Event()
    if seconds is None:
        yield overdue
        return

    def kill() -> None:
        overdue.set()
        child.kill()

    timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), kill)
    timer.daemon = True
    timer.start()
    try:
        yield overdue
    finally:
        timer.cancel()
        timer.join()
        if overdue.is_set():
            child.wait()


def serve(replies: IO[bytes]) -> None:
    """The child's life: a job, and then scenarios until the parent goes."""
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    source = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        with contextlib.suppress(*_LOST):
            while True:
                requests.put(pickle.load(source))
        os._exit(0)  # even in mid-solve, so that a killed sweep leaves nothing running

    def reply(answer: Any) -> None:
        sys.stdout.flush()
        replies.write(pickle.dumps(answer))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    with contextlib.suppress(BrokenPipeError):
        try:
            solver = Solver(pickle.loads(requests.get()), lambda: reply(None))
        except Exception as error:
            reply(f"{type(error).__name__}: {error}")
        else:
            reply(None)
            while True:
                key, solver.coming = requests.get()
                reply(solver.row(key))
    os._exit(0)
