"""What runs in an executor's processes: tasks, and the workers that are kept between them."""

from __future__ import annotations

import contextlib
import os
import socket
import threading
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

from bioecon_opt._sweeps.rows import Row
from bioecon_opt._sweeps.worker import Worker

if TYPE_CHECKING:
    from bioecon_opt._sweeps.scenarios import Key

Host: TypeAlias = tuple[str, int]  # a process, by its machine and its number


@dataclass(frozen=True)
class Terms:
    """One sweep's terms for its workers: the seconds that each may take, and may wait for more work."""

    token: str
    patience: float | None
    rest: float


_HIRED: dict[Worker, Terms] = {}
# Whichever thread takes a worker out of this has it to itself.
_RESTING: dict[Worker, threading.Timer] = {}


def scenario(terms: Terms, job: bytes, key: Key) -> tuple[Row, Host]:
    """An executor's task. A child does the solving, so that a crash or a hang costs the executor nothing."""
    worker = _engaged(terms, job)
    try:
        row = worker.row(key)
    except BaseException:  # after Ctrl-C the child is still at work, and its next answer would be this one
        _dismiss(worker)
        raise
    _RESTING[worker] = timer = threading.Timer(terms.rest, _retire, [worker])
    timer.daemon = True
    timer.start()
    return row, _host()


def release(terms: Terms, pause: float = 0.0) -> Host:
    """End this process's workers for a sweep. A `pause` leaves the next such task to another process."""
    for worker in _crew(terms):
        _dismiss(worker)
    time.sleep(pause)
    return _host()


def _host() -> Host:
    return socket.gethostname(), os.getpid()


def _crew(terms: Terms) -> list[Worker]:
    return [worker for worker, own in _HIRED.copy().items() if own == terms]


def _engaged(terms: Terms, job: bytes) -> Worker:
    for worker in _crew(terms):
        if _woken(worker):
            return worker
    _HIRED[worker := Worker(job, terms.patience)] = terms
    return worker


def _woken(worker: Worker) -> bool:
    """Take `worker` from its rest, and say whether it was resting."""
    with contextlib.suppress(KeyError):
        _RESTING.pop(worker).cancel()
        return True
    return False


def _retire(worker: Worker) -> None:
    if _woken(worker):
        _dismiss(worker)


def _dismiss(worker: Worker) -> None:
    _woken(worker)
    worker.dismiss()
    _HIRED.pop(worker, None)
