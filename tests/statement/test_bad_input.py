"""Each mistake is named, with its remedy, before any solve."""

import inspect
import math
import operator
import pickle

import numpy as np
import pandas as pd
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
    r"h\*log\(x \+ 1\) is symbolic": lambda m, x, h: math.sqrt(h * bo.log(x + 1)),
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
    r"State h <= 1 in a call of its own": lambda m, x, h: m.constraint(x >= 0, h <= 1),
    r"A label of 'y' must be": lambda m, x, h: m.state("y", 1, over=[{1}]),
    r"not a kind of time": lambda m, x, h: bo.Problem("p", time=np.arange(3)),
    r"Write m\['x'\]": lambda m, x, h: m.x,
    r"s = m\.solve\(\), and then s\.plot": lambda m, x, h: m.plot(),
    r"m\.solve\(\{'discount': 0\.1\}\)": lambda m, x, h: setattr(m, "discount", 0.1),
    r"tuple \(a,\)": lambda m, x, h: bo.log(m.parameters(a=1)),
}

# Python would raise a TypeError for these, so they are one still.
SLIPS = {
    r"h\(t\) calls 'h'.*Write plain h": lambda m, x, h: h(m.t),
    r"For a product write x\*\(1 - h\)": lambda m, x, h: x(1 - h),
    r"no h\[0\].*over=": lambda m, x, h: h[0],
    r"no x\[t \+ 1\].*m\.next": lambda m, x, h: x[m.t + 1],
    r"solve\(\) has no argument 'r'.*values=\{'r': 0\.3, 'x': 5\}": lambda m, x, h: m.solve(r=0.3, x=5),
    r"values=\{'discount': 0\.1\}": lambda m, x, h: m.steady_states(discount=0.1),
    r"values=\{'K': 1\}": lambda m, x, h: bo.check(m, None, K=1),
    r"controls=\{'h': 1\}": lambda m, x, h: m.simulate(10, h=1),
    r"within=\{'x': \(0, 1\)\}": lambda m, x, h: m.equilibria(x=(0, 1)),
    r"Did you mean 'tolerance'": lambda m, x, h: m.solve(tol=0.1),
    r"Did you mean 'lower'": lambda m, x, h: m.control("u", lb=0),
    r"bo\.Problem\(\.\.\., horizon=3\)": lambda m, x, h: m.solve(horizon=3),
    r"as in \('a', 1\)": lambda m, x, h: m.parameter(a=1),
    r"only name by position, but also got 0.*by keyword": lambda m, x, h: m.control("u", 0, 1),
    r"Put \*\* before the mapping": lambda m, x, h: m.parameters({"a": 1}),
    r"needs 'initial', its value at t = 0": lambda m, x, h: m.state("y"),
    r"needs 'until'": lambda m, x, h: m.simulate(controls={"h": 1}),
    r"got 'until' twice": lambda m, x, h: m.simulate({"h": 1}, until=10),
    r"Write m\.simulate\(50, \{'h': 1\}\)": lambda m, x, h: m.simulate({"h": 1}),
    r"m\.solve\(\{'r': 0\.3\}\)": lambda m, x, h: operator.setitem(m, "r", 0.3),
    r"\.at\('x', t\)": lambda m, x, h: m.simulate(1)["x"],
    r"Pick one first": lambda m, x, h: m.equilibria({"x": (0, 5e5)})["x"],
    r"Its parts are attributes": lambda m, x, h: m.conditions()["adjoint"],
    r"objective: m\.parameters gave": lambda m, x, h: m.maximize(bo.exp(m.parameters(a=1))),
    r"Unpack it: a, b = ": lambda m, x, h: x * m.parameters(a=1, b=2),
    r"no names\. Write m\['a'\]": lambda m, x, h: m.parameters(a=1)["a"],
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistake(message):
    m = reference.whales()
    with pytest.raises(bo.ModelError, match=message):
        MISTAKES[message](m, m["x"], m["h"])


@pytest.mark.parametrize("message", SLIPS)
def test_slip(message):
    m = reference.whales()
    with pytest.raises(bo.ModelError, match=message) as caught:
        SLIPS[message](m, m["x"], m["h"])
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("operation", ["add", "sub", "mul", "truediv", "pow", "le"])
def test_a_tuple_of_one_parameter_is_no_number(operation):
    m = reference.whales()
    a = m.parameters(a=0.1)
    for pair in ((a, 2), (2, a), (a, m["x"]), (m["x"], a)):
        with pytest.raises(bo.ModelError, match=r"Write a = m\.parameter\('a', \.\.\.\)"):
            getattr(operator, operation)(*pair)


def test_parameters_are_a_tuple_still():
    m = bo.Problem("tuples")
    one, two = m.parameters(a=1), m.parameters(b=2, c=3)
    a, b, c = m["a"], m["b"], m["c"]
    assert isinstance(one, tuple)
    assert one + two == (a,) + two == one + (b, c) == (a, b, c)  # noqa: RUF005
    assert pickle.loads(pickle.dumps(two)) == (b, c)
    assert hash(two) == hash((b, c))
    assert sympy.lambdify(two, b - c)(5, 3) == 2
    assert sympy.Matrix([b * c]).jacobian(two) == sympy.Matrix([[c, b]])


def test_other_libraries_take_a_symbol_for_neither_a_sequence_nor_a_function():
    m = reference.whales()
    x, h = m["x"], m["h"]
    assert np.array([x, h]) @ [1, 2] == x + 2 * h
    assert pd.Series({x: 3.0})[x] == 3
    assert sympy.Poly(x**2, x).degree() == 2
    assert sympy.linsolve([x - h], x) == {(h,)}
    assert x in m
    assert other()["x"] not in m


def test_explaining_calls_hides_neither_signatures_nor_other_errors():
    assert list(inspect.signature(bo.Problem.simulate).parameters)[1:] == [
        "until",
        "controls",
        "values",
        "seed",
    ]
    with pytest.raises(TypeError, match="has no len") as caught:
        bo.Problem("p").state("x", 1, over=(len(n) for n in [1]))
    assert not isinstance(caught.value, bo.ModelError)


def test_a_solution_says_how_it_is_read():
    s = reference.ramsey().solve(starts=1)
    with pytest.raises(bo.ModelError, match=r"s\.at\('k', t\).*s\.steady_state\['k'\]"):
        s["k"]
    with pytest.raises(bo.ModelError, match=r"s\.at\('k', t\)"):
        _ = s.k
    with pytest.raises(bo.ModelError, match=r"at\(\) needs 't'"):
        s.at("k")
    with pytest.raises(bo.ModelError, match="ax must be Matplotlib axes"):
        s.plot(ax=3)
    assert not hasattr(s, "k")
    assert s.to_frame([]).empty


@pytest.mark.parametrize("name", ["horizon", "r"])
def test_an_assignment_that_changes_nothing_warns(name):
    with pytest.warns(UserWarning, match="not change"):
        setattr(reference.whales(), name, 10)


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


def test_a_budgets_name_in_the_wrong_place_draws_a_warning():
    m = bo.Problem("weeding", horizon=5)
    with pytest.warns(UserWarning, match="'cap' counts as True"):
        m.budget(m.control("u"), 3, "cap")
