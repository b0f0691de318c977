"""The ``bioecon`` command, as a user meets it."""

import math
import os
import signal
import subprocess
import sys
from importlib.metadata import EntryPoint

import pytest

import bioecon_opt as bo
from bioecon_opt._cli import app, main
from bioecon_opt._cli.loading import catalogue, load_problem, parse_settings

REGULATOR = """\
import bioecon_opt as bo

m = bo.Problem("δ ≤ $x$ [bold]", horizon=1)
a = m.parameter("a", 1)
x, u = m.state("x", 1), m.control("u")
m.rate(x, u)
m.minimize(a * x**2 + u**2)
"""
DECAY = """\
import bioecon_opt as bo

def problem():
    m = bo.Problem("decay")
    x = m.state("x", 1)
    m.rate(x, -m.parameter("k", 1) * x)
    return m
"""


def regulator_value(a, x):
    """By the Riccati equation."""
    return x**2 * math.sqrt(a) * math.tanh(math.sqrt(a))


@pytest.fixture
def bioecon(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "regulator.py").write_text(REGULATOR, encoding="utf-8")
    (tmp_path / "decay.py").write_text(DECAY)

    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main(arguments)
        out, err = capsys.readouterr()
        assert "Traceback" not in out + err
        return ending.value.code, out, err

    return run


def test_help_names_every_command_and_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "bioecon_opt", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    commands = [line.split()[0] for line in done.stdout.split("Commands:\n")[1].splitlines()]
    assert {"list", "solve", "sweep", "replicate", "switching-point"} <= set(commands)
    assert "could not be loaded" not in done.stdout
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "sympy", "scipy", "pandas", "matplotlib", "pyomo", "casadi", "jinja2"}


def test_where_picks_rows_of_a_file(bioecon, tmp_path):
    table = "# Three lakes\nlake;a;x\nMere;9;1\nTarn;4;1,500\nPool;1;2\n"
    (tmp_path / "lakes.csv").write_text(table, encoding="utf-8")
    solve = ("solve", "regulator.py", "--values", "lakes.csv", "--decimal", ",")
    status, _, err = bioecon(*solve)
    assert status == 2
    assert "--where" in err and "'Mere', 'Tarn', 'Pool'" in err
    assert f"{regulator_value(4, 1.5):.5g}" in bioecon(*solve, "--where", "lake=Tarn")[1]
    assert "COLUMN=LABEL" in bioecon(*solve, "--where", "Tarn")[2]
    assert "--values" in bioecon("solve", "regulator.py", "--where", "lake=Tarn")[2]
    picks = ("--where", "lake=Mere", "--where", "lake=Pool")
    assert bioecon("sweep", "regulator.py", "lakes.csv", *picks, "--workers", "1", "--out", "o.csv")[0] == 0
    values = bo.read_table(tmp_path / "o.csv")["value"]
    assert list(values) == pytest.approx([regulator_value(9, 1), regulator_value(1, 2)], rel=1e-5)


def test_list_describes_the_catalogue(bioecon):
    status, out, _ = bioecon("list")
    assert status == 0
    assert set(catalogue()) >= {"fleming", "melstrom", "cacho", "barbier", "bella"}
    assert set(catalogue()) <= {line.split(" ")[0] for line in out.splitlines()}
    assert "calibration is ours" in out
    assert "could not be loaded" not in out


@pytest.mark.parametrize("name", catalogue())
def test_every_entry_builds_a_problem(name):
    assert isinstance(load_problem(name), bo.Problem)


def test_solve_prints_and_writes_the_solution(bioecon, tmp_path):
    (tmp_path / "values.csv").write_text("a,9\nx,3\n")
    status, out, _ = bioecon(
        "solve", "regulator.py", "--values", "values.csv", "--set", "a=4", "--out", "o/p"
    )
    assert status == 0
    assert "Solution of δ ≤ $x$ [bold]" in out
    assert "globally optimal" in out
    folder = tmp_path / "o" / "p"
    assert bo.load(folder / "solution.json").value == pytest.approx(regulator_value(4, 3), rel=1e-6)
    paths = bo.read_table(folder / "paths.csv")
    assert paths["x"].iloc[-1] == pytest.approx(3 / math.cosh(2), rel=1e-5)
    assert (folder / "paths.png").read_bytes().startswith(b"\x89PNG")
    assert "adjoint" in (folder / "certificate.csv").read_text(encoding="utf-8")


def test_a_failed_certificate_fails_the_command(bioecon, monkeypatch):
    monkeypatch.setattr(bo.Solution, "check", lambda s: bo.check(load_problem("regulator.py"), s, {"a": 2}))
    status, out, err = bioecon("solve", "regulator.py")
    assert (status, "FAIL" in out, "do not rely" in err) == (1, True, True)


def test_a_problem_without_objective_is_simulated(bioecon, tmp_path):
    status, out, _ = bioecon("solve", "decay.py", "--set", "k=0.5", "--until", "4", "--out", "run")
    assert status == 0
    assert "no objective" in out
    assert bo.read_table(tmp_path / "run" / "paths.csv")["x"].iloc[-1] == pytest.approx(
        math.exp(-2), rel=1e-6
    )


def test_an_infeasible_problem_says_so(bioecon, tmp_path):
    source = REGULATOR + "m.constraint(u <= 1)\nm.final_constraint(x >= 5)\n"
    (tmp_path / "hard.py").write_text(source, encoding="utf-8")
    status, _, err = bioecon("solve", "hard.py")
    assert status == 1
    assert "No optimum was found (infeasible)" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["solve", "melstrum"], "Did you mean 'melstrom'?"),
        (["solve", "absent.py"], "There is no file"),
        (["solve", "regulator.py:n"], "has no problem 'n'"),
        (["solve", "regulator.py:a"], "a bo.Problem was expected"),
        (["solve", "regulator.py", "--set", "A=2"], "Did you mean 'a'?"),
        (["solve", "regulator.py", "--set", "a"], "NAME=NUMBER"),
        (["solve", "regulator.py", "--set", "a=1,5"], "one finite number"),
        (["solve", "regulator.py", "--set", "a=40,000"], "one finite number"),
        (["solve", "regulator.py", "--set", "a=1,5%"], "one finite number"),
        (["solve", "regulator.py", "--set", "a=nan"], "one finite number"),
        (["solve", "regulator.py", "--set", "a=1", "--set", "a=2"], "Keep one"),
        (["solve", "regulator.py", "--values", "absent.csv"], "There is no file"),
        (["solve", "regulator.py", "--tolerance", "5"], "tolerance"),
        (["solve", "regulator.py", "--solver", "ipotp"], "Did you mean 'ipopt'?"),
        (["solve", "regulator.py", "--until", "3"], "has an objective"),
        (["solve", "regulator.py", "--out", "decay.py"], "it is a file"),
        (["replicate", "flemming"], "Did you mean 'fleming'?"),
        (["replicate", "bella", "--out", "decay.py/inside"], "Cannot write in the folder"),
    ],
)
def test_bad_input_is_explained(bioecon, arguments, words):
    status, _, err = bioecon(*arguments)
    assert status == 2
    assert words in err


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("y = 1 / 0\n", "mine.py, line 8: ZeroDivisionError"),
        ("def f(:\n", "mine.py, line 8: SyntaxError"),
        ("def f():\n    return m['y']\nf()\n", "mine.py, line 9: "),
        ("raise SystemExit(0)\n", "mine.py, line 8: SystemExit"),
        ("other = m.copy()\n", "several problems: m, other"),
        ("del m\n", "states no problem"),
        ("m = bo.Problem('idle')\nm.rate(m.state('x', 1), m.control('u'))\n", "but no objective"),
    ],
)
def test_faults_in_the_users_file_are_explained(bioecon, tmp_path, ending, words):
    (tmp_path / "mine.py").write_text(REGULATOR + ending, encoding="utf-8")
    status, _, err = bioecon("solve", "mine.py")
    assert status == 2
    assert words in err


def test_a_file_may_import_its_neighbours_and_keep_a_main_block(bioecon, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study" / "decay_parts.py").write_text(DECAY)
    (tmp_path / "study" / "run.py").write_text(
        "from decay_parts import problem\nsecond = problem().copy('second')\n"
        "if __name__ == '__main__':\n    1 / 0\n"
    )
    assert load_problem("study/run.py").name == "decay"
    assert load_problem("study/run.py:second").name == "second"


def test_settings_take_any_name():
    assert parse_settings(["fish stock = 4e4", "x[a=b]=-1", "δ=.05"]) == {
        "fish stock": 40_000,
        "x[a=b]": -1,
        "δ": 0.05,
    }


def test_a_broken_plugin_harms_no_other_command(bioecon, monkeypatch):
    broken = EntryPoint("extra", "no_such_package:run", "bioecon_opt.commands")
    monkeypatch.setattr(app, "entry_points", lambda group: [broken])
    assert bioecon("--help")[0] == 0
    status, _, err = bioecon("extra")
    assert status == 2
    assert "no_such_package" in err


def test_an_ascii_terminal_gets_signs_spelt_out(tmp_path):
    (tmp_path / "signs.py").write_text("print('δ ≤ λ₁ − é 鯨')\nraise ValueError('Σ')", encoding="utf-8")
    command = [sys.executable, "-m", "bioecon_opt", "solve", tmp_path / "signs.py"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.stdout.strip() == rb"delta <= lambda1 - e \u9be8"
    assert b"ValueError: Sigma" in done.stderr


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_quietly(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('ready', flush=True)\ntime.sleep(60)"
    )
    command = [sys.executable, "-m", "bioecon_opt", "solve", tmp_path / "slow.py"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline() == "ready\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[1].strip() == "Interrupted."
    assert process.returncode == 130


def test_settings_are_read_as_the_cells_of_a_file_are():
    texts = {"5%": 0.05, "7 %": 0.07, "1.250%": 0.0125, "−2": -2, "$1,250.50": 1250.5, "1_000": 1000}
    assert {text: parse_settings([f"a={text}"])["a"] for text in texts} == texts


@pytest.mark.filterwarnings("default::bioecon_opt.AccuracyWarning")
def test_an_approximate_solution_succeeds_with_a_warning(bioecon, inexact, tmp_path):
    status, out, err = bioecon("solve", "regulator.py", "--out", "plan")
    assert not status and "Approximate solution" in out and "did not converge" in out
    assert err.startswith("Warning: The solution of") and "do not rely" not in err
    written = bo.read_table(tmp_path / "plan" / "status.csv").iloc[0]
    assert written["status"] == "approximate" and "did not converge" in written["cause"]
    status, _, err = bioecon("solve", "regulator.py", "--tolerance", "1e-6")
    assert status == 1 and "No optimum was found (unconverged)" in err


@pytest.mark.filterwarnings("default::bioecon_opt.AccuracyWarning")
def test_a_sweep_of_approximate_rows_succeeds_with_a_warning(bioecon, inexact):
    status, out, err = bioecon("sweep", "regulator.py", "--grid", "a=1,2", "--certificates")
    assert not status and "2 approximate." in out and "2 of 2 scenarios are approximate" in err
    status, out, _ = bioecon("sweep", "regulator.py", "--grid", "a=1,2", "--tolerance", "1e-6")
    assert status == 1 and "2 unconverged." in out
