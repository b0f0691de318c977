"""Threads that share a solver or a program, and the polls that let a caller end a long translation."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from bioecon_solvers import Program, _printing, turn


def cake(size, slices=40):
    m = pyo.ConcreteModel()
    m.size = pyo.Param(initialize=size, mutable=True)
    m.c = pyo.Var(range(slices), initialize=1, bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.c.values()) - m.size == 0)
    m.utility = pyo.Objective(expr=sum(map(pyo.log, m.c.values())), sense=pyo.maximize)
    return m


def _stress():
    program, solver, shared = Program(cake(1)), pyo.SolverFactory("bioecon_ipopt"), cake(1)
    inputs, before = program.read(), (sys.stdout, sys.getrecursionlimit())

    def work(size):
        result = program.solve(
            replace(inputs, parameters=np.array([size], float)), {"max_iter": 99 + size % 5}
        )
        own = cake(size)
        solver.solve(own)
        sys.stdout.write(".")
        with turn():
            shared.size = size
            solver.solve(shared)
            return result.x[0], own.c[0].value, shared.c[0].value

    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(4) as pool:
        found = np.array(list(pool.map(work, range(1, 25))))
    assert np.allclose(found.T, np.arange(1, 25) / 40, rtol=1e-6)
    assert (sys.stdout, sys.getrecursionlimit()) == before


def test_threads_share_a_program_and_a_solver():
    """In a process of its own, so that a crash of the interpreter is only a failure."""
    run = subprocess.run([sys.executable, __file__], capture_output=True, text=True, timeout=600)
    assert (run.returncode, run.stdout, run.stderr) == (0, "." * 24, "")


def test_catching_ipopts_words_loses_none_of_another_thread(capsys):
    with ThreadPoolExecutor(1) as pool, _printing.listening() as said:
        print("ours")
        pool.submit(print, "theirs").result()
    assert (said.getvalue(), capsys.readouterr().out) == ("ours\n", "theirs\n")


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_the_wait_for_a_turn():
    taken, finished = threading.Event(), threading.Event()

    def hold():
        with turn():
            taken.set()
            finished.wait(60)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        try:
            taken.wait(60)
            with pytest.raises(KeyboardInterrupt):
                Program(cake(1), poll=lambda: os.kill(os.getpid(), signal.SIGINT))
        finally:
            finished.set()
            signal.signal(signal.SIGINT, before)
    program = Program(cake(1))
    assert program.solve(program.read()).status == "Solve_Succeeded"


def test_a_long_sum_is_polled_in_proportion_to_its_length():
    def polls(slices):
        calls = []
        Program(cake(1, slices), poll=lambda: calls.append(None))
        return len(calls)

    assert polls(10) < 30
    assert 10 < polls(3000) - polls(10) < 100


def test_ipopt_does_not_start_once_the_time_is_up():
    program = Program(cake(1))
    result = program.solve(program.read(), time_limit=0)
    assert (result.status, result.iterations) == ("Maximum_WallTime_Exceeded", 0)
    assert (result.x == 1).all()


if __name__ == "__main__":
    _stress()
