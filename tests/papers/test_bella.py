"""Bella's system against rest points found with SciPy, and the verdicts that follow."""

import math

import numpy as np
import pytest

import bioecon_opt as bo
from bioecon_problems import bella
from bioecon_problems.bella._replicate import replicate

FIELD = {"x": (0, 25), "y": (0, 14)}


def test_as_printed_no_rest_point_has_both_species():
    m = bella.bees_and_locusts()
    found = m.equilibria(FIELD)
    expected = [(0, 0), (0, 4 * math.log(20)), (22.125931, 0)]
    assert np.array([(e["x"], e["y"]) for e in found]) == pytest.approx(np.array(expected), abs=1e-6)
    assert found[-1].kind == "stable node"
    assert m.is_equilibrium({"x": 1.42, "y": 3.93}).rates["x"] == pytest.approx(5.28, abs=0.005)


@pytest.mark.parametrize(
    ("delta", "x", "y", "determinant"), [(0.25, 1.421068, 3.905195, -11.317), (1, 0.880842, 2.219850, -2.563)]
)
def test_with_the_sign_changed_the_papers_points_are_saddles(delta, x, y, determinant):
    (e,) = (e for e in bella.bees_and_locusts("minus", delta=delta).equilibria(FIELD) if e["x"] * e["y"])
    assert (e["x"], e["y"]) == pytest.approx((x, y), abs=1e-6)
    assert np.linalg.det(e.jacobian) == pytest.approx(determinant, abs=5e-4)
    assert e.kind == "saddle"


def test_the_users_own_parameters_are_used():
    m = bella.bees_and_locusts(a=1, b=0.5, c=0.5, alpha=1, d=3, beta=0.6, delta=2, locusts=0.3, bees=2)
    expected = [(0, 0), (0, math.log(3 / 0.6) / 2), ((1 + 0.5) / 0.5, 0)]
    assert np.array([(e["x"], e["y"]) for e in m.equilibria(FIELD)]) == pytest.approx(np.array(expected))
    assert m.simulate(1).at("x", 0) == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("given", "words"), [({"form": "plus"}, "'printed' or 'minus'"), ({"gama": 1}, "gama")]
)
def test_bad_input_is_named(given, words):
    with pytest.raises(bo.ModelError, match=words):
        bella.bees_and_locusts(**given)


def test_replication():
    result = replicate(lambda step: None)
    assert [check.name for check in result.checks if not check.passed] == []
    verdicts = {claim.statement: claim.verdict for claim in result.claims}
    for words, verdict in {
        "coexist at (1.42": "differs",
        "stable focus": "differs",
        "is a saddle": "reproduced in kind",
        "Raising δ": "differs",
        "22.16": "differs",
        "stable node": "reproduced",
        "Jacobians": "reproduced",
    }.items():
        assert [v for statement, v in verdicts.items() if words in statement] == [verdict], words
    assert all(claim.cause for claim in result.claims if claim.verdict == "differs")
    assert [figure.name for figure in result.figures] == ["figure-1", "figure-2", "figure-3"]
