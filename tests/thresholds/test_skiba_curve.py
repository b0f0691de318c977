"""Curves of indifference that are known by construction."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bioecon_opt as bo
import reference

plt.switch_backend("Agg")


def test_the_shallow_lake_in_bent_coordinates():
    # In x = p − q²/2 and q this is the lake beside a separate concave problem, so the curve is a parabola.
    m = bo.Problem("bent lake", discount=0.03)
    p, q = m.state("p", 0.7), m.state("q", 0.1)
    a, v = m.control("a", lower=0), m.control("v")
    x = p - q**2 / 2
    m.rate(q, v - q)
    m.rate(p, a - 0.65 * x + x**2 / (1 + x**2) + q * (v - q))
    m.maximize(bo.log(a) - 0.5 * x**2 - q**2 - v**2)
    curve = m.skiba_curve({"p": (0.75, 1.05), "q": (-0.3, 0.6)}, points=4)
    table = curve.to_frame()
    assert (len(curve), len(curve.pieces)) == (4, 1)
    np.testing.assert_allclose(table["p"] - table["q"] ** 2 / 2, 0.8183589, atol=1e-6)
    assert sorted(table["q"].iloc[[0, -1]]) == pytest.approx([-0.3, 0.6])
    assert sorted(s.steady_state["p"] for s in curve[2].solutions) == pytest.approx([0.4530103, 1.4369615])
    np.testing.assert_allclose(curve.plot().lines[0].get_xydata(), table[["p", "q"]])
    plt.close("all")


def test_three_branches_meet():
    # Three equal peaks at the corners of a regular triangle: by symmetry, three rays from its centre.
    m = bo.Problem("three sites", time="discrete", horizon=1)
    x, y = m.state("x", 0), m.state("y", 0)
    u, v = m.control("u", lower=-3, upper=3), m.control("v", lower=-3, upper=3)
    m.next(x, x + u)
    m.next(y, y + v)
    sites = np.exp(1j * (0.3 + 2 * np.pi * np.arange(3) / 3))
    m.maximize(
        -(u**2 + v**2) / 10, final=sum(bo.exp(-2 * ((x - z.real) ** 2 + (y - z.imag) ** 2)) for z in sites)
    )
    curve = m.skiba_curve({"x": (-0.5, 0.6), "y": (-0.4, 0.7)})
    assert len(curve.pieces) == 3
    for piece in curve.pieces:
        places = np.array([complex(*point.location.values()) for point in piece])
        distances = np.sort(np.abs(places[:, None] - sites), axis=1)
        np.testing.assert_allclose(distances[:, 0], distances[:, 1], atol=1e-5)
        assert np.abs(places).min() < 1e-3
        assert np.abs(places).max() > 0.39


def test_bad_input():
    with pytest.raises(bo.ModelError, match="plane of two states"):
        reference.lake().skiba_curve({"x": (0, 1)})
    with pytest.raises(bo.ModelError, match="whole number"):
        reference.melstrom().skiba_curve({"f": (1, 2), "p": (1, 2)}, points=1.5)
