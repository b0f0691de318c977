"""Steady states against closed forms, published figures and scalar root finding."""

import math

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.optimize import brentq

import bioecon_opt as bo
import reference
from bioecon_opt._theory.rest import settle

FAILS = "fails the second-order condition"
UNITS = [(1, 1, 1), (1e-8, 1e8, 365), (1e8, 1e-8, 1), (1e8, 1e8, 365), (1e-8, 1e-8, 1 / 10)]


def close(value, rel=1e-6):
    return approx(value, rel=rel, abs=0)


def rescaled(m, stock, money, time):
    """The same problem with every state and control, the objective and time in new units."""
    old = m._model
    time = 1 if old.discrete else time
    kind = "discrete" if old.discrete else "continuous"
    new = bo.Problem(m.name, time=kind, discount=old.parameters[-1].value / time)
    swap = {p.symbol: p.value for p in old.parameters}
    for item in old.variables:
        sides = {"lower": item.lower, "upper": item.upper}
        bounds = {k: stock * b.subs(swap) for k, b in sides.items() if b is not None}
        if item in old.states:
            swap[item.symbol] = new.state(item.name, stock * item.initial, **bounds) / stock
        else:
            swap[item.symbol] = new.control(item.name, **bounds) / stock
    for state, law in zip(old.states, old.dynamics, strict=True):
        (new.next if old.discrete else new.rate)(state.name, stock / time * law.subs(swap))
    (new.maximize if old.sense > 0 else new.minimize)(money / time * old.flow.subs(swap))
    return new


@pytest.mark.parametrize(("stock", "money", "time"), UNITS)
class TestInAnyUnits:
    def test_ramsey(self, stock, money, time):
        (e,) = rescaled(reference.ramsey(), stock, money, time).steady_states()
        k = (0.3 / 0.09) ** (1 / 0.7)
        assert (e["k"], e["c"]) == close((k * stock, k / 4 * stock), 1e-12)
        assert e.costate("k") == close((k / 4) ** -0.3 * money / stock, 1e-12)
        assert e.eigenvalues * time == close([-0.21, 0.25], 1e-9)
        assert (e.kind, e.regime) == ("saddle", "interior")

    def test_whales(self, stock, money, time):
        (e,) = reference.whales(stock, money, time).steady_states()
        assert (e["x"], e["h"]) == close((132_683.6252 * stock, 7_093.7011 * stock / time), 1e-8)
        assert e.costate("x") == close(0.69853100 * money / stock, 1e-8)
        assert (e.kind, e.regime, len(e.eigenvalues)) == ("saddle", "singular", 0)

    def test_lake(self, stock, money, time):
        found = rescaled(reference.lake(), stock, money, time).steady_states()
        assert [e["x"] / stock for e in found] == close([0.4530103, 0.8734185, 1.4369615])
        assert [e.kind for e in found] == ["saddle", "unstable", "saddle"]
        assert [e.eigenvalues.sum() * time for e in found] == close([0.03] * 3)

    def test_brock_mirman(self, stock, money, time):
        (e,) = rescaled(reference.brock_mirman(), stock, money, time).steady_states()
        assert e["k"] == close((0.36 / 1.04) ** (1 / 0.64) * stock, 1e-12)
        assert e.eigenvalues == close([0.36, 1.04 / 0.36], 1e-9)
        assert e.kind == "saddle"

    def test_hotelling(self, stock, money, time):
        (e,) = reference.hotelling(stock, money, time).steady_states()
        assert (e["R"], e["q"], e.multiplier("q.lower")) == (0, 0, 0)
        assert e.costate("R") == close(10 * money / stock, 1e-12)  # the choke price

    def test_melstrom(self, stock, money, time):
        control, second, gone = rescaled(reference.melstrom(), stock, money, time).steady_states()
        assert [control[name] / stock for name in "fph"] == close([1_482.968, 217.8246, 146.305])
        assert [control.costate(name) * stock / money for name in "fp"] == close([1_951.36, -2_090.72], 3e-6)
        assert second["p"] / stock == close(13.949, 1e-4)
        assert (gone["f"] / stock, gone["p"], gone["h"]) == close((1_544, 0, 0), 1e-12)
        assert gone.costate("p") * stock / money == close(-457_500, 1e-12)
        assert gone.eigenvalues * time == close([-0.32, 0.37])
        assert [e.kind for e in (control, second, gone)] == ["saddle", FAILS, "saddle"]
        assert gone.binding == ("p.lower", "h.lower")

    def test_cacho(self, stock, money, time):
        gone, exact, left = rescaled(reference.cacho(), stock, money, time).steady_states()
        assert (gone["y"], gone.costate("y") * stock / money) == close((0, 5_000), 1e-12)
        assert exact["y"] - exact["u"] == close(stock * 6_500 * (105 + 0.37 * 5_000) / 4_200, 1e-12)
        assert (left["y"] / stock, left["u"]) == close((6_500, 0), 1e-12)
        assert left.costate("y") * stock / money == close(100 / (1 - 0.58 / 1.05), 1e-12)
        assert [e.kind for e in (gone, exact, left)] == ["saddle", FAILS, "saddle"]

    def test_elephant_and_rhino(self, land, stock, money, time):
        e = land("elephant", "rhino", stock=stock, money=money, time=time).steady_states()[-1]
        assert (e["elephant"] / stock, e["rhino"] / stock, e["L"]) == close((1.0630819, 1.1604027, 1))
        assert e.multiplier("L.upper") * time / money == close(1_057.0 - 750, 2e-4)
        assert (e.kind, e.binding) == ("saddle", ("L.upper",))

    def test_the_rhino_has_a_root_with_interior_land(self, land, stock, money, time):
        (e,) = [
            e for e in land("rhino", stock=stock, money=money, time=time).steady_states() if not e.binding
        ]
        assert (e["rhino"] / stock, e["L"]) == close((0.0306474, 0.006642), 1e-4)
        assert e.kind == FAILS


def test_doing_nothing_rests_only_while_foxes_are_worth_little():
    m = reference.melstrom()
    f, p = np.linalg.solve([[0.32 / 1544, 5.807e-5], [5.05e-5, 0.78 / 5080]], [0.32, 0.78])
    jacobian = -np.array([[0.32 * f / 1544, 5.807e-5 * f], [5.05e-5 * p, 0.78 * p / 5080]])
    prices = np.linalg.solve(0.05 * np.eye(2) - jacobian.T, [1 / f, 0])  # for a worth of 1
    threshold = 457_500 / (p + 1) / -prices[1]
    (e,) = m.steady_states({"worth": 0.99 * threshold}, {"p": (5_030, 5_040)})
    assert (e["f"], e["p"], e["h"], e.kind) == (close(f), close(p), 0, "saddle")
    assert [e.costate("f"), e.costate("p")] == close(0.99 * threshold * prices)
    assert all(e["h"] > 0 for e in m.steady_states({"worth": 1.01 * threshold}, {"p": (5_030, 5_040)}))


def test_every_root_of_random_lakes_from_any_start():
    m, rng, grid = reference.lake(), np.random.default_rng(1), np.geomspace(1e-3, 1e2, 20_000)
    for _ in range(40):
        b, c, rate = rng.uniform(0.52, 0.72), 10 ** rng.uniform(-0.7, 0.7), rng.uniform(0.01, 0.1)

        def rule(x, b=b, c=c, rate=rate):
            return 2 * c * x * (b * x - x**2 / (1 + x**2)) - (rate + b - 2 * x / (1 + x**2) ** 2)

        roots = [brentq(rule, grid[i], grid[i + 1]) for i in np.flatnonzero(np.diff(np.sign(rule(grid))))]
        found = m.steady_states({"b": b, "c": c, "discount": rate, "x": 10 ** rng.uniform(-6, 6)})
        assert [e["x"] for e in found] == close(roots, 1e-9)
        assert [e.kind for e in found] == ["saddle", "unstable", "saddle"][: len(roots)]
        assert max(e.residual for e in found) < 1e-14


def test_a_stock_that_outgrows_its_harvest_is_no_saddle():
    m = bo.Problem("depensation", discount=0.05)
    x, E = m.state("x", 500, lower=0), m.control("E", lower=0, upper=100)
    m.rate(x, 0.5 * x * (1 - x / 1000) * (x / 100 - 1) - 0.01 * E * x)
    m.maximize(0.05 * E * x - 10 * E)
    kinds = {round(e["x"], 6): e.kind for e in m.steady_states() if e.binding}
    assert kinds == {0: "saddle", 100: "unstable", 500: "unstable"}


def test_a_continuum_is_degenerate_and_its_edge_is_found():
    m = bo.Problem("mine", discount=0.05)
    x, q = m.state("x", 100, lower=0), m.control("q", lower=0)
    m.rate(x, -q)
    m.maximize((10 - 200 / x) * q - q**2)
    inside, edge = m.steady_states()
    assert (inside.kind, edge["x"], edge.kind) == ("degenerate", close(20, 1e-12), "saddle")
    point = settle(m._model, m._model.bind(), [12.0], [1e-7], [1e-5], [0, 6.6], [False, True])
    assert (point.x[0], point.u[0], point.costate[0]) == (approx(12, rel=1e-2), 0, 0)


def test_components_that_are_exactly_zero():
    (e,) = reference.hypersensitive().steady_states()
    assert (e["x"], e["u"], e.costate("x")) == (0, 0, 0)
    assert e.eigenvalues == close([-1, 1])


def test_an_equality_constraint_and_a_negative_state():
    m = bo.Problem("tracking", discount=0.1)
    x, u, v = m.state("x", 1), m.control("u"), m.control("v")
    m.rate(x, u + v - x)
    name = m.constraint(bo.Eq(u - v, 2))
    m.minimize((x + 5) ** 2 + u**2 + v**2)
    (e,) = m.steady_states()
    assert e["x"] == close(-10 / 3.1, 1e-12)  # 2(x + 5) + 1.1·x = 0
    assert e.multiplier(name) == close(2, 1e-12)  # the slope of b²/2


@pytest.mark.parametrize("n", [5, 40])
def test_many_patches_of_which_some_are_left_alone(n):
    m = bo.Problem("patches", discount=0.05)
    x, h = m.state("x", 0.5, lower=0, over=range(n)), m.control("h", lower=0, over=range(n))
    for i in range(n):
        m.rate(x[i], 0.4 * x[i] * (1 - x[i]) - h[i])
    m.maximize(sympy.Add(*((1 if i % 3 else -1) * h[i] - h[i] ** 2 for i in range(n))))
    expected = [0.4375 if i % 3 else 1 for i in range(n)]
    assert any(
        [e[x[i]] for i in range(n)] == close(expected) and e.kind == "saddle" for e in m.steady_states()
    )


def test_settle_refuses_wrong_signs_and_broken_constraints():
    model = reference.whales()._model
    assert settle(model, model.bind(), [4e5], [0], [0], [0, 1, 0], [False, True, False]) is None
    model = reference.melstrom(floor=300)._model
    assert settle(model, model.bind(), [1480, 220], [140], [1900, -2000], [0] * 4, [False] * 4) is None


def test_settle_freezes_time():
    m = bo.Problem("rising price", discount=0.05)
    x, h = m.state("x", 1), m.control("h")
    m.rate(x, x * (1 + m.t - x) - h)
    m.maximize(bo.log(h))
    point = settle(m._model, m._model.bind(), [1.4], [2], [0.5], [], [], t=2.0)
    assert (point.x[0], point.flow) == close((1.475, math.log(1.475 * 1.525)), 1e-13)


def test_within_outputs_and_display():
    m = reference.lake()
    m.output("<b>load</b>", 2 * m["a"])
    found = m.steady_states(within={"x": (0.6, 2)})
    assert [e["x"] for e in found] == close([0.8734185, 1.4369615])
    assert found[0]["<b>load</b>"] == 2 * found[0]["a"]
    assert "unstable" in repr(found) and "saddle" in repr(found[1])
    assert "&lt;b&gt;load" in found._repr_html_()
    assert repr(m.steady_states(within={"x": (5, 6)})) == "No steady state was found."
    with pytest.raises(bo.ModelError, match="Did you mean 'x'"):
        found[0].costate("X")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.maximize(bo.log(m["c"]) * m.t), "'t' in the objective changes over time"),
        (lambda m: m.next("k", m.series("A", [1, 2]) * m["k"] - m["c"]), "'A' in the dynamics of 'k'"),
        (lambda m: m.budget(m["c"], 5, name="purse"), "budget 'purse'"),
        (lambda m: m.shock("z", {1: 1}), "shock 'z'"),
    ],
)
def test_refusals(change, message):
    m = reference.brock_mirman()
    change(m)
    with pytest.raises(bo.ModelError, match=message):
        m.steady_states()


def test_an_extinct_second_species_does_not_hide_a_minimum():
    m = reference.melstrom()
    y, g = m.state("weed", 1, lower=0), m.control("pull", lower=0)
    m.rate(y, y * (1 - y) - g)
    m.maximize(m._model.flow - y - g)
    kinds = {round(e["p"], 3): e.kind for e in m.steady_states() if e["weed"] == 0}
    assert kinds == {217.825: "saddle", 13.949: FAILS, 0: "saddle"}


def test_steady_states_as_a_frame():
    m = bo.Problem("growth", discount=0.05)
    k, c = m.state("k", 1, lower=0.1), m.control("c", lower=0.01)
    m.rate(k, m.output("y", bo.sqrt(k)) - 0.05 * k - c)
    m.maximize(bo.log(c))
    found = m.steady_states(within={"k": (1, 100)})
    # The modified golden rule: 1 / (2 √k) = 0.1.
    row = {"k": 25, "c": 3.75, "y": 5, "costate(k)": 1 / 3.75, "kind": "saddle", "regime": "interior"}
    assert isinstance(found, list)
    assert found.to_frame().to_dict("records") == [pytest.approx(row)]
    assert list(m.steady_states(within={"k": (50, 60)}).to_frame()) == list(row)
