"""The derived conditions equal published and textbook ones, by algebra."""

import pytest
import sympy
from pytest import approx
from scipy.optimize import brentq

import bioecon_opt as bo
import reference


def same(a, b):
    return sympy.cancel(sympy.together(sympy.nsimplify(a - b, rational=True))) == 0


def gap(equation):
    return equation.lhs - equation.rhs


def slack(c, expr):
    return expr.xreplace(dict.fromkeys(c.multipliers.values(), sympy.S.Zero))


def test_fleming_and_alexander_8_to_10():
    m = bo.Problem("two species", discount=0.05)
    r1, r2, K1, K2, a1, a2, p1, p2, b1, b2, pL = (m.parameter(f"q{i}", 1) for i in range(11))
    x1, x2 = m.state("x1", 1), m.state("x2", 1)
    L, h1, h2 = m.control("L", upper=1), m.control("h1", lower=0), m.control("h2", lower=0)
    F, G = r1 * x1 * (1 - (x1 - a1 * x2) / (K1 * L)), r2 * x2 * (1 - (x2 - a2 * x1) / (K2 * L))
    c1, c2 = b1 / x1, b2 / x2
    R1, R2, delta = p1 - c1, p2 - c2, m.discount
    m.rate(x1, F - h1)
    m.rate(x2, G - h2)
    m.maximize(R1 * h1 + R2 * h2 - delta * pL * L)
    c = m.conditions()
    rules = c.golden_rule
    assert set(rules) == {"x1", "x2", "L"}
    assert same(gap(rules["L"]) / pL, R1 * F.diff(L) / pL + R2 * G.diff(L) / pL - delta)
    assert rules["x1"].lhs == rules["x2"].lhs == delta
    assert same(rules["x1"].rhs, F.diff(x1) - c1.diff(x1) * F / R1 + R2 / R1 * G.diff(x1))
    assert same(rules["x2"].rhs, G.diff(x2) - c2.diff(x2) * G / R2 + R1 / R2 * F.diff(x2))
    assert same(c.steady_state[c.costates["x1"]].rhs, R1)


def test_melstrom_5_to_8():
    m = bo.Problem("pigs and foxes", discount=0.05)
    r, s, K, J, a, b, w, k = (m.parameter(f"q{i}", 1) for i in range(8))
    f, p, h = m.state("f", 1), m.state("p", 1), m.control("h", lower=0, upper=5)
    g, q, harm, n = r * f * (1 - f / K), s * p * (1 - p / J), a * f * p**2, b * f * p
    V, cost, rho = w * bo.log(f), k / (p + 1), m.discount
    m.rate(f, g - harm)
    m.rate(p, q - n - h)
    m.maximize(V - cost * h)
    c = m.conditions()
    lam, mu = c.costates["f"], c.costates[p]
    assert same(c.hamiltonian, V - cost * h + lam * (g - harm) + mu * (q - n - h))
    assert same(c.switching["h"], -cost - mu)
    assert same(c.steady_state[mu].rhs, -cost)
    assert same(c.adjoint["f"].rhs, rho * lam - V.diff(f) - lam * (g - harm).diff(f) + mu * n.diff(f))
    assert same(c.adjoint["p"].rhs, rho * mu + cost.diff(p) * h + lam * harm.diff(p) - mu * (q - n).diff(p))


def test_melstrom_singular_control_and_its_two_roots():
    m = reference.melstrom()
    c, numbers = m.conditions(), {m["worth"]: 1e6, m.discount: 0.05}
    best = numbers | {m["f"]: 1482.968, m["p"]: 217.8246}
    other = numbers | {m["f"]: 1544 * (1 - 5.807e-5 * 13.949 / 0.32), m["p"]: 13.949}
    assert float(c.singular["h"].rhs.subs(best)) == approx(146.305, rel=1e-5)
    assert float(c.golden_rule["p"].rhs.subs(best)) == approx(0.05, rel=1e-5)
    assert c.legendre_clebsch["h"].subs(best) and not c.legendre_clebsch["h"].subs(other)


def test_cacho_exact_condition():
    m = reference.cacho()
    r, K, damage, cost, delta = (m[name] for name in ("r", "K", "beta_D", "beta_C", "discount"))
    c, x = m.conditions(), sympy.Symbol("x")
    (root,) = sympy.solve(gap(c.golden_rule["y"]).subs(m["u"], m["y"] - x), x)
    assert same(root, K * ((1 + delta) * damage + (r - delta) * cost) / (2 * r * cost))
    point = {m["u"]: m["y"] - root}
    assert same(c.steady_state[c.costates["y"]].rhs.subs(point), cost)  # a hectare more costs more


def schaefer(time="continuous", cost=40):
    m = bo.Problem("fishery", time=time, discount=0.05)
    r, K, p = m.parameters(r=0.3, K=400, p=2)
    x, h = m.state("x", 70), m.control("h", lower=0, upper=50)
    F, R = r * x * (1 - x / K), p - (m.parameter("c", cost) / x if cost else 0)
    m.rate(x, F - h) if time == "continuous" else m.next(x, x + F - h)
    m.maximize(R * h)
    return m, x, F, R


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_clark_golden_rule(time):
    m, x, F, R = schaefer(time)
    assert same(m.conditions().golden_rule["x"].rhs, F.diff(x) + R.diff(x) * F / R)


def test_singular_arc_of_a_fishery():
    m, x, F, R = schaefer()
    c, surface = m.conditions(), (R * F).diff(x) - m.discount * R
    assert c.singular["h"].rhs == F
    assert same(gap(c.singular_surface["h"]), surface)
    assert same(c.legendre_clebsch["h"].lhs, surface.diff(x)) and c.legendre_clebsch["h"].rel_op == "<="


def test_a_moving_price_moves_the_singular_stock():
    m, x, F, _ = schaefer(cost=0)
    m.maximize((m["p"] + m.t) * m["h"])
    target = m["K"] / 2 * (1 - (m.discount - 1 / (m["p"] + m.t)) / m["r"])  # F′ = δ − p′/p
    law = m.conditions().singular["h"].rhs
    assert same((law - F).subs(x, target), -target.diff(m.t))
    with pytest.raises(bo.ModelError, match="no steady state"):
        m.conditions().golden_rule  # noqa: B018


def test_singular_control_in_discrete_time():
    m, x, F, _ = schaefer("discrete", cost=0)
    c = m.conditions()
    assert same(c.switching["h"], m["p"] - c.next_costates["x"] / (1 + m.discount))
    assert same(c.singular["h"].rhs, F)
    assert same(c.legendre_clebsch["h"].lhs, m["p"] * F.diff(x, 2))

    m, x, F, R = schaefer("discrete")
    law = m.conditions().singular["h"].rhs
    (before,) = (s for s in law.free_symbols if s.name == "x(t-1)")
    euler = R.diff(x) * law + R * (1 + F.diff(x)) - (1 + m.discount) * R.subs(x, before)
    assert same(euler, 0)


def test_catalyst_mixing_singular_control():
    m = reference.catalyst()
    c, (a, b) = m.conditions(), (m["x1"], m["x2"])
    point = {m.discount: 0, a: 1}
    point[b] = sympy.nsolve(gap(c.singular_surface["u"]).subs(point), b, 0.07)
    # The ratio z = x2/x1 rests where the loss rate z(1 − u)/(1 + z) is greatest, with u set by z′ = 0.
    z = sympy.Symbol("z")
    u = z / (1 - 8 * z - 10 * z**2)
    best = brentq(sympy.lambdify(z, (z * (1 - u) / (1 + z)).diff(z)), 0.05, 0.09)
    assert float(point[b]) == approx(float(best))
    assert float(c.singular["u"].rhs.subs(point)) == approx(float(u.subs(z, best)))
    assert c.legendre_clebsch["u"].subs(point | dict.fromkeys(c.costates.values(), 1))
    assert c.transversality["x1"].rhs == 1


def test_a_singular_arc_of_second_order():
    m = bo.Problem("Fuller", horizon=1)
    x, v, u = m.state("x", 1), m.state("v", 0), m.control("u", lower=-1, upper=1)
    m.rate(x, v)
    m.rate(v, u)
    m.minimize(x**2)
    c = m.conditions()
    assert c.singular["u"].rhs == 0
    assert (c.legendre_clebsch["u"].lhs, c.legendre_clebsch["u"].rel_op) == (2, ">=")


def test_no_singular_arc_where_none_exists():
    m = bo.Problem("linear", horizon=1)
    x, u = m.state("x", 1), m.control("u", lower=0, upper=1)
    m.rate(x, u)
    m.maximize(x - u)
    assert not m.conditions().singular and "u" not in m.conditions().legendre_clebsch


def test_two_harvests_singular_together_hold_both_stocks():
    m = bo.Problem("competitors", discount=0.05)
    a, p = m.parameters(a=0.2, p=2)
    x, y, g, h = m.state("x", 1), m.state("y", 1), m.control("g"), m.control("h")
    F, G = x * (1 - x - a * y), y * (1 - y - a * x)
    m.rate(x, F - g)
    m.rate(y, G - h)
    m.maximize(g + p * h)
    c = m.conditions()
    assert same(c.jointly_singular["g"].rhs, F) and same(c.jointly_singular["h"].rhs, G)
    assert c.singular["g"].rhs.has(h)


def test_transversality_with_scrap_final_constraints_and_free_time():
    m = bo.Problem("ending", horizon=bo.Free(), discount=0.1)
    x, y, z, u = m.state("x", 1), m.state("y", 1, final=2), m.state("z", 1), m.control("u")
    for state in (x, y, z):
        m.rate(state, u)
    m.final_constraint(z >= 3, name="enough")
    m.minimize(u**2, final=x**2 * m.t)
    c = m.conditions()
    ends = c.transversality
    s = {symbol.name: symbol for e in [*ends.values(), *c.slackness.values()] for symbol in e.free_symbols}
    assert ends["x"].rhs == 2 * s["x(T)"] * s["T"]
    assert (ends["y"].lhs, ends["y"].rhs) == (s["y(T)"], 2)
    assert ends["z"].rhs == -c.multipliers["enough"]  # more z at the end saves cost
    hamiltonian = s["u(T)"] ** 2 + s["u(T)"] * (s["λ_x(T)"] + s["λ_y(T)"] + s["λ_z(T)"])
    assert same(gap(ends["t"]), hamiltonian + s["x(T)"] ** 2 * (1 - m.discount * s["T"]))
    assert same(gap(c.slackness["enough"]), c.multipliers["enough"] * (s["z(T)"] - 3))


def test_brock_mirman_rule_meets_the_discrete_conditions():
    m = reference.brock_mirman()
    c, k = m.conditions(), 0.1
    after = 0.36 / 1.04 * k**0.36
    slope = 0.36 / (1 - 0.36 / 1.04)  # V = constant + slope·ln k
    point = {m["k"]: k, m["c"]: k**0.36 - after, m.discount: 0.04}
    point |= {c.costates["k"]: slope / k, c.next_costates["k"]: slope / after}
    for equation in (c.maximum["c"], c.adjoint["k"]):
        assert float(slack(c, gap(equation)).subs(point)) == approx(0, abs=1e-12)


@pytest.mark.parametrize("discounted", [True, False])
def test_a_budget_is_a_multiplier(discounted):
    m = bo.Problem("purse", horizon=10, discount=0.05)
    x, u = m.state("x", 1), m.control("u")
    m.rate(x, -u)
    m.budget(u**2, 4, discounted, name="purse")
    m.minimize(x)
    c = m.conditions()
    price = c.multipliers["purse"] * (1 if discounted else bo.exp(m.discount * m.t))
    assert list(c.costates) == ["x"]
    assert gap(c.maximum["u"]) == 2 * price * u - c.costates["x"]
    assert c.slackness["purse"].has(sympy.Integral)


def test_a_long_chain_of_ages_is_derived_with_bounded_work():
    m, n = bo.Problem("ages", time="discrete", discount=0.05), 30
    x, h = m.state("x", 1, over=range(n)), m.control("h", lower=0)
    total = sympy.Add(*x.values())
    m.next(x[0], total / (1 + total))
    for i in range(1, n):
        m.next(x[i], x[i - 1] * (1 - h) * bo.exp(-x[0]))
    m.maximize(h * total)
    c = m.conditions()
    solved = sum(price.name in c.steady_state for price in c.costates.values())
    assert solved + len(c.golden_rule) == n + 1  # no equation is lost


def test_mistakes_are_named():
    c = reference.whales().conditions()
    with pytest.raises(bo.ModelError, match="Did you mean 'x'"):
        c.adjoint["X"]
    with pytest.raises(bo.ModelError, match="Did you mean 'adjoint'"):
        c.to_latex("adjoints")
    with pytest.raises(bo.ModelError, match="no objective"):
        bo.Problem("empty").conditions()


def test_shares_that_add_up_to_one_have_no_switching_function_of_their_own():
    m = bo.Problem("shares", discount=0.05)
    x, u, v = m.state("x", 1), m.control("u", lower=0), m.control("v", lower=0)
    m.rate(x, u * bo.sqrt(x) - x)
    name = m.constraint(bo.Eq(u + v, 1))
    m.maximize(v * bo.sqrt(x))
    c = m.conditions()
    assert not c.switching
    assert same(c.steady_state[c.multipliers[name]].rhs, bo.sqrt(x))
    assert same(c.golden_rule["x"].rhs, 1 / (2 * bo.sqrt(x)) - 1)
