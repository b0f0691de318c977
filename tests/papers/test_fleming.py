"""Fleming and Alexander. The expected figures come from hand-written CasADi and SciPy programs."""

import dataclasses

import numpy as np
import pytest

import bioecon_opt as bo
from bioecon_problems import fleming
from bioecon_problems._replication import section
from bioecon_problems._replication.results import Verdict
from bioecon_problems.fleming import _claims
from bioecon_problems.fleming._replicate import replicate
from bioecon_problems.fleming._rules import Rules
from bioecon_problems.fleming._solves import CONTINUOUS, SOLVES

BEST_KNOWN = {
    "elephant": 3_723.65,
    "rhino": 6_218.77,
    "elephant + rhino": 11_310.36,
    "wild dog": -1.57,
    "impala": 16_361.69,
    "kudu": 6_834.59,
    "wild dog + impala": 16_353.49,
    "impala + kudu": 18_766.38,
}


@pytest.fixture(scope="module")
def solved():
    return {label: solve() for label, solve in SOLVES.items()}


@pytest.fixture(scope="module")
def replication(solved):
    return replicate(lambda step: None, solved)


@pytest.mark.parametrize(("name", "value"), BEST_KNOWN.items())
def test_each_case_reaches_the_best_known_value(solved, name, value):
    rounding = 0.005
    assert solved[name].value >= value - 5e-4 * abs(value) - rounding
    assert Rules(fleming.CASES[name], solved[name].values).replay_gap(solved[name]) < 1e-6


@pytest.mark.parametrize(("name", "animals"), [("impala", 174_706), ("kudu", 109_862)])
def test_the_antelopes_alone_come_to_rest(solved, name, animals):
    stock = fleming.PARK_AREA * solved[name].at(f"x[{name}]", np.arange(40, 121))
    assert stock == pytest.approx(animals, abs=1)


def test_the_continuous_steady_state(solved, replication):
    rest = solved[CONTINUOUS].steady_state
    assert [rest["x[elephant]"], rest["x[rhino]"], rest["L"]] == pytest.approx([1.0630819, 1.1604027, 1])
    assert [rest["h[elephant]"], rest["h[rhino]"]] == pytest.approx([0.05441, 0.08020], abs=5e-6)
    terms = next(table.frame for table in replication.tables if table.name == "golden-rules")
    assert terms["sum"].tolist() == pytest.approx([0.05, 0.05], rel=1e-6)
    assert terms["return to land"].sum() == pytest.approx(1_057.0, abs=0.05)
    assert terms["return to land"]["elephant"] == pytest.approx(170.84, abs=0.005)


def test_checks_pass_and_known_differences_are_reported(replication):
    assert [check.name for check in replication.checks if not check.passed] == []
    assert [name for name, certificate in replication.certificates.items() if not certificate.passed] == []

    def verdict(words):
        (claim,) = (claim for claim in replication.claims if words in claim.statement)
        return claim.verdict

    for words in ("540 elephants", "cull is periodic", "oscillates", "raises the impala's mean harvest"):
        assert verdict(words) is Verdict.DIFFERS
    for words in ("harvested at once", "the elephant survives", "sooner", "lowers the kudu's"):
        assert verdict(words) is Verdict.IN_KIND
    for words in ("(9) and (10)", "equation (8)"):
        assert verdict(words) is Verdict.REPRODUCED


def test_verdicts_follow_the_paths(solved):
    cases = _claims.Cases(solved)
    cases.paths["impala + kudu"]["h[impala]"] *= 2
    cases.paths["impala + kudu"]["x[kudu]"] *= 3
    kudu, _, impala, _ = _claims.competition(cases)
    assert (kudu.verdict, impala.verdict) == (Verdict.DIFFERS, Verdict.IN_KIND)


def test_the_hand_written_rules_catch_a_neighbouring_problem(solved):
    s, pair = solved[CONTINUOUS], fleming.CASES["elephant + rhino"]
    rules = Rules(pair, s.values | {"r[rhino]": 0.091})
    assert rules.golden_gap(rules.stocks(s.steady_state), 1) > 1e-3
    assert rules.land_gap(s) > 1e-3
    assert rules.replay_gap(solved["elephant + rhino"]) > 1e-4


def test_figures_2_to_9_are_written(replication, tmp_path):
    section.write(replication, tmp_path)
    assert sorted(int(file.name.split("-")[1]) for file in tmp_path.glob("figure-*.png")) == list(
        range(2, 10)
    )


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_three_interacting_species_of_ones_own_obey_the_golden_rules(time):
    rng = np.random.default_rng(3)
    herd = [
        fleming.Species(name, rng.uniform(0.2, 0.4), rng.uniform(8, 12), rng.uniform(800, 1200), 100, 4)
        for name in ("a", "b c", "d")
    ]
    alpha = {("a", "b c"): -0.2, ("b c", "a"): 0.1, ("d", "a"): -0.15}
    m = fleming.problem(herd, interactions=alpha, land_price=100, time=time, horizon=np.inf)
    values = {f"{key}[{s.name}]": value for s in herd for key, value in dataclasses.asdict(s).items()}
    values |= {f"alpha[{i},{j}]": a for (i, j), a in alpha.items()} | {"discount": 0.05, "p_L": 100}
    rules = Rules([s.name for s in herd], values)
    (rest,) = (e for e in m.steady_states(within={"x": (1, 12)}) if list(e.binding) == ["L.upper"])
    terms = rules.terms(rules.stocks(rest), 1)
    assert terms["sum"].tolist() == pytest.approx([0.05] * 3, rel=1e-9)
    assert terms["interdependence"].abs().iloc[:2].min() > 1e-3


def test_the_rhino_alone_has_an_interior_root_where_equation_8_is_exact(solved):
    (root,) = (e for e in fleming.problem("rhino").steady_states() if e.regime == "singular")
    assert [root["x[rhino]"], root["L"]] == pytest.approx([0.0306474, 0.006642], abs=5e-7)
    rules = Rules(["rhino"], solved["rhino"].values)
    assert rules.terms(rules.stocks(root), root["L"])["return to land"].sum() == pytest.approx(750)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: fleming.problem(["rino"]), "Did you mean 'rhino'"),
        (lambda: fleming.problem([]), "at least one"),
        (lambda: fleming.problem(["kudu", "kudu"]), "given twice"),
        (lambda: fleming.problem(interactions={("rhino", "kudu"): 1}), "'kudu' is not one of"),
        (lambda: fleming.problem(interactions={"rhino": 1}), "two different names"),
        (lambda: fleming.case("elephant+rhino"), r"Did you mean 'elephant \+ rhino'"),
    ],
)
def test_bad_input_is_explained(build, words):
    with pytest.raises(bo.ModelError, match=words):
        build()
