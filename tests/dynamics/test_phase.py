import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close():
    yield
    plt.close("all")


def legend(ax):
    return {text.get_text() for text in ax.get_legend().get_texts()}


def black_curves(ax):
    """The separatrices or saddle paths, as rows x and y in order of x."""
    lines = [
        line.get_xydata() for line in ax.lines if line.get_color() == "black" and len(line.get_xdata()) > 2
    ]
    points = np.vstack(lines)
    return points[np.argsort(points[:, 0])].T


def test_a_separatrix_is_the_stable_manifold(system):
    m = system(lambda x, y, a: -x, lambda x, y, a: y - x**2)
    ax = m.phase_plane({"x": (-1, 1), "y": (-1, 1)}, paths=[(0.9, 0.1), m.simulate(1)])
    x, y = black_curves(ax)
    assert y == approx(x**2 / 3, abs=1e-5)
    assert x[0] < -1 and x[-1] > 1
    assert legend(ax) == {"dx/dt = 0", "dy/dt = 0", "separatrix", "unstable arm", "saddle", "path"}


def test_bellas_path_is_drawn_to_its_end(bella):
    ax = bella().phase_plane({"x": (0, 25), "y": (0, 14)}, paths={"x": 1, "y": 4})
    longest = max(ax.lines, key=lambda line: len(line.get_xdata()))
    assert longest.get_xydata()[-1] == approx([22.125931, 0])


def test_a_map_has_the_edges_of_its_basins(barbier):
    ax = barbier.phase_plane({"x1": (0, 1.1), "x2": (0.1, 1.1)}, values={"beta": 0.2})
    assert {"separatrix", "saddle", "stable", "Δx1 = 0"} <= legend(ax)
    x1, x2 = ax.collections[-1].get_paths()[0].vertices.T
    middle = np.abs(x2 - 0.5).argmin()
    runs = [
        barbier.simulate(99, values={"beta": 0.2, "x1": x1[middle] + d, "x2": 0.5}) for d in (-0.01, 0.01)
    ]
    assert [bool(run.extinctions) for run in runs] == [True, False]


def test_one_state_under_a_quota():
    ax = reference.whales().phase_plane({"x": (0, 4e5)}, {"h": 6000})
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"] == approx([0, 1e5, 3e5])


@pytest.mark.parametrize(("against", "rule"), [("c", lambda k: k / 4), (None, lambda k: (k / 4) ** -0.3)])
def test_ramseys_saddle_path(against, rule):
    k, y = black_curves(reference.ramsey().phase_plane({"k": (1, 12)}, against=against))
    assert y == approx(rule(k), rel=1e-4)
    assert k[0] < 1 and k[-1] > 12


@pytest.mark.parametrize(("stock", "money", "time"), [(1, 1, 1), (1e-8, 1e8, 365)])
def test_the_whales_arms_are_the_most_rapid_approach(stock, money, time):
    m = reference.whales(stock, money, time)
    ax = m.phase_plane({"x": (2e4 * stock, 4e5 * stock)})
    x, price = black_curves(ax)
    # With no harvest, δV = λ·F(x), and V(70,000) is known.
    assert np.interp(7e4 * stock, x, price) * stock / money == approx(0.05 * 58_255.0763 / 4620, rel=1e-3)
    assert "h switches" in legend(ax)
    x, h = black_curves(m.phase_plane({"x": (2e4 * stock, 4e5 * stock)}, against=m["h"]))
    assert (h[x < 132_000 * stock] == 0).all()
    assert h[x > 133_000 * stock] * time / stock == approx(20_000)


def test_the_lake_has_two_saddles_and_a_source():
    ax = reference.lake().phase_plane({"x": (0.2, 2), "a": (0.05, 0.3)}, against="a")
    points = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "o"]
    assert points == approx([0.4530103, 0.8734185, 1.4369615])
    assert ax.get_ylim() == (0.05, 0.3)


def test_the_costate_of_a_minimised_cost_is_positive():
    m = bo.Problem("regulator", discount=0)
    x, u = m.state("x", 1), m.control("u")
    m.rate(x, u)
    m.minimize(x**2 + u**2)
    x, price = black_curves(m.phase_plane({"x": (-1, 1)}))
    assert price == approx(2 * x, abs=1e-5)


def test_the_saddle_path_in_discrete_time():
    k, c = black_curves(reference.brock_mirman().phase_plane({"k": (0, 0.5)}, against="c"))
    assert c == approx((1 - 0.36 / 1.04) * k**0.36, rel=1e-4)


def test_refusals():
    with pytest.raises(bo.ModelError, match="one or two states"):
        reference.goddard().phase_plane({})
    with pytest.raises(bo.ModelError, match="Did you mean 'costate'"):
        reference.ramsey().phase_plane({"k": (0, 9)}, against="costat")
