"""Everything that can be stated gives the closed-form optimum."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from pytest import approx
from scipy import integrate, special

import bioecon_opt as bo


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    "names",
    [
        ("lambda", "beta", "E"),
        ("N", "S", "I"),
        ("δ", "fish stock", "a.b"),
        ("name", "mesh", "objective"),
        ("s", "x[0]", "_"),
    ],
)
def test_any_name_works(names, time):
    m = bo.Problem("names", time=time, horizon=2)
    target, x, u = m.parameter(names[0], 3), m.state(names[1], 1, lower=-10), m.control(names[2])
    m.rate(x, u) if time == "continuous" else m.next(x, x + u)
    m.minimize(u**2, final=(x - target) ** 2)
    s = m.solve()
    assert s.value == approx(4 / 3)
    assert s.at(names[2], 1) == approx(2 / 3)
    assert s.costate(names[1], 0) == approx(-4 / 3)
    assert m.solve({names[0]: 4}).value == approx(3)
    assert list(s.to_frame()) == [names[1], names[2], f"costate({names[1]})"]


def test_a_keyword_that_python_rewrites_is_found_by_its_spelling():
    m = bo.Problem("micro")
    (mu,) = m.parameters(µ=1)
    assert m["\N{MICRO SIGN}"] == mu


def test_indexed_states_controls_and_parameters():
    m = bo.Problem("patches", horizon=1)
    patches = ["north", "south"]
    price = m.parameter("p", {"north": 2, "south": 4}, over=patches)
    x = m.state("x", [1, 5], over=patches)
    h = m.control("h", upper={"south": 3}, over=patches)
    m.rate(x, {i: -h[i] for i in patches})
    m.maximize(sum(price[i] * h[i] - h[i] ** 2 / 2 for i in patches))
    s = m.solve()
    assert (s.at("x[north]", 1), s.at(x["south"], 1)) == approx((-1, 2))
    assert s.multiplier("h[south].upper", 0.5) == approx(1)
    assert m.solve({"p[north]": 3, "x": {"north": 4}}).at("x[north]", 1) == approx(1)
    assert m["p"]["south"] == m["p[south]"] == price["south"]


def tracking(data, time="continuous", **options):
    m = bo.Problem("tracking", time=time, horizon=4)
    wanted = m.series("wanted", data, **options)
    x, u = m.state("x", 0), m.control("u")
    m.rate(x, u) if time == "continuous" else m.next(x, x + u)
    m.minimize((u - wanted) ** 2)
    return m.solve()


@pytest.mark.parametrize("data", [[1, 3, 2, 2, 2], {0: 1, 1: 3, 2: 2}, pd.Series([2, 1, 3], index=[2, 0, 1])])
def test_series(data):
    assert tracking(data).at("x", 4) == approx(8.5)
    assert tracking(data, interpolation="step").at("u", [0.99, 1.01]) == approx([1, 3])
    assert tracking(data, "discrete").at("x", 4) == approx(8)


@pytest.mark.parametrize(
    ("horizon", "first", "cause"),
    [
        (10, -30, "ends before"),
        (10, -5, "ends before"),
        (bo.Free(1, 20), 25, "after"),
        (None, 200, "discounting"),
    ],
)
def test_a_series_that_misses_the_horizon_warns(horizon, first, cause):
    m = bo.Problem("prices", horizon=horizon, discount=0.05)
    with pytest.warns(UserWarning, match=f"{cause}.*origin="):
        m.series("p", {first: 1, first + 5: 2})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("data", [[1], {-5: 1, 1: 2}, {-5: 1, 500: 2}, {30: 1, 40: 2}])
def test_a_series_that_meets_the_horizon_does_not(data):
    bo.Problem("prices", discount=0.05).series("p", data)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_no_horizon_is_no_end(time):
    assert repr(bo.Problem("p", time=time, horizon=None)) == repr(bo.Problem("p", time=time))
    with pytest.raises(bo.ModelError, match="horizon is infinite"):
        bo.Problem("p", time=time, horizon=None).state("x", 1, final=0)


def test_a_short_series_warns():
    with pytest.warns(UserWarning, match="2 values for a horizon of 4"):
        assert tracking([1, 2], "discrete").at("x", 4) == approx(7)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize(
    "shape",
    [
        lambda t, a: bo.Min(t, a),
        lambda t, a: np.maximum(t, a),
        lambda t, a: abs(t - a),
        lambda t, a: bo.Piecewise((1, t < a), (t, True)),
        lambda t, a: t % a + sympy.floor(t),
        lambda t, a: bo.Max(a, 1) + sympy.besselj(0, a),
    ],
)
def test_kinks_in_time_and_parameters(shape, time):
    m = bo.Problem("kinks", time=time, horizon=4)
    a, x, u = m.parameter("a", 1.3), m.state("x", 0), m.control("u")
    m.rate(x, u) if time == "continuous" else m.next(x, x + u)
    m.minimize((u - shape(m.t, a)) ** 2)
    for value in (1.3, 2.2):

        def f(t, value=value):
            return float(shape(m.t, a).subs({m.t: t, a: value}))

        points = [1, 2, 3, *np.arange(value, 4, value)]
        total = sum(map(f, range(4))) if time == "discrete" else integrate.quad(f, 0, 4, points=points)[0]
        assert m.solve({"a": value}, starts=1).at("x", 4) == approx(total)


@pytest.mark.parametrize(
    ("function", "numeric"),
    [
        (np.exp, np.exp),
        (sympy.erf, special.erf),
        (sympy.gamma, special.gamma),
        (sympy.sech, lambda u: 1 / np.cosh(u)),
        (sympy.LambertW, lambda u: special.lambertw(u).real),
        (lambda u: sympy.atan2(u, 2), lambda u: np.arctan2(u, 2)),
    ],
)
def test_smooth_functions(function, numeric):
    m = bo.Problem("inverse", horizon=1)
    x, u = m.state("x", 0, final=numeric(0.8)), m.control("u", lower=0.5, upper=1.2)
    m.rate(x, function(u))
    m.minimize((u - 0.8) ** 2)
    assert m.solve(starts=1).at("u", 0.3) == approx(0.8, rel=1e-8)


@pytest.mark.parametrize("discounted", [False, True])
@pytest.mark.parametrize(
    ("time", "horizon"), [("continuous", 10), ("discrete", 10), ("continuous", math.inf)]
)
def test_budget(time, horizon, discounted):
    m = bo.Problem("spending", time=time, horizon=horizon, discount=0.05)
    c = m.control("c", lower=0)
    m.budget(c, 10, discounted=discounted)
    m.maximize(bo.log(c))
    s = m.solve()
    annuity = (
        sum(1.05**-t for t in range(10)) if time == "discrete" else (1 - math.exp(-0.05 * horizon)) / 0.05
    )
    fading = 1 if discounted else 1.05**-4 if time == "discrete" else math.exp(-0.2)
    assert s.at("c", [0, 4]) == approx(10 / annuity * np.array([1, fading]), rel=1e-5)
    assert s.multiplier("budget") == approx(annuity / 10, rel=1e-5)
    assert s.check().passed


def test_a_slack_budget_changes_nothing():
    m = bo.Problem("sated", discount=0.1)
    x, c = m.state("x", 1), m.control("c")
    m.rate(x, 1 - x)
    m.budget(c, 100, discounted=True)
    m.maximize(2 * c * x - c**2)
    s = m.solve()
    assert (s.value, s.multiplier("budget")) == approx((10, 0), abs=1e-6)


@pytest.mark.parametrize("sense", [1, -1])
def test_multipliers_of_path_and_final_constraints(sense):
    m = bo.Problem("prices", horizon=2, discount=0.1)
    x, a, b = m.state("x", 0), m.control("a"), m.control("b")
    m.rate(x, a)
    m.constraint(bo.Eq(b, 3), name="fixed")
    m.final_constraint(x >= 1, name="goal")
    (m.maximize if sense > 0 else m.minimize)(-sense * (a**2 + b**2) / 2)
    s = m.solve()
    first = 0.1 / math.expm1(0.2)
    assert s.multiplier("fixed", 1) == approx(-3 * sense)
    assert s.multiplier("goal") == approx(first * math.exp(0.2))
    assert s.costate("x", 0) == approx(sense * first)


def test_bounds_that_move_with_time_and_states():
    m = bo.Problem("limits", horizon=2)
    x = m.state("x", 1)
    u = m.control("u", upper=x)
    m.rate(x, u)
    m.constraint(u <= 2 + 0 * m.t)
    y = m.state("y", 0, upper=1 + m.t / 2)
    v = m.control("v", lower=0, upper=2)
    m.rate(y, v)
    m.maximize(x + y)
    s = m.solve()
    assert [(a.kind, a.end) for a in s.arcs("u")] == [("upper", approx(math.log(2))), ("constrained", 2)]
    assert [(a.kind, a.end) for a in s.arcs("v")] == [("upper", approx(2 / 3)), ("constrained", 2)]
    assert s.check().passed


def test_a_copy_shares_symbols_and_nothing_else():
    m = bo.Problem("base", horizon=1)
    x, u = m.state("x", 0), m.control("u")
    m.rate(x, u)
    m.maximize(2 * u - u**2 / 2)
    assert m.solve().value == approx(2)
    capped = m.copy()
    capped.constraint(u <= 1)
    assert capped.solve().value == approx(1.5)
    assert m.solve().value == approx(2)
    assert pickle.loads(pickle.dumps(capped)).solve().value == approx(1.5)


def test_an_initial_value_follows_its_parameters_unless_overridden():
    m = bo.Problem("start", horizon=1)
    K = m.parameter("K", 10)
    x = m.state("x", K / 2)
    m.rate(x, -x)
    m.output("share", x / K)
    m.maximize(x)
    assert m.solve({"K": 4}).at("share", 1) == approx(0.5 / math.e)
    assert m.solve({"K": 4, "x": 1}).value == approx(1 - 1 / math.e)


def test_numpy_arrays_of_symbols_still_work():
    m = bo.Problem("arrays")
    x = m.state("x", 1)
    assert list(np.array([1, 2]) * (x + 1)) == [x + 1, 2 * x + 2]
    assert (np.float64(2) <= x) == (x >= 2.0)
    with pytest.raises(TypeError) as caught:
        float(sympy.Symbol("y"))
    assert not isinstance(caught.value, bo.ModelError)
