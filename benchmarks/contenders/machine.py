"""The processes and environments that the benchmarks run in."""

import contextlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from contenders.worker import MARK

THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
ONE_THREAD = os.environ | dict.fromkeys(THREADS, "1")
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bioecon-opt", "benchmarks")


def describe():
    processor = platform.processor() or platform.machine()
    with contextlib.suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    load = f", load average {os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else ""
    return f"{processor}, {cores} cores{load}; {platform.system()}, Python {platform.python_version()}"


def interpreter(tool):
    """yapss pins an older CasADi and GEKKO is not a dependency, so each has an environment of its own."""
    if tool not in ("yapss", "gekko"):
        return sys.executable
    folder = CACHE / tool
    python, ready = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"), folder / "ready"
    if not (ready.exists() and python.exists()):
        print(f"Installing {tool} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True, symlinks=os.name != "nt")
        subprocess.run([python, "-m", "pip", "install", "--quiet", tool], check=True, stdout=sys.stderr)
        ready.touch()
    return python


def work(job):
    """The records of one fresh worker, and what stopped it if it did not finish."""
    run = subprocess.run(
        [interpreter(job["tool"]), "-m", "contenders.worker"],
        input=json.dumps(job),
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[1],
        env=ONE_THREAD,
    )
    records = [json.loads(line[len(MARK) :]) for line in run.stdout.splitlines() if line.startswith(MARK)]
    if run.returncode:
        print(run.stderr, file=sys.stderr)
    return records, f"its process ended with code {run.returncode}"


def seconds(*command):
    began = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def footprint(*command):
    """Seconds, exit code, and the peak of the process tree's summed resident megabytes."""
    import psutil

    with tempfile.TemporaryDirectory() as folder:
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):  # a process may end while it is being read
                peak = max(
                    peak, sum(p.memory_info().rss for p in [process, *process.children(recursive=True)])
                )
            time.sleep(0.05)
        return time.perf_counter() - began, process.returncode, peak / 1e6
