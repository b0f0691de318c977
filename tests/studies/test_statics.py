"""Comparative statics, elasticities and the tornado."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bioecon_opt as bo
import reference

plt.switch_backend("Agg")


@pytest.fixture(scope="module")
def whales():
    m = reference.whales()
    m.output("profit", (1 - m["c"] / m["x"]) * m["h"])
    return m, m.solve(starts=1)


def test_the_golden_rule_differentiated(whales):
    m, s = whales
    r, K, c, rate = m["r"], m["K"], m["c"], m.discount
    a = c / K + 1 - rate / r
    x = K / 4 * (a + bo.sqrt(a**2 + 8 * c * rate / (K * r)))
    h = r * x * (1 - x / K)
    at = {symbol: s.values[symbol.name] for symbol in (r, K, c, rate)}
    exact = np.array([[float(y.diff(p).subs(at)) for y in (x, h, (1 - c / x) * h)] for p in at])
    np.testing.assert_allclose(s.comparative_statics(), exact, rtol=1e-8)
    table = s.elasticities()
    assert list(table.columns) == ["value", "x", "h", "profit"]
    assert table.loc["c", "x"] == pytest.approx(float((c * x.diff(c) / x).subs(at)))
    assert not s.comparative_statics("x").to_numpy().any()


def test_the_value_is_homogeneous_in_the_stock(whales):
    # The cap on harvest never binds, so doubling K, c and the start doubles the value.
    assert whales[1].elasticities("K", "c", "x")["value"].sum() == pytest.approx(1, rel=1e-6)


def test_a_steady_state_held_by_a_bound_and_a_family_of_parameters():
    m = bo.Problem("reserve", discount=0.3)
    p = m.parameter("p", {"floor": 0.2, "growth": 0.1}, over=["floor", "growth"])
    x, h = m.state("x", 0.5, lower=p["floor"]), m.control("h", lower=0)
    m.rate(x, p["growth"] * x * (1 - x) - h)
    m.maximize(h - h**2)
    s = m.solve()
    np.testing.assert_allclose(s.comparative_statics("p"), [[1, 0.06], [0, 0.16]], atol=1e-12)
    with pytest.raises(bo.ModelError, match="indexed"):
        s.sensitivity("p")


def test_a_long_run_that_the_path_decides_is_not_guessed():
    # What is spent on the way to the target comes to rest too, at a level that no rest condition fixes.
    m = bo.Problem("savings", discount=0.1)
    a = m.parameter("a", 1)
    x, cash, u = m.state("x", 1), m.state("cash", 5), m.control("u")
    m.rate(x, u)
    m.rate(cash, -a * u)
    m.minimize((x - 2 * a) ** 2 + u**2)
    with pytest.warns(UserWarning, match="'cash' depends on the whole path"):
        row = m.solve().comparative_statics("a").loc["a"]
    assert row["x"] == pytest.approx(2)
    assert np.isnan(row["cash"])


def test_a_final_date_has_no_steady_state():
    s = reference.fishery().solve(starts=1)
    with pytest.raises(bo.ModelError, match="has a final date"):
        s.comparative_statics()
    assert list(s.elasticities().columns) == ["value"]


def test_the_tornado_ranks_parameters(whales):
    s = whales[1]
    ax = s.tornado(change=0.2)
    swings = sorted((0.2 * s.values[n] * s.sensitivity(n) for n in ("r", "K", "c", "discount")), key=abs)
    assert [bar.get_width() for bar in ax.containers[1]] == pytest.approx(swings)
    # These two tie, as raising both in proportion only changes the unit of time.
    assert {label.get_text() for label in ax.get_yticklabels()[-2:]} == {"r = 0.08", "discount = 0.05"}
    assert s.tornado("K", of="x").patches[0].get_x() == pytest.approx(s.steady_state["x"])
    with pytest.raises(bo.ModelError, match=r"0\.1 for 10%"):
        s.tornado(change=10)
    plt.close("all")
