"""Barbier's models against the paper, closed forms and runs made with plain NumPy."""

import math

import numpy as np
import pytest

import bioecon_opt as bo
from bioecon_problems import barbier
from bioecon_problems.barbier._replicate import replicate


@pytest.fixture(scope="module")
def result():
    return replicate(lambda step: None)


def table(result, name):
    return next(t.frame for t in result.tables if t.name == name)


def test_the_five_runs_in_both_forms(result):
    runs = table(result, "runs")
    printed = [
        (0.99019, 0.72266),
        (0.78742, 0.89428),
        (0.59152, 1.05391),
        (0.76269, 0.91444),
        (0.58108, 1.06253),
    ]
    additive = [(0.99254, 0.54513), (0.75469, 0.87565), (0, 1), (0.71644, 0.90771), (0, 1)]
    assert runs.filter(like="as printed").to_numpy() == pytest.approx(np.array(printed), abs=6e-6)
    assert runs.filter(like="additive").to_numpy() == pytest.approx(np.array(additive), abs=6e-6)
    gone = table(result, "paths").query("x1 == 0").groupby("case")["t"].min()
    assert gone.to_dict() == {"prices +20%": 28, "access +2.75%": 16}


def test_tipping_points(result):
    found = table(result, "tipping-points")
    assert list(found["β"]) == pytest.approx([0.226060] * 2, abs=1e-6)
    assert list(found["rise (%)"]) == pytest.approx([19.71, 2.635], rel=2e-4)


def test_verdicts_checks_and_figures(result):
    assert [check.name for check in result.checks if not check.passed] == []
    by_verdict = {}
    for claim in result.claims:
        by_verdict.setdefault(claim.verdict, []).append(claim)
    assert [claim.statement for claim in by_verdict["differs"]] == [
        "Equations (11) and (12) give the five published runs.",
        "Prices +20%: the native is gone by period 25.",
        "Access +2.75%: the native is gone by period 12.",
    ]
    assert all(claim.cause for claim in by_verdict["differs"])
    assert ["176.3%" in claim.statement for claim in by_verdict["not checkable"]] == [True]
    assert {f"figure-{k}" for k in range(1, 6)} <= {figure.name for figure in result.figures}


@pytest.mark.parametrize("form", ["additive", "printed"])
def test_one_step_with_the_users_own_parameters(form):
    own = {"r1": 0.7, "r2": 0.9, "K1": 2, "K2": 3, "b1": 0.1, "b2": 0.2, "c": 0.05, "gamma3": 0.5}
    m = barbier.land_clearing(form, native=1.2, invader=0.8, price=0.03, access=0.01, clearing=0.02, **own)
    beta, (a, b) = 1.147 * 0.03 + 8.58 * 0.01 + 0.02, (1, 1) if form == "additive" else (1.2, 0.8)
    x1 = 1.2 + 0.7 * 1.2 * math.log((2 - 0.8 * beta) / 1.2) - (0.1 + 1.4 * beta) * 0.8 * a
    x2 = 0.8 + 0.9 * 0.8 * math.log(3 / 0.8) - (0.2 - 0.5 * beta) * 1.2 * b + 0.05 + 1.5 * beta
    run = m.simulate(1)
    assert (run.at("x1", 1), run.at("x2", 1), run.at("beta", 0)) == pytest.approx((x1, x2, beta))


def test_the_stability_test_on_lotka_and_volterras_competition():
    m = barbier.competition(growth=lambda x, r, K: r * (1 - x / K), r1=1, r2=1, c=0)
    for b1, b2 in np.random.default_rng(0).uniform(0.2, 0.9, (3, 2)):
        for a, b, stable in ((b1, b2, True), (1 / b1, 1 / b2, False)):
            (e,) = m.equilibria({"x1": (0.01, 1), "x2": (0.01, 1)}, values={"b1": a, "b2": b})
            x1, x2 = (1 - a) / (1 - a * b), (1 - b) / (1 - a * b)
            test = barbier.stability_test(e)
            assert (test.trace, test.determinant) == pytest.approx((-x1 - x2, x1 * x2 * (1 - a * b)))
            assert (test.native_slope, test.invader_slope) == pytest.approx((-1 / a, -b))
            assert test.stable == test.crosses_from_above == stable


def test_bad_input_is_named():
    with pytest.raises(bo.ModelError, match="'additive' or 'printed'"):
        barbier.land_clearing("multiplied")
    with pytest.raises(bo.ModelError, match="no parameter 'prices'"):
        barbier.competition(prices=0.1)
    corner = barbier.competition().equilibria({"x1": (0, 1.2), "x2": (0, 1.6)})[0]
    with pytest.raises(bo.ModelError, match="both species"):
        barbier.stability_test(corner)
