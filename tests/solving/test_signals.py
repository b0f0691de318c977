"""What a signal handler raises reaches the caller as itself, wherever in a solve it strikes."""

import contextlib
import faulthandler
import math
import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
import time

import psutil
import pyomo.environ as pyo
import pytest

import bioecon_opt as bo
from bioecon_solvers import Program

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has none of these signals")


class Own(Exception):
    pass


# Each is a kind that some `except` clause of a solve or a sweep catches, or one that none should.
KINDS = (TimeoutError, Own, ValueError, RuntimeError, KeyError, SystemExit, KeyboardInterrupt)


def ring():
    signal.raise_signal(signal.SIGUSR1)


def handlers():
    return [signal.getsignal(number) for number in signal.valid_signals()]


@contextlib.contextmanager
def handling(handler):
    before = signal.signal(signal.SIGUSR1, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGUSR1, before)


@contextlib.contextmanager
def arriving(kind):
    """The block must end in the very exception that the handler raises, and leave all handlers alone."""
    error = kind("from the handler")

    def handler(number, frame):
        raise error

    with handling(handler):
        before = handlers()
        with pytest.raises(kind) as caught:
            yield
        assert caught.value is error
        assert handlers() == before


def ring_in(monkeypatch, target, action=ring):
    """Ring at the first call of `target`. The list that is returned has an entry for each call."""
    owner, _, name = target.rpartition(".")
    original, calls = getattr(pkgutil.resolve_name(owner), name), []

    def rung(*args, **options):
        calls.append(None)
        if len(calls) == 1:
            action()
        return original(*args, **options)

    monkeypatch.setattr(target, rung)
    return calls


def regulator():
    m = bo.Problem("regulator", horizon=1)
    a, x, u = m.parameter("a", 1), m.state("x", 1), m.control("u", lower=-5, upper=5)
    m.rate(x, u)
    m.minimize(u**2 + a * x**2)
    return m


def valley():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=-1.2), pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=100 * (m.y - m.x**2) ** 2 + (1 - m.x) ** 2)
    return m


@pytest.mark.parametrize("kind", KINDS)
def test_ipopt_stops_at_once_and_the_plugin_works_afterwards(kind, monkeypatch, capfd):
    m, solver = valley(), pyo.SolverFactory("bioecon_ipopt")
    iterations = ring_in(monkeypatch, "bioecon_solvers._ipopt._Watch.eval_buffer")
    with arriving(kind):
        solver.solve(m, timelimit=600)
    assert (len(iterations), m.x.value) == (1, -1.2)
    solver.solve(m)
    assert m.x.value == pytest.approx(1)
    assert capfd.readouterr() == ("", "")


PLACES = (
    "pyomo.core.base.constraint.Constraint.construct",
    "bioecon_solvers._translate.Translation._term",
    "casadi.Sparsity.__init__",
    "casadi.nlpsol",
    "bioecon_solvers._ipopt._Watch.eval_buffer",
    "bioecon_opt._solve.exact.finish",
    "bioecon_opt._solve.driver.climb",
)


@pytest.mark.parametrize(("place", "kind"), list(zip(PLACES, KINDS, strict=True)))
def test_a_solve_is_left_wherever_it_is_struck(place, kind, monkeypatch, caplog):
    m = regulator()
    ring_in(monkeypatch, place)
    runs = ring_in(monkeypatch, "bioecon_solvers._program.Program.solve", lambda: None)
    with arriving(kind):
        m.solve(time_limit=600)
    assert len(runs) <= 1 or "finish" in place
    assert "ERROR" not in caplog.text
    assert m.solve().value == pytest.approx(math.tanh(1))


@pytest.mark.parametrize("place", ["bioecon_opt._solve.exact.finish", "bioecon_opt._sweeps.rows.take"])
def test_a_sweep_does_not_take_it_for_a_failed_row(place, monkeypatch, tmp_path):
    m, options = regulator(), {"store": tmp_path / "rows", "measures": {"one": lambda s: 1.0}}
    ring_in(monkeypatch, place)
    with arriving(ValueError):
        bo.sweep(m, {"a": [1, 4]}, **options)
    table = bo.sweep(m, {"a": [1, 4]}, **options)
    assert [*table["value"], *table["one"]] == pytest.approx([math.tanh(1), 2 * math.tanh(2), 1, 1])


def test_an_exception_that_foreign_code_swallows_still_ends_feedback(monkeypatch):
    def swallow():
        with contextlib.suppress(BaseException):
            ring()

    scores = ring_in(monkeypatch, "bioecon_opt._feedback.stages.Stage.score", swallow)
    with arriving(RuntimeError):
        regulator().feedback({"x": (0, 1)})
    assert len(scores) == 1


def test_an_import_is_finished_first_and_nothing_more(monkeypatch, tmp_path):
    (tmp_path / "struck.py").write_text(
        "import signal\nsignal.raise_signal(signal.SIGUSR1)\nwhole = True\n", encoding="utf-8"
    )
    monkeypatch.syspath_prepend(tmp_path)
    went_on = []
    ring_in(monkeypatch, "bioecon_opt._solver.solve", lambda: (__import__("struck"), went_on.append(None)))
    with arriving(Own):
        regulator().solve()
    assert sys.modules.pop("struck").whole
    assert (went_on, sys.getprofile()) == ([], None)


@pytest.mark.parametrize("kind", [TimeoutError, SystemExit])
def test_an_executable_and_its_children_are_killed(kind, tmp_path):
    script, pids = tmp_path / "ipopt", tmp_path / "pids"
    script.write_text(
        f'#!/bin/sh\nsleep 600 &\necho $$ $! > "{pids}"\nkill -USR1 {os.getpid()}\nwait\n', encoding="utf-8"
    )
    script.chmod(0o755)
    with arriving(kind):
        regulator().solve(solver=str(script))
    shell, sleeper = map(int, pids.read_text(encoding="utf-8").split())
    assert not psutil.pid_exists(shell)
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(sleeper)
        for _ in range(1000):
            if process.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.01)
        process.kill()
        pytest.fail("The executable's child lives on.")


def test_it_ends_the_wait_for_a_turn_and_spares_the_thread_that_has_it():
    m, taken, finished, results = valley(), threading.Event(), threading.Event(), []

    def other():
        program = Program(m, poll=lambda: (taken.set(), finished.wait(60)))
        results.append(program.solve(program.read()).status)

    thread = threading.Thread(target=other)
    thread.start()
    taken.wait(60)
    with arriving(Own):
        Program(m, poll=ring)
    assert not results
    finished.set()
    thread.join()
    assert results == ["Solve_Succeeded"]


def test_a_handler_that_returns_runs_at_once_and_its_successor_is_heard_and_kept(monkeypatch):
    def second(number, frame):
        raise Own

    def twice():
        ring()
        ring()

    ring_in(monkeypatch, "bioecon_solvers._ipopt._Watch.eval_buffer", twice)
    with handling(lambda number, frame: signal.signal(number, second)):
        with pytest.raises(Own):
            pyo.SolverFactory("bioecon_ipopt").solve(valley())
        assert signal.getsignal(signal.SIGUSR1) is second


def test_a_hook_in_c_stays_in_place(tmp_path):
    with handling(lambda *_: None), (tmp_path / "dump").open("wb") as file:
        faulthandler.register(signal.SIGUSR1, file, chain=True)
        try:
            Program(valley())
            ring()
        finally:
            faulthandler.unregister(signal.SIGUSR1)
    assert b"in ring" in (tmp_path / "dump").read_bytes()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_during_a_solve_has_the_hosts_handlers(monkeypatch):
    before = handlers()
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(handlers() != before))
    ring_in(monkeypatch, "bioecon_solvers._model.translate", child.start)
    Program(valley())
    child.join()
    assert child.exitcode == 0
