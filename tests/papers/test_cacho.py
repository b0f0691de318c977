"""Cacho's model against switching points found by an independent dynamic programme."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq

import bioecon_opt as bo
from bioecon_problems import cacho
from bioecon_problems.cacho._replicate import replicate


@pytest.fixture(scope="module")
def result():
    return replicate(lambda step: None)


def table(result, name):
    return next(t.frame for t in result.tables if t.name == name)


def test_the_four_switching_points(result):
    base, dearer, dearest = table(result, "switching-points").to_numpy().T
    assert base == pytest.approx([3017.857, 541.667, 3025.595, 2434.604, 2434.604, 2434.604], rel=1e-5)
    assert dearer[[0, 3, 4]] == pytest.approx([3095.24, 4359.07, 4359.07], rel=1e-5)
    assert list(dearest[3:5]) == [math.inf, math.inf]


def test_checks_and_certificates_pass(result):
    assert [check.name for check in result.checks if not check.passed] == []
    assert [c.passed for c in result.certificates.values()] == [True] * 4
    assert {"growth-curve", "switching-point"} <= {figure.name for figure in result.figures}


@pytest.mark.parametrize(
    ("words", "verdict", "ours"),
    [
        ("bang-bang", "reproduced in kind", "$5,000,000"),
        ("shadow cost", "reproduced", "5,000.000"),
        ("at all times", "differs", "223.4"),  # β_D(1 + δ)/(r + δ)
        ("reduce to (12)", "differs", "3,025.595"),
        ("(13) is the solution", "differs", "541.667"),
        ("where MB = MC", "differs", "2,434.60"),
        ("40% of the area", "reproduced", "40.6%"),
        ("yearly equation", "differs", "15.2%; 40% needs r = 0.50656"),
    ],
)
def test_verdicts(result, words, verdict, ours):
    (claim,) = (claim for claim in result.claims if words in claim.statement)
    assert (claim.verdict, bool(claim.cause)) == (verdict, verdict == "differs")
    assert ours in claim.ours


def test_noise_lowers_the_switching_point_as_sampled_paths_say(result):
    moved = table(result, "random-spread").iloc[:, 0]
    assert (np.diff(moved) < 0).all()
    size = (1 / 0.42 - 1) / moved.index[-1] - 1
    spread = np.random.default_rng(0).beta(0.42 * size, 0.58 * size, (60, 20_000))  # ρ·r

    def saving(y):
        x, total = np.full(spread.shape[1], y), 0.0
        for t, draw in enumerate(spread):
            total, x = total + 100 * x.mean() / 1.05**t, x + draw * x * (1 - x / 6500)
        return total + 100 * 6500 * 21 / 1.05**60 - 5000 * y

    # Sampling error is about 1 ha, and the shift over 20 ha.
    assert moved.iloc[-1] == pytest.approx(brentq(saving, 1000, 4000), abs=3)


@pytest.mark.parametrize(("given", "words"), [({"variance": 2}, "below 1.381"), ({"r": 1.2}, "own `law`")])
def test_a_shock_that_could_pass_the_area_at_risk_is_refused(given, words):
    with pytest.raises(bo.ModelError, match=words):
        cacho.random_invasion(**given)
