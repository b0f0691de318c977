"""Sharing scenarios out: in this process, among local workers, or through an executor."""

from __future__ import annotations

import contextlib
import itertools
import queue
import sys
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, wait
from typing import TYPE_CHECKING, Any, TypeAlias

import cloudpickle

from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._sweeps.branches import LONGEST
from bioecon_opt._sweeps.hosting import Host, Terms, release, scenario
from bioecon_opt._sweeps.marks import users_own
from bioecon_opt._sweeps.rows import Job, Row, Solver, failed
from bioecon_opt._sweeps.worker import Worker

if TYPE_CHECKING:
    from bioecon_opt._sweeps.scenarios import Key

Rows: TypeAlias = Generator[tuple["Key", Row], None, None]
_Answer: TypeAlias = tuple[Row, Host] | Exception

_GRACE = 10.0  # seconds for certificates and measures, before a worker is taken to hang
_IN_FLIGHT = 256  # the least number of scenarios that an executor is given at a time
# Seconds that an executor's worker waits for another scenario before it ends. A pool's processes cannot be
# addressed, so the wait is about that of starting anew. Dask's can, and the wait is only for a lost client.
_POOL_REST, _DASK_REST = 3.0, 120.0
_TURN = 0.02  # seconds for which a task holds one process of a pool, so that the next goes to another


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
    dask, packed = is_dask(executor), _packed(job)
    terms = Terms(uuid.uuid4().hex, _patience(job), _DASK_REST if dask else _POOL_REST)
    pending: dict[Any, Key] = {}
    hosts: set[Host] = set()
    fault: Exception | None = None
    try:
        for future, answer in _finishing(executor, terms, packed, scenarios, pending):
            if not isinstance(answer, Exception):
                row, host = answer
                hosts.add(host)
            elif type(answer).__name__ == "KilledWorker":
                row = failed("worker died", "Several Dask workers died while they held this scenario.")
            else:
                raise answer
            yield pending.pop(future), row
    except (ModelError, SolveError):
        raise
    except Exception as error:
        fault = error
        raise SolveError(
            f"The executor failed ({type(error).__name__}: {error}). Give one that is open and working. With "
            "store=, the same call carries on from here.",
            "worker died",
        ) from error
    finally:
        with contextlib.suppress(Exception):  # the executor may be what failed
            if dask:
                executor.cancel(list(pending))
                executor.run(release, terms, wait=True, on_error="ignore", callback_timeout=5)
            elif not isinstance(fault, BrokenExecutor):  # that fails its tasks, and trips on a cancelled one
                for future in pending:
                    future.cancel()
        hosts.discard(release(terms))
    if not dask:
        _recall(executor, terms, hosts)


def _finishing(
    executor: Any, terms: Terms, job: bytes, scenarios: Sequence[Key], pending: dict[Any, Key]
) -> Iterator[tuple[Any, _Answer]]:
    """Keep `pending` filled with tasks, and give each with its answer as it ends."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    dask, waiting, width = is_dask(executor), iter(scenarios), _IN_FLIGHT
    options = {"pure": False} if dask else {}
    if dask:
        # As a task's result, the job is sent to each worker once, and made again if it is lost.
        job = executor.submit(bytes, job, **options)
        width = max(width, 4 * sum(executor.nthreads().values()))
    while True:
        try:
            for key in itertools.islice(waiting, width - len(pending)):
                future = executor.submit(scenario, terms, job, key, **options)
                pending[future] = key
                future.add_done_callback(finished.put)
        except Exception:
            yield from _answers(executor, _all_in(finished))  # so that a store keeps them
            raise
        if not pending:
            return
        first = _next(finished, closed=lambda: dask and executor.status == "closed")
        yield from _answers(executor, [first, *_all_in(finished)])


def _answers(executor: Any, futures: list[Any]) -> list[tuple[Any, _Answer]]:
    """Each of the `futures` with its answer, and the errors last."""
    if is_dask(executor):
        with contextlib.suppress(Exception):  # in one journey, unless something is amiss with any of them
            return list(zip(futures, executor.gather(futures), strict=True))
    answers: list[tuple[Any, _Answer]] = []
    for future in futures:
        try:
            answers.append((future, future.result()))
        except Exception as error:
            answers.append((future, error))
    return sorted(answers, key=lambda pair: isinstance(pair[1], Exception))


def _recall(pool: Executor, terms: Terms, hosts: set[Host]) -> None:
    """Send tasks that end the workers until all `hosts` have had one, or their rest has run out anyway."""
    deadline = time.monotonic() + terms.rest
    with contextlib.suppress(Exception):  # all the rows are in, whatever has become of the pool
        while hosts and (left := deadline - time.monotonic()) > 0:
            done, late = wait([pool.submit(release, terms, _TURN) for _ in hosts], left)
            for future in late:
                future.cancel()
            hosts = hosts - {future.result() for future in done}


def _all_in(finished: queue.SimpleQueue[Any]) -> list[Any]:
    return [finished.get() for _ in range(finished.qsize())]


def _next(finished: queue.SimpleQueue[Any], closed: Callable[[], bool] = lambda: False) -> Any:
    while not closed():
        with contextlib.suppress(queue.Empty):  # on Windows, Ctrl-C cannot break into an endless wait
            return finished.get(timeout=0.5)
    raise ConnectionError("the client is closed")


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
