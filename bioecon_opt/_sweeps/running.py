"""Sharing scenarios out: in this process, among local workers, or through an executor."""

from __future__ import annotations

import contextlib
import itertools
import queue
import sys
import threading
import uuid
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle

from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._sweeps.branches import LONGEST
from bioecon_opt._sweeps.marks import users_own
from bioecon_opt._sweeps.rows import Job, Row, Solver, failed
from bioecon_opt._sweeps.worker import Worker

if TYPE_CHECKING:
    from bioecon_opt._sweeps.scenarios import Key

Rows: TypeAlias = Generator[tuple["Key", Row], None, None]

_GRACE = 10.0  # seconds for certificates and measures, before a worker is taken to hang
_IN_FLIGHT = 256  # the least number of scenarios that an executor is given at a time


def is_dask(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def require_executor(executor: Any) -> None:
    if not (is_dask(executor) or isinstance(executor, Executor)):
        raise ModelError(
            "executor must be a Dask client, as in distributed.Client(address), or a concurrent.futures "
            f"executor, but got {executor!r:.80}."
        )


def here(job: Job, scenarios: Sequence[Key]) -> Rows:
    solver = Solver(job)
    for k, key in enumerate(scenarios):
        solver.coming = scenarios[k + 1 : k + LONGEST]
        yield key, solver.row(key)


def locally(job: Job, scenarios: Sequence[Key], count: int) -> Rows:
    """Each worker takes a run of neighbours, and when that is done, half of the longest run left."""
    packed, count = _packed(job), min(count, len(scenarios))
    workers = [Worker(packed, _patience(job)) for _ in range(count)]
    cuts = [len(scenarios) * k // count for k in range(count + 1)]
    runs = [deque(scenarios[a:b]) for a, b in itertools.pairwise(cuts)]
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    lock = threading.Lock()

    def following(run: deque[Key]) -> list[Key]:
        with lock:
            if not run:
                longest = max(runs, key=len)
                run.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
            return [run.popleft(), *itertools.islice(run, LONGEST - 1)] if run else []

    def drive(worker: Worker, run: deque[Key]) -> None:
        try:
            while keys := following(run):
                finished.put((keys[0], worker.row(keys[0], keys[1:])))
        except Exception as error:
            finished.put(error)
        finally:
            worker.dismiss()

    try:
        for pair in zip(workers, runs, strict=True):
            threading.Thread(target=drive, args=pair, daemon=True).start()
        for _ in scenarios:
            result = _next(finished)
            if isinstance(result, Exception):
                raise result
            yield result
    finally:
        for worker in workers:
            worker.dismiss()


def through(job: Job, scenarios: Sequence[Key], executor: Any) -> Rows:
    """One task for each scenario, so that a lost machine loses no finished one."""
    dask, token, packed = is_dask(executor), uuid.uuid4().hex, _packed(job)
    options: dict[str, Any] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending: dict[Any, Key] = {}
    waiting, shared, width = iter(scenarios), packed, _IN_FLIGHT
    try:
        if dask:
            # As a task's result, the job is sent to each worker once, and made again if it is lost.
            shared, options = executor.submit(bytes, packed, pure=False), {"pure": False}
            width = max(width, 4 * sum(executor.nthreads().values()))
        while True:
            for key in itertools.islice(waiting, width - len(pending)):
                future = executor.submit(scenario, token, shared, _patience(job), key, **options)
                pending[future] = key
                future.add_done_callback(finished.put)
            if not pending:
                return
            done = [_next(finished)]
            done += [finished.get() for _ in range(finished.qsize())]
            fetched = _fetched(executor, done) if dask else {}
            for future in done:
                yield pending.pop(future), fetched.get(future) or _result(future)
    finally:
        with contextlib.suppress(Exception):  # the executor may be what failed
            if dask:
                executor.cancel(list(pending))
                executor.run(release, token, wait=True, on_error="ignore", callback_timeout=5)
            else:
                for future in pending:
                    future.cancel()
        release(token)


def _fetched(client: Any, futures: list[Any]) -> dict[Any, Row]:
    """The rows in one journey, unless something is amiss with any of them."""
    try:
        return dict(zip(futures, client.gather(futures), strict=True))
    except Exception:
        return {}


def _result(future: Any) -> Row:
    try:
        row: Row = future.result()
    except (ModelError, SolveError):
        raise
    except Exception as error:
        if type(error).__name__ == "KilledWorker":
            return failed("worker died", "Several Dask workers died while they held this scenario.")
        raise SolveError(
            f"The executor failed ({type(error).__name__}: {error}). With store=, the same call carries on "
            "from here.",
            "worker died",
        ) from error
    return row


# The workers that an executor's process has started, by sweep: all of them, and those at rest.
_HIRED: dict[str, tuple[list[Worker], list[Worker]]] = {}


def scenario(token: str, job: bytes, patience: float | None, key: Key) -> Row:
    """An executor's task. A child does the solving, so that a crash or a hang costs the executor nothing."""
    hired, resting = _HIRED.setdefault(token, ([], []))
    try:
        worker = resting.pop()
    except IndexError:
        hired.append(worker := Worker(job, patience))
    try:
        return worker.row(key)
    finally:
        resting.append(worker)


def release(token: str) -> None:
    for worker in _HIRED.pop(token, ([], []))[0]:
        worker.dismiss()


def _next(finished: queue.SimpleQueue[Any]) -> Any:
    while True:
        with contextlib.suppress(queue.Empty):  # on Windows, Ctrl-C cannot break into an endless wait
            return finished.get(timeout=0.5)


def _patience(job: Job) -> float | None:
    """The limit applies once to the start from a neighbour and once to the full search."""
    return None if job.time_limit is None else 2 * job.time_limit + _GRACE


def _packed(job: Job) -> bytes:
    """The job, with the code of the user's measures, whose files the workers may not have."""
    homes = {getattr(getattr(m, "func", m), "__module__", None) for m in job.measures.values()}
    homes -= cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in homes if name in sys.modules and users_own(name)]
    with contextlib.ExitStack() as stack, contextlib.suppress(Exception):
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(job))
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise ModelError(
            f"A measure cannot be sent to the workers ({error}). Keep open files, locks and connections out "
            "of it, or leave out workers= and executor=."
        ) from error
