"""Skiba points against published and independent figures."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.optimize import brentq

import bioecon_opt as bo
import reference

plt.switch_backend("Agg")


def wells(cost, stock=1.0, money=1.0):
    """Two equally good places to be, so by symmetry the choice turns at 0.

    There the rest point has the eigenvalues 1/4 ± √(1/16 − 1/cost): a focus, and from cost = 16 on a node.
    """
    m = bo.Problem("two wells", discount=0.5)
    x, u = m.state("x", 0.3 * stock), m.control("u")
    m.rate(x, stock * u)
    m.minimize(money * (((x / stock) ** 2 - 1) ** 2 / 4 + cost * u**2 / 2))
    return m


@pytest.fixture(scope="module")
def lake():
    return reference.lake().skiba_points("x", (0.5, 1.2))


def test_the_shallow_lake(lake):
    (point,) = lake
    clean, turbid = point.solutions
    assert (point.kind, isinstance(lake, list)) == ("tie", True)
    assert point.location == pytest.approx(0.8183589, abs=1e-6)  # by shooting along both stable manifolds
    assert clean.value == pytest.approx(turbid.value, rel=1e-8)
    assert [s.steady_state["x"] for s in point.solutions] == pytest.approx([0.4530103, 1.4369615], rel=1e-6)
    assert [s.values["x"] for s in point.solutions] == [point.location] * 2
    assert clean.check().passed
    assert turbid.check().passed


def test_the_table_and_the_plot(lake):
    assert "0.8183589  tie" in repr(lake)
    assert "x = 0.45301" in lake._repr_html_()
    assert "equally good" in repr(lake[0])
    assert lake.to_frame()["location"].tolist() == [lake[0].location]
    ax = lake.plot()
    clean, beaten, turbid = (line.get_xydata().T for line in ax.lines[:3])
    assert np.interp(0.7, *clean) == pytest.approx(-75.339890, abs=1e-3)
    assert np.interp(1.0, *turbid) == pytest.approx(-77.499431, abs=1e-3)
    assert beaten[1, -1] < np.interp(beaten[0, -1], *turbid) - 0.01
    plt.close("all")


def giving_up(y, damage, rate):
    total = 0.0
    for t in range(1000):
        total, y = total + damage * y / (1 + rate) ** t, y + 0.42 * y * (1 - y / 6500)
    return total


@pytest.mark.parametrize(("damage", "rate", "listed"), [(100, 0.05, 2434.604), (200, 0.06, 4359.07)])
def test_eradicate_or_give_up(damage, rate, listed):
    (point,) = reference.cacho(damage, rate).skiba_points("y", (100, 6400))
    exact = brentq(lambda y: 5000 * y - giving_up(y, damage, rate), 100, 6400)
    assert exact == pytest.approx(listed, rel=2e-6)
    assert point.location == pytest.approx(exact, rel=1e-7)
    assert [s.steady_state["y"] for s in point.solutions] == pytest.approx([0, 6500])


def test_eradication_that_pays_at_every_size():
    points = reference.cacho(300).skiba_points("y", (100, 6400))
    assert points == []
    assert "No Skiba points" in repr(points)


def test_a_concave_problem_has_none_and_says_why():
    points = reference.ramsey().skiba_points("k", (0.1, 10))
    assert points == []
    assert "concave" in points.search
    assert points._scan.space.steps == 0


def test_a_change_of_arcs_is_no_tie():
    # At the golden rule the first arc turns from no catch to the largest one.
    assert reference.whales().skiba_points("x", (100_000, 170_000)) == []


@pytest.mark.parametrize(("cost", "stock", "money"), [(2, 1e-8, 1e8), (8, 1, 1)])
def test_branches_that_overlap_widely_or_hardly_at_all(cost, stock, money):
    (point,) = wells(cost, stock, money).skiba_points("x", (-0.4 * stock, 0.7 * stock))
    assert point.kind == "tie"
    assert abs(point.location) < 1e-6 * stock
    left, right = (s.at("u", 0) for s in point.solutions)
    assert left == pytest.approx(-right, rel=1e-3)
    assert right > 1e-4


def test_a_threshold_at_an_unstable_node():
    (point,) = wells(20).skiba_points("x", (-0.04, 0.07))
    assert point.kind == "threshold"
    assert abs(point.location) < 1e-9
    assert [s.steady_state["x"] for s in point.solutions] == pytest.approx([-1, 1])


def ladder(horizon=1):
    """The scrap value has a peak at each whole number, so the halves are Skiba points."""
    m = bo.Problem("ladder", time="discrete", horizon=horizon)
    x, u = m.state("x", 0), m.control("u", lower=-2, upper=2)
    m.next(x, x + u)
    m.maximize(-(u**2), final=bo.cos(2 * bo.pi * x))
    return m


def test_every_point_is_found_and_one_may_fall_on_a_sample():
    assert [p.location for p in ladder().skiba_points("x", (-0.2, 6.3))] == pytest.approx(np.arange(6) + 0.5)
    assert [p.location for p in ladder().skiba_points("x", (0, 1))] == pytest.approx([0.5])


def test_bad_input():
    m = reference.lake()
    with pytest.raises(bo.ModelError, match=r"use m\.break_even\('b'"):
        m.skiba_points("b", (0, 1))
    with pytest.raises(bo.ModelError, match="'a' is a control"):
        m.skiba_points("a", (0, 1))
    with pytest.raises(bo.ModelError, match="from low to high"):
        m.skiba_points("x", (1, 0))
    with pytest.raises(bo.ModelError, match="below its lower bound"):
        m.skiba_points("x", (-1, 1))
    with pytest.raises(bo.ModelError, match="Did you mean 'b'"):
        m.break_even("B", (0, 1))
