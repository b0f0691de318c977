"""Each mistake is named, with its remedy, before any solve."""

import math

import pytest
import sympy

import bioecon_opt as bo
import reference

NAN = math.nan


def other():
    return reference.whales()


def solved(m, change):
    change()
    m.solve()


MISTAKES = {
    r"'rr'. Did you mean 'r'": lambda m, x, h: m.solve({"rr": 1}),
    r"Did you mean 'K'": lambda m, x, h: m["k"],
    r"'h' is a control": lambda m, x, h: m.solve({"h": 1}),
    r"'y' has no dynamics.*m\.rate": lambda m, x, h: solved(m, lambda: m.state("y", 1)),
    r"continuous time.*m\.rate": lambda m, x, h: m.next(x, x),
    r"discrete time.*m\.next": lambda m, x, h: (d := reference.brock_mirman()).rate(d["k"], 0),
    r"'x', a symbol from another problem.*m\['x'\]": lambda m, x, h: m.maximize(other()["x"]),
    r"'z', a symbol that was never declared": lambda m, x, h: m.maximize(sympy.Symbol("z")),
    r"only a state, but 'h' is a control": lambda m, x, h: m.rate(h, 1),
    r"bo\.Eq": lambda m, x, h: m.constraint(x == 3),
    r"cannot decide whether x > 0": lambda m, x, h: 1 if x > 0 else 0,
    r"0 <= x <= 1": lambda m, x, h: m.constraint(0 <= x <= 1),
    r"bo\.Min": lambda m, x, h: min(m.t, 3),
    r"bo\.exp": lambda m, x, h: math.exp(-2 * x),
    r"bo\.log": lambda m, x, h: math.log(x),
    r"bounds of 'u' cross: lower = 2": lambda m, x, h: m.control("u", lower=2, upper=1),
    r"bounds of 'v' cross": lambda m, x, h: solved(
        m, lambda: m.rate(x, m.control("v", lower=m["K"], upper=1) - h)
    ),
    r"'x' starts at -1, below its lower bound": lambda m, x, h: m.solve({"x": -1}),
    r"break the constraint 'safe' at t = 0": lambda m, x, h: solved(
        m, lambda: m.constraint(x >= 1e5, "safe")
    ),
    r"'a' is NaN": lambda m, x, h: m.parameter("a", NAN),
    r"'r' is NaN": lambda m, x, h: m.solve({"r": NAN}),
    r"objective holds NaN": lambda m, x, h: m.maximize(NAN * x),
    r"series 's' at t = 1 is NaN": lambda m, x, h: m.series("s", [1, NAN]),
    r"1/K in the dynamics of 'x' is inf": lambda m, x, h: m.solve({"K": 0}),
    r"calendar year": lambda m, x, h: m.series("s", {2020: 1, 2030: 2}),
    r"must be a number, but got '3'": lambda m, x, h: m.parameter("a", "3"),
    r"got 'x\*\*2'": lambda m, x, h: m.maximize("x**2"),
    r"Abs\(h\).*z >= a": lambda m, x, h: solved(m, lambda: m.minimize(abs(h))),
    r"Min\(h, x\).*z <= a": lambda m, x, h: solved(m, lambda: m.maximize(bo.Min(h, x))),
    r"smooth step": lambda m, x, h: solved(m, lambda: m.maximize(bo.Piecewise((h, x > 1), (0, True)))),
    r"no derivatives for besselj": lambda m, x, h: solved(m, lambda: m.maximize(sympy.besselj(0, h))),
    r"would be 0.*m\.rate": lambda m, x, h: x.diff(m.t),
    r"Write h\*\*2": lambda m, x, h: h ^ 2,
    r"bo\.Free\(1, 50\)": lambda m, x, h: bo.Problem("p", horizon=(1, 50)),
    r"horizon is part of the statement": lambda m, x, h: m.solve({"horizon": 30}),
    r"already declared": lambda m, x, h: m.parameter("x", 1),
    r"taken by m\.t": lambda m, x, h: m.parameter("t", 1),
    r"scrap value needs a final date": lambda m, x, h: m.maximize(h, final=x),
    r"'idle' is in neither": lambda m, x, h: solved(m, lambda: m.control("idle")),
    r"no member 'nort'. Did you mean 'north'": lambda m, x, h: m.control("e", over=["north"])["nort"],
    r"'e' is indexed": lambda m, x, h: 2 * m.control("e", over=["north"]),
    r"2 entries for 3 labels": lambda m, x, h: m.state("y", [1, 2], over=range(3)),
    r"Did you mean 'discrete'": lambda m, x, h: bo.Problem("p", time="discreet"),
    r"whole periods": lambda m, x, h: bo.Problem("p", time="discrete", horizon=2.5),
    r"lower < upper": lambda m, x, h: bo.Free(5, 2),
    r"no objective": lambda m, x, h: bo.Problem("p").solve(),
    r"tolerance is a relative error": lambda m, x, h: m.solve(tolerance=0),
    r"Did you mean 'ipopt'": lambda m, x, h: m.solve(solver="ipop"),
    r"no state or control named 'H'": lambda m, x, h: m.solve(guess={"H": 1}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    m = reference.whales()
    with pytest.raises(bo.ModelError, match=message):
        MISTAKES[message](m, m["x"], m["h"])


def test_a_refused_declaration_leaves_nothing_behind():
    m = bo.Problem("whole")
    with pytest.raises(bo.ModelError):
        m.parameters(a=1, b=NAN)
    with pytest.raises(bo.ModelError):
        m.state("x", [1, NAN], over=["ab"])
    assert not any(name in m for name in ("a", "x", "x[a]"))


def test_a_discount_of_five_warns_at_the_users_line():
    with pytest.warns(UserWarning, match=r"500%.*0\.05") as caught:
        bo.Problem("percent", discount=5)
    assert caught[0].filename == __file__


def test_a_problem_with_a_shock_points_to_feedback():
    m = reference.brock_mirman()
    m.next(m["k"], m.shock("z", {0.9: 0.5, 1.1: 0.5}) * m["k"] ** 0.36 - m["c"])
    with pytest.raises(bo.ModelError, match=r"m\.feedback"):
        m.solve()
