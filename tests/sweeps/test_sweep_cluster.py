"""A real Dask scheduler and two real workers, on loopback."""

import json
import os
import subprocess
import sys
import time

import psutil
import pytest

import bioecon_opt as bo
from bioecon_opt._cli import main
from bioecon_opt._sweeps import running

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster(tmp_path, eventually):
    file, started = tmp_path / "scheduler.json", []

    def dask(*words):
        command = [sys.executable, "-m", "dask", *words, "--scheduler-file", str(file), "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        started.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        dask("scheduler", "--port", "0")
        for _ in range(2):
            dask("worker", "--nthreads", "1", "--no-nanny", "--local-directory", str(tmp_path))
        eventually(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        assert address.startswith("tcp://127.0.0.1:")
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, started[1:]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_worker_killed_in_mid_run_costs_no_row(cluster, cake, cake_value, tmp_path, eventually, capsys):
    client, workers = cluster
    store, victim = tmp_path / "s", workers[0]

    def host(s):
        (tmp_path / f"host-{os.getppid()}").touch()
        while len(list(tmp_path.glob("host-*"))) < 2:  # so that both take part
            time.sleep(0.05)
        time.sleep(0.02)
        return os.getppid()

    def kill(done, total):
        if victim.poll() is None and f'"host":{victim.pid}'.encode() in store.read_bytes():
            assert done < total
            victim.kill()
            victim.wait()

    table = bo.sweep(
        cake, {"x": range(1, 61)}, executor=client, store=store, measures={"host": host}, progress=kill
    )
    assert victim.poll() is not None and set(table["host"]) == {worker.pid for worker in workers}
    assert table["value"].tolist() == pytest.approx(cake_value(range(1, 61)))
    assert store.read_bytes().count(b"\n") == 61
    eventually(lambda: not psutil.Process(workers[1].pid).children())

    (file := tmp_path / "line.py").write_text(
        "import bioecon_opt as bo\nm = bo.Problem('line', time='discrete', horizon=1)\n"
        "x, u = m.state('x', 0), m.control('u')\nm.next(x, x + u)\nm.maximize(x * u - u**2 / 4)\n"
    )
    out = tmp_path / "out.csv"
    with pytest.raises(SystemExit) as ending:
        main(
            [
                "sweep",
                str(file),
                "--grid",
                "x=1,2,3",
                "--scheduler",
                client.scheduler.address,
                "--out",
                str(out),
            ]
        )
    assert not ending.value.code, capsys.readouterr().err
    assert bo.read_table(out)["value"].tolist() == pytest.approx([1, 4, 9])


@pytest.mark.parametrize("count", [2, 600])
def test_a_closed_client_is_explained(cake, count, monkeypatch):
    monkeypatch.setattr(running, "scenario", lambda *_: ({"status": "infeasible", "message": ""}, ("", 0)))
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.Client(host="127.0.0.1", protocol="tcp://", **options) as client:

        def close(done, total):
            if done and count > running._IN_FLIGHT:
                client.close()

        with pytest.raises(bo.SolveError, match=r"executor failed .*store="):
            for _ in range(2):
                bo.sweep(cake, {"x": range(1, count + 1)}, executor=client, progress=close)
                client.close()
