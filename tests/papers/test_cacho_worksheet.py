"""Cacho's worksheet, as a function and as a command."""

import math
import subprocess
import sys

import numpy as np
import pytest
import typer
from matplotlib.figure import Figure
from typer.testing import CliRunner

import bioecon_opt as bo
from bioecon_problems import cacho
from bioecon_problems.cacho._command import switching_point

BASE = {"area_at_risk": 6500, "growth_rate": 0.42, "discount": 0.05, "damage": 100, "cost": 5000}


def sheet(**changes):
    return cacho.worksheet(**BASE | changes)


@pytest.fixture
def template(tmp_path):
    cacho.write_template(path := tmp_path / "sheet.csv")
    return path


def run(*arguments):
    app = typer.Typer()
    app.command()(switching_point)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_the_template_adds_up_to_the_base_case(tmp_path, ending):
    cacho.write_template(path := tmp_path / f"sheet.{ending}")
    w = cacho.worksheet(path)
    assert w.parameters == pytest.approx(
        {"r": 0.42, "K": 6500, "beta_D": 100, "beta_C": 5000, "discount": 0.05}
    )
    assert list(w.areas.values()) == pytest.approx(
        [2434.604, 3017.857, 541.667, 3025.595, 3404.762, 500], abs=1e-3
    )
    assert w.to_frame().loc["switching point"].tolist()[1:] == pytest.approx([5000 * 2434.604] * 2)
    with pytest.raises(bo.ModelError, match="already exists"):
        cacho.write_template(path)


def test_items_by_mapping():
    items = {"D1": (50, 600), "D3": 12_000, "D7": (40, 0.25), "d7b": (8, 0.5), "C1": 900, "C6": 30_000}
    w = cacho.worksheet(items | {"K": 2000, "r": 0.3}, discount=0.04, treated=150)
    assert w.items == pytest.approx({"D1": 15, "D3": 6, "D7": 10, "D7b": 4, "C1": 900, "C6": 200})
    assert (w.parameters["beta_D"], w.parameters["beta_C"]) == pytest.approx((35, 1100))


def test_a_sheet_as_a_european_spreadsheet_saves_it(tmp_path):
    rows = [
        "Weed plan",
        "",
        "Item;Value;Area Fraction;Who said",
        "Area at risk;6 500;;José",
        "growth_rate;0,42;;",
        "Discount rate;5 %;;",
        "d7;400,00 €;25%;farm survey",
        "C1;5.000,00 €;;",
    ]
    (path := tmp_path / "plan.csv").write_text("\r\n".join(rows), encoding="utf-16")
    assert cacho.worksheet(path).switching_point == pytest.approx(2434.604, abs=1e-3)


def test_an_experts_growth_rate(template):
    assert cacho.expert_growth_rate(0.4, 20, 6500) == pytest.approx(0.50656, abs=5e-6)
    assert cacho.expert_growth_rate(0.40625, 20, 6500, curve="continuous") == pytest.approx(0.42, abs=1e-5)
    w = cacho.worksheet(template, share=0.9, years=7, start_area=30, invaded=30)
    assert w.problem().simulate(7, controls={"u": 0}).at("y", 7) == pytest.approx(0.9 * 6500)


@pytest.mark.parametrize(
    ("changes", "point", "words"),
    [
        ({"damage": 200, "discount": 0.06}, 4359.07, "Eradicate now."),
        ({"damage": 300}, math.inf, "at every size"),
        ({"damage": 0}, 0, "at no size"),
        # With r < δ the first hectare does damage worth β_D(1 + δ)/(δ − r), which is 4,987.5 here.
        ({"growth_rate": 0.01, "damage": 190}, 0, "Do not eradicate."),
        ({"invaded": 2800}, 2434.604, "advises the opposite"),
    ],
)
def test_recommendations(changes, point, words):
    w = sheet(**{"invaded": 1000} | changes)
    assert w.switching_point == pytest.approx(point, rel=2e-6)
    assert w.decision == ("eradicate" if point > changes.get("invaded", 1000) else "leave")
    assert words in w.recommendation
    assert "nan" not in repr(w) + w._repr_html_()
    assert len(w.plot(Figure().subplots(1, 3))) == 3


def test_what_the_budget_allows():
    assert "budget covers it" in sheet(invaded=500, budget=2.5e6).recommendation
    # Clear 500 ha, suffer 100 ha for a year, then clear what they have grown to.
    total = 2.5e6 + 100 * 100 + 5000 * (100 + 42 * (1 - 100 / 6500)) / 1.05
    words = sheet(invaded=600, budget=2.5e6).recommendation
    assert "another 500,000" in words
    assert f"in 2 years at a present cost of {total:,.0f}" in words
    for budget in (0, 1e6):
        assert "would not eradicate" in sheet(invaded=2000, budget=budget).recommendation


@pytest.mark.parametrize(("area", "money"), [(1e-8, 1e8), (1e8, 1e-8), (1e4, 1)])
def test_units_do_not_matter(area, money):
    w = sheet(area_at_risk=6500 * area, damage=100 * money / area, cost=5000 * money / area)
    assert w.switching_point == pytest.approx(2434.604 * area, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The rule leaves within")
@pytest.mark.parametrize("r", [0.02, 0.2, 0.9, 1.6])
def test_dynamic_programming_agrees(r):
    rng = np.random.default_rng(round(100 * r))
    K, delta, cost = rng.uniform(100, 1e5), rng.uniform(0.03, 0.1), rng.uniform(10, 1e4)
    damage = rng.uniform(0.8, 0.9) * cost * delta / (1 + delta)
    w = cacho.worksheet(area_at_risk=K, growth_rate=r, discount=delta, damage=damage, cost=cost)
    (jump,) = w.problem().feedback({"y": (0, K)}).jumps()
    assert w.switching_point == pytest.approx(jump.location, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("budget,", "budjet,", "Did you mean 'budget'"),
        ("area fraction", "area fracton", "Did you mean 'area fraction'"),
        ("D2,", "D1,", "given twice"),
        ("D2,", ",", "row after 'D1' has a number but no item"),
        ("D1,200,600", "D1,200,", "needs its units affected"),
        ("D1,200,600", "D1,,600", "has no value"),
        ("D6,50,,0.2", "D6,50,,20", "at most 1"),
        ("D6,50,,0.2", "D6,50,1300,0.2", "Keep one"),
        ("D6,50,,0.2", "D6,50,7000,", "only 6500 ha are at risk"),
        ("C1,3000,,", "C1,3000,5,", "only damages take"),
        ("C1,3000", "C1,-3000", "0 or more"),
        ("C1,3000", "C1,about 3000", "not a number"),
        ("C1,3000", "cost,3000", "got both"),
        ("treated,500", "treated,", "give 'treated'"),
        ("discount,5%", "discount,5", "Write 5% as 0.05"),
        ("discount,5%", "discount,0", "above 0"),
        ("growth rate,0.42", "growth rate,42", "Write 42% as 0.42"),
        ("growth rate,0.42", "growth rate,", "got neither"),
        ("share,,", "share,40%,", "got both"),
        ("invaded,400", "invaded,7000", "only 6500 ha are at risk"),
    ],
)
def test_faults_in_a_sheet_are_named(template, old, new, words):
    template.write_text(template.read_text().replace(old, new, 1))
    with pytest.raises(bo.ModelError, match=words):
        cacho.worksheet(template)


@pytest.mark.parametrize(
    ("share", "years", "words"),
    [(40, 20, "between 0 and 1"), (0.4, 2.5, "whole number"), (0.9, 3, "never settles")],
)
def test_faults_in_an_experts_view_are_named(share, years, words):
    with pytest.raises(bo.ModelError, match=words):
        cacho.expert_growth_rate(share, years, 6500)


@pytest.mark.parametrize("seed", range(10))
def test_no_partial_or_delayed_clearing_does_better_when_growth_overshoots(seed):
    rng = np.random.default_rng(seed)
    r, delta = 2 - 10 ** rng.uniform(-2.5, 0), rng.uniform(0.03, 0.3)
    damage = (1 - 10 ** rng.uniform(-2.5, -0.1)) * delta / (1 + delta)
    point = sheet(area_at_risk=1, growth_rate=r, discount=delta, damage=damage, cost=1).switching_point
    y = np.linspace(0, 1, 2001)
    x, left, best = y, 0 * y, y
    for t in range(1200):  # leave it for t + 1 years, and then eradicate
        left, x = left + damage * x / (1 + delta) ** t, x + r * x * (1 - x)
        best = np.minimum(best, left + x / (1 + delta) ** (t + 1))
    advised = np.where(y <= point, y, left)
    assert y + np.minimum.accumulate(best - y) == pytest.approx(advised, rel=1e-9)


def test_the_command_from_template_to_pictures(tmp_path):
    path = tmp_path / "weed.xlsx"
    assert run("--template", path).exit_code == 0
    done = run(path, "--invaded", 4000, "--discount", "6%", "--damage", 200, "--out", tmp_path / "out")
    assert "Eradication pays up to 4,359.1 ha." in " ".join(done.output.split())
    results = bo.read_table(tmp_path / "out" / "switching-point-results.csv")
    assert results["hectares"][0] == pytest.approx(4359.07, abs=0.005)
    assert (tmp_path / "out" / "switching-point.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(bo.ModelError, match="--template"):
        run()


def test_the_command_and_the_catalogue_load_nothing_heavy():
    code = (
        "import sys, bioecon_problems.cacho._command, bioecon_problems.barbier, bioecon_problems.bella;"
        "print(*{'numpy', 'scipy', 'sympy', 'pandas', 'matplotlib', 'pyomo'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.split() == []
