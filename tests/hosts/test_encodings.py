"""Everything prints on a stream of any encoding, and no file is read in the machine's own."""

import ast
import contextlib
import io
import sys
from pathlib import Path

import pytest

import bioecon_opt as bo
from bioecon_opt._presentation.progress import Meter
from bioecon_opt._spelling import spelt

ROOT = Path(__file__).parents[2]
PACKAGES = ("bioecon_opt", "problems", "solvers")
# The calls that open a file, with the mode that each has if none is given.
OPENERS = {
    **dict.fromkeys(("open", "fdopen", "read_text", "write_text", "TextIOWrapper", "FileHandler"), "r"),
    **dict.fromkeys(("TemporaryFile", "NamedTemporaryFile", "SpooledTemporaryFile"), "b"),
}


def screen(encoding):
    return io.TextIOWrapper(io.BytesIO(), encoding=encoding, newline="\n", write_through=True)


def printed(thing, encoding):
    with contextlib.redirect_stdout(screen(encoding)) as out:
        print(thing)
    assert out.errors == "strict"
    return out.buffer.getvalue().decode(encoding)


def forest(**options):
    m = bo.Problem("forêt 林", discount=0.05, **options)
    α = m.parameter("α", 0.5, unit="10⁻³ km²")
    x, h = m.state("ξ", 0.5, lower=0), m.control("h", lower=0, upper=2)
    (m.next if options else m.rate)(x, (x if options else 0) + α * x * (1 - x) - h)
    m.constraint(α * h <= 1)
    m.maximize(h - h**2)
    return m


@pytest.fixture(scope="module")
def things():
    m = forest()
    c, s, run = m.conditions(), m.solve(starts=1), m.simulate(5, {"h": 1})
    with pytest.raises(bo.ModelError) as caught:
        m["ξξ"]
    return [
        *(m, forest(time="discrete", horizon=3), [m["α"]], m["α"] * 2),
        bo.Problem("patches").control("e", over=["Zürich", "林"]),
        *(c, c.adjoint, c.adjoint["ξ"], c.hamiltonian, c.costates["ξ"]),
        *(s, s.steady_state, s.check(), s.check().rows, bo.compare({"β": s}), m.steady_states()),
        *(run, run.hits, caught.value, [caught.value], bo.SolveError("2 × ξ"), bo.AccuracyWarning("ξ")),
    ]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_everything_prints(things, encoding):
    for thing in things:
        assert printed(thing, encoding).isascii() or encoding != "ascii"
        assert not printed(thing, "utf-8").isascii()


def test_only_what_the_stream_lacks_is_spelt_out(things):
    m, discrete, _, _, _, c, *_ = things
    assert "∫[0, ∞] e^(-δ t)" in printed(m, "utf-8") and "Σ[t = 0…T - 1]" in printed(discrete, "utf-8")
    assert "integral [0, inf] e^(-delta t)" in printed(m, "cp1252")
    assert "'forêt \\u6797'" in printed(m, "cp1252") and "(10^-3 km²)" in printed(m, "cp1252")
    assert "sum[t = 0...T - 1]" in printed(discrete, "ascii")
    assert "lambda_xi' = " in printed(c, "ascii")


def test_a_table_stays_aligned(things):
    s = next(thing for thing in things if isinstance(thing, bo.Solution))
    _, header, row = printed(bo.compare({"αβγ": s}), "ascii").splitlines()
    assert header.index("value") == len("  alphabetagamma  ") == row.index("  ", 2) + 2


@pytest.mark.parametrize(
    ("text", "plain"), [("½ µ", "1/2 mu"), ("10⁵", "10^5"), ("a ≮ b", r"a \u226e b"), ("Λ₁ ϕ", "Lambda1 phi")]
)
def test_no_spelling_changes_the_meaning(text, plain):
    assert spelt(text) == plain


def test_names_that_would_be_spelt_alike_stay_apart():
    m = bo.Problem("twins")
    m.parameters(β=1, beta=2)
    assert r"\beta = 1,  beta = 2" in printed(m, "ascii")


def test_what_is_kept_does_not_depend_on_the_stream(tmp_path):
    for encoding in ("ascii", "utf-8"):
        with contextlib.redirect_stdout(screen(encoding)):
            m = forest()
            assert (str(m["α"]), m.copy().constraint(m["α"] * m["h"] >= 0)) == ("α", "h*α >= 0")
            assert "'ξ'" in bo.sweep(m, {"ξ": [-1]}, store=tmp_path / encoding)["message"][0]
    assert (tmp_path / "ascii").read_bytes() == (tmp_path / "utf-8").read_bytes()


def test_a_warning_prints():
    with contextlib.redirect_stdout(screen("ascii")), pytest.warns(UserWarning, match="series 'pi'"):
        bo.Problem("short", horizon=5).series("π", [1, 2])


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_prints(terminal, monkeypatch):
    class Screen(io.TextIOWrapper):
        def isatty(self):
            return terminal

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "60")
    monkeypatch.setattr(sys, "stderr", err := Screen(io.BytesIO(), encoding="ascii", write_through=True))
    with Meter(True, "δ", 2) as meter:
        meter.show(1, "λ " * 40)
    assert b"lambda" in err.buffer.getvalue()


def lacks_encoding(call):
    name = getattr(call.func, "attr", getattr(call.func, "id", ""))
    keywords = {keyword.arg: keyword.value for keyword in call.keywords}
    if "encoding" in keywords or ast.unparse(call.func) == "os.open":
        return False
    if name not in OPENERS:  # a subprocess, perhaps
        flags = [keywords[key] for key in ("text", "universal_newlines") if key in keywords]
        return any(getattr(flag, "value", None) is True for flag in flags)
    given = [getattr(word, "value", None) for word in (*call.args[:2], keywords.get("mode"))]
    modes = [word for word in given if isinstance(word, str) and set(word) <= set("rwxabt+")]
    return "b" not in (modes[-1] if modes else OPENERS[name])


def test_every_file_and_subprocess_names_its_encoding():
    faults = "open(f), p.open('w'), p.read_text(), run(c, text=True), TemporaryFile('w')"
    assert all(map(lacks_encoding, ast.parse(faults, mode="eval").body.elts))
    assert [
        f"{file.relative_to(ROOT)}:{node.lineno}"
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(node, ast.Call) and lacks_encoding(node)
    ] == []
