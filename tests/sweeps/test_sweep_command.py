"""``bioecon sweep``."""

import subprocess
import sys
from pathlib import Path

import pytest

import bioecon_opt as bo
from bioecon_opt._cli import main

# The best u is 2·p·x, and the value (p·x)².
MODEL = """
import bioecon_opt as bo
m = bo.Problem("line", time="discrete", horizon=1)
p, x, u = m.parameter("p", 1), m.state("x", 1, lower=0), m.control("u")
m.next(x, x)
m.output("sales", p * u)
m.maximize(p * x * u - u**2 / 4)

def first(s):
    return s.at(u, 0)
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("m.py").write_text(MODEL)

    def command(words):
        with pytest.raises(SystemExit) as ending:
            main(["sweep", "m.py", *words.split()])
        return ending.value.code or 0, "".join(capsys.readouterr())

    return command


def test_a_grid_with_measures_a_store_and_workers(run):
    words = "--grid x=0.1:0.5:5 --set p=2 --measure sales --measure m.py:first --store s --out t.xlsx"
    assert run(f"{words} --workers 1")[0] == 0
    table, stored = bo.read_table("t.xlsx"), Path("s").read_bytes()
    assert table["x"].tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    for name, expected in {"value": 4 * table["x"] ** 2, "first": 4 * table["x"]}.items():
        assert table[name].tolist() == pytest.approx(expected.tolist())
    assert table["present value(sales)"].tolist() == pytest.approx((8 * table["x"]).tolist())
    assert run(words)[0] == 0 and Path("s").read_bytes() == stored


def test_a_file_is_printed_with_its_failures(run):
    Path("s.csv").write_text("name;x\n\x1b[1mhigh;1,250\nwrong;-1\n")
    assert "--label" in run("s.csv")[1]
    status, text = run("s.csv --label name --decimal ,")
    assert status == 0 and "1.5625" in text and "1 invalid. The first is scenario 2: The state 'x'" in text
    assert r"\x1b[1mhigh" in text
    assert run("--grid x=-1")[0] == 1


def test_draws(run):
    assert run("--draw x=uniform(2,scale=1) --draws 4 --seed 3 --certificates --out t.csv")[0] == 0
    table = bo.read_table("t.csv")
    assert table["x"].between(2, 3).all() and table["x"].nunique() == 4 and table["certified"].all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "either a file"),
        ("s.csv --grid x=1", "either a file"),
        ("missing.csv", "no file missing.csv"),
        ("--grid X=1", "Did you mean 'x'"),
        ("--grid x", "--grid takes a list"),
        ("--grid x=1:2:0.1", "LOW:HIGH:COUNT"),
        ("--grid x=0,05", "comma inside a number"),
        ("--grid x=1:2:1e12", "the limit is 1,000,000"),
        ("--grid x=1 --grid x=2", "a second time"),
        ("--draw x=norm(1,1)", "go together"),
        ("--draw x=normal(1,1) --draws 2", "Did you mean 'norm'"),
        ("--draw x=beta(1) --draws 2", "beta takes (a, b, loc, scale)"),
        ("--draw x=norm(len(x)) --draws 2", "--draw takes NAME=LAW"),
        ("--grid x=1 --measure sale", "Did you mean 'sales'"),
        ("--grid x=1 --measure m.py:frist", "Did you mean 'first'"),
        ("--grid x=1 --out t.txt", "must be a file that ends in"),
        ("--grid x=1 --out no/t.csv", "does not exist"),
        ("s.csv --out s.csv", "would overwrite"),
        ("--grid x=1 --workers 2 --scheduler s.json", "not both"),
        ("--grid x=1 --scheduler s.json", "is neither"),
    ],
)
def test_bad_input(run, words, message):
    status, text = run(words)
    assert status == 2 and message in text


def test_without_dask_the_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "bioecon-opt[dask]" in run("--grid x=1 --scheduler s.json")[1]


def test_the_command_loads_nothing_heavy():
    code = "import sys, bioecon_opt._cli.sweep; assert not {'numpy', 'sympy', 'pandas'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
