"""Policies side by side."""

import math
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bioecon_opt as bo
import reference

plt.switch_backend("Agg")


def fishery(entry=False):
    m = bo.Problem("fishery", discount=0.05)
    x = m.state("x", 50, lower=0)
    E = m.state("E", 20, lower=0) if entry else m.control("E", lower=0, upper=80)
    catch = m.output("catch", 0.01 * E * x)
    m.rate(x, 0.5 * x * (1 - x / 100) - catch)
    if entry:
        m.rate(E, 0.05 * E * ((10 - m.parameter("tax", 0)) * 0.01 * x - 2))
    m.maximize(10 * catch - 2 * E)
    return m


def rent(effort, entry):
    def rates(t, z):
        x, E = z[0], effort(*z[:2])
        return [0.5 * x * (1 - x / 100) - 0.01 * E * x, entry(x, E), math.exp(-0.05 * t) * E * (0.1 * x - 2)]

    return solve_ivp(rates, (0, 600), [50, 20, 0], rtol=1e-10, atol=1e-10).y[2, -1]


# Clark's golden rule for the Gordon–Schaefer model, and the tax and the quota that support it.
STOCK = 25 * (1.1 + math.sqrt(1.1**2 + 8 * 0.2 * 0.1))
TAX, QUOTA = 10 - 200 / STOCK, 0.5 * STOCK * (1 - STOCK / 100)


@pytest.fixture(scope="module")
def regimes():
    owner, fleet = fishery(), fishery(entry=True)
    return bo.compare(
        {
            "open access": fleet.simulate(math.inf),
            "quota": owner.simulate(math.inf, {"E": 100 * QUOTA / owner["x"]}),
            "tax": fleet.simulate(math.inf, values={"tax": TAX}),
            "optimum": owner,
        }
    )


def test_a_fishery_under_four_regimes(regimes):
    table = regimes.to_frame()
    assert table.index.name == "label"
    assert list(table.columns) == ["value", "loss", "x", "E"]
    np.testing.assert_allclose(table["x"], [20, STOCK, STOCK, STOCK], rtol=1e-5)
    expected = [
        rent(lambda x, E: E, lambda x, E: 0.05 * E * (0.1 * x - 2)),
        rent(lambda x, E: 100 * QUOTA / x, lambda x, E: 0),
        rent(lambda x, E: E, lambda x, E: 0.05 * E * ((10 - TAX) * 0.01 * x - 2)),
    ]
    np.testing.assert_allclose(table["value"][:3], expected, rtol=1e-6)
    # The owner stops fishing until the stock has grown to the golden rule.
    best = (10 - 200 / STOCK) * QUOTA / 0.05 * (STOCK / (100 - STOCK)) ** -0.1
    np.testing.assert_allclose(table["loss"], [*(best - np.array(expected)), 0], atol=1e-6 * best)
    assert regimes.best == "optimum"
    assert regimes["optimum"].steady_state["x"] == pytest.approx(STOCK)
    assert regimes.notes == []


def test_paths_are_overlaid(regimes):
    stocks, effort = regimes.plot(until=30)
    assert [line.get_label() for line in effort.lines] == ["open access", "quota", "tax", "optimum"]
    assert stocks.lines[3].get_xydata()[-1] == pytest.approx([30, STOCK])
    _, ax = plt.subplots()
    assert regimes.plot("catch", ax=ax) is ax
    with pytest.raises(bo.ModelError, match="Did you mean 'catch'"):
        regimes.plot("cach")
    plt.close("all")


def steady(flow=1, sense="maximize", until=None, **options):
    m = bo.Problem("steady", **{"discount": 0.1, **options})
    x = m.state("value", 1)
    m.next(x, x) if options.get("time") else m.rate(x, 0)
    getattr(m, sense)(flow * x)
    return m.simulate(until or options.get("horizon", math.inf))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"horizon": 10}, r"horizons differ \(infinite for 'a', 10 for 'b'\)"),
        ({"until": 50}, "horizons differ"),
        ({"discount": 0.2}, r"discount rates differ \(0.1 for 'a', 0.2 for 'b'\)"),
        ({"time": "discrete"}, "kinds of time differ"),
        ({"sense": "minimize"}, "senses differ"),
    ],
)
def test_values_that_are_not_comparable(options, words):
    with pytest.warns(UserWarning, match=words):
        both = bo.compare({"a": steady(), "b": steady(**options)})
    assert "not comparable" in repr(both)
    assert both.to_frame()["loss"].isna().all() == ("sense" in options)


def test_horizons_that_are_as_good_as_equal():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        long = bo.compare({"a": steady(), "b": steady(until=200)})
        free = bo.compare({"a": steady(horizon=5), "b": steady(horizon=bo.Free(1, 9), until=7)})
    assert long.to_frame()["loss"].max() < 1e-6
    assert free.best == "b"


def test_the_least_cost_is_the_best():
    table = bo.compare({"dear": steady(3, "minimize"), "cheap": steady(2, "minimize")}).to_frame()
    assert table["loss"].tolist() == pytest.approx([10, 0])
    assert table["value (stock)"].tolist() == [1, 1]


def test_labels_stay_text():
    both = bo.compare({"<b>$1 & $2": steady(), "_low": steady(0.5), (1, 2): steady(0.2)})
    assert "&lt;b&gt;$1 &amp; $2" in both._repr_html_()
    assert list(both.to_frame().index) == ["<b>$1 & $2", "_low", (1, 2)]
    ax = both.plot()
    ax.figure.canvas.draw()
    assert len(ax.get_legend().get_texts()) == 3
    plt.close("all")


def test_notes_on_a_broken_constraint_and_a_stock_that_never_settles():
    m = bo.Problem("swing", discount=0.3)
    x, u = m.state("x", 0), m.control("u")
    m.rate(x, u)
    m.constraint(x <= 0.5, name="ceiling")
    m.maximize(x)
    with pytest.warns(UserWarning, match="ceiling"):
        run = m.simulate(math.inf, {"u": bo.cos(m.t)})
    assert bo.compare({"a": run}).notes == ["'a' breaks 'ceiling'.", "Under 'a', 'x' does not settle."]


def test_bad_input():
    with pytest.raises(bo.ModelError, match="by label"):
        bo.compare([reference.whales()])
    with pytest.raises(bo.ModelError, match="'b' is a float"):
        bo.compare({"a": reference.whales(), "b": 1.0})
    m = bo.Problem("aimless")
    m.rate(m.state("x", 1), 0)
    with pytest.raises(bo.ModelError, match=r"'a' could not be solved.*no objective"):
        bo.compare({"a": m})
