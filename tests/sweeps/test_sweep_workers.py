"""Local workers: from scripts and notebooks, and when they die or hang."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import nbclient
import nbformat
import psutil
import pytest

import bioecon_opt as bo
from bioecon_opt._sweeps import hosting, running

CAKE = """
import bioecon_opt as bo
m = bo.Problem("cake", time="discrete", horizon=4, discount=0.1)
a = m.parameter("a", 1)
x, c = m.state("x", 10, lower=0), m.control("c", lower=0)
m.next(x, x - c)
m.maximize(a * bo.log(c))
"""


def gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_that_die_or_hang_cost_no_other_row(cake, cake_value, tmp_path, monkeypatch):
    def trouble(s):
        x = s.values["x"]
        if x == 2 and not (tmp_path / "once").exists():
            (tmp_path / "once").touch()
            os._exit(1)
        if x == 4:
            os._exit(7)
        if x == 8:
            time.sleep(1000)
        print("noise on the worker's standard output")
        return f"{os.getpid()} {os.environ['OPENBLAS_NUM_THREADS']}"

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    monkeypatch.setattr(running, "_patience", lambda job: 8.0)
    table = bo.sweep(cake, {"x": range(1, 11)}, workers=2, measures={"who": trouble}).set_index("x")
    assert table["status"][[4, 8]].tolist() == ["worker died", "time limit"]
    assert "exit code 7" in table["message"][4] and table["value"][[4, 8]].isna().all()
    rest = table.drop([4, 8])
    assert rest["value"].tolist() == pytest.approx(cake_value(rest.index))
    for pid, threads in rest["who"].str.split():
        assert gone(int(pid)) and threads == "1"


def test_any_executor_will_do(cake, cake_value):
    with ThreadPoolExecutor(2) as pool:
        table = bo.sweep(cake, {"x": range(1, 9)}, executor=pool, measures={"pid": lambda s: os.getpid()})
    assert table["value"].tolist() == pytest.approx(cake_value(range(1, 9)))
    assert table["pid"].nunique() <= 2 and all(gone(int(pid)) for pid in table["pid"])


@pytest.fixture
def pool():
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("A spawned pool is slow to start.")
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        yield pool


def test_a_pool_of_processes_is_left_with_no_workers(pool, cake, cake_value, monkeypatch):
    monkeypatch.setattr(running, "_POOL_REST", 600.0)
    table = bo.sweep(cake, {"x": range(1, 7)}, executor=pool, measures={"pid": lambda s: os.getpid()})
    assert table["value"].tolist() == pytest.approx(cake_value(range(1, 7)))
    assert table["pid"].nunique() <= 2 and not any(psutil.pid_exists(int(pid)) for pid in table["pid"])


class Idle:
    """A worker with no child."""

    def __init__(self, *_):
        self.dismissed = False

    def row(self, key):
        if key == "interrupted":
            raise KeyboardInterrupt
        return self

    def dismiss(self):
        self.dismissed = True


def test_a_worker_ends_by_itself_if_its_sweep_is_cut_short(monkeypatch, eventually):
    monkeypatch.setattr(hosting, "Worker", Idle)
    forgotten, _ = hosting.scenario(hosting.Terms("brief", None, 0.01), b"", ())
    eventually(lambda: forgotten.dismissed and not hosting._HIRED)
    terms = hosting.Terms("long", None, 600.0)
    kept, _ = hosting.scenario(terms, b"", ())
    assert hosting.scenario(terms, b"", ())[0] is kept and not kept.dismissed
    with pytest.raises(KeyboardInterrupt):
        hosting.scenario(terms, b"", "interrupted")
    assert kept.dismissed and not hosting._HIRED and not hosting._RESTING


@pytest.mark.parametrize("count", [1, 600])
def test_a_broken_or_closed_pool_is_explained(pool, cake, count):
    assert pool.submit(os._exit, 1).exception()
    with pytest.raises(bo.SolveError, match=r"executor failed \(BrokenProcessPool.*store="):
        bo.sweep(cake, {"x": range(1, count + 1)}, executor=pool)
    (threads := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(bo.SolveError, match=r"executor failed .*shutdown"):
        bo.sweep(cake, {"x": range(1, count + 1)}, executor=threads)


def test_the_rows_that_an_executor_finished_before_it_closed_are_kept(cake, tmp_path):
    class Closing(Executor):
        left = 300

        def submit(self, *_):
            if not self.left:
                raise RuntimeError("closed")
            self.left -= 1
            (future := Future()).set_result(({"status": "infeasible", "message": ""}, ("here", 1)))
            return future

    with pytest.raises(bo.SolveError, match=r"executor failed .*closed"):
        bo.sweep(cake, {"x": range(1, 601)}, executor=Closing(), store=tmp_path / "s")
    assert (tmp_path / "s").read_bytes().count(b"\n") == 301


def test_a_measure_that_cannot_travel_is_refused(cake):
    lock = threading.Lock()
    with pytest.raises(bo.ModelError, match="cannot be sent to the workers"):
        bo.sweep(cake, {"x": [1]}, workers=1, measures={"locked": lambda s: lock.locked()})


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT"])
def test_a_stopped_script_resumes_and_leaves_nothing_running(blow, cake, cake_value, tmp_path, eventually):
    # The script has no __main__ guard, and asks for spawn.
    (tmp_path / "study.py").write_text(
        f"""{CAKE}
import multiprocessing, os, signal, time
multiprocessing.set_start_method("spawn")
signal.signal(signal.SIGINT, signal.default_int_handler)

def who(s):
    while s.values["x"] in (3, 4, 7, 8) and not os.path.exists("go"):
        time.sleep(0.05)
    return os.getpid()

bo.write_table(bo.sweep(m, {{"x": range(1, 9)}}, workers=2, store="s", measures={{"pid": who}}), "out.csv")
"""
    )
    command, store = [sys.executable, "study.py"], tmp_path / "s"
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as study:
        try:
            eventually(lambda: store.exists() and store.read_bytes().count(b"\n") == 5)
            with pytest.raises(bo.ModelError, match="in use by another sweep"):
                bo.sweep(cake, {"x": [1]}, store=store)
            first = [c.pid for c in psutil.Process(study.pid).children() if "serve" in str(c.cmdline())]
            study.send_signal(getattr(signal, blow))
            assert study.wait(60) != 0 and len(first) == 2
        finally:
            study.kill()
    eventually(lambda: all(map(gone, first)))
    (tmp_path / "go").touch()
    subprocess.run(command, cwd=tmp_path, check=True, timeout=120)
    table = bo.read_table(tmp_path / "out.csv")
    assert table["x"][table["pid"].isin(first)].tolist() == [1, 2, 5, 6]
    assert table["value"].tolist() == pytest.approx(cake_value(range(1, 9)))


def test_from_a_notebook(cake_value, tmp_path):
    cell = """
def share(s): return s.at(c, 0) / scale
scale = 2
table = bo.sweep(m.copy("<b>"), {"x": [4, 8]}, workers=2, measures={"share": lambda s: share(s)})
print(*table["value"], table["share"][0])
"""
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(CAKE + cell)])
    nbclient.execute(book, cwd=str(tmp_path), timeout=120)
    bar, printed = book.cells[0].outputs
    assert '<progress value="2" max="2">' in bar.data["text/html"] and "&lt;b&gt;" in bar.data["text/html"]
    share = 2 / sum(1.1**-t for t in range(4))
    assert [float(word) for word in printed.text.split()] == pytest.approx([*cake_value([4, 8]), share])
