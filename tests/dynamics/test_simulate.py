import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import sympy
from pytest import approx
from scipy.integrate import quad

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error")
UNITS = [(1, 1, 1), (1e-8, 1e8, 365), (1e8, 1e-8, 0.1)]


def mine(time="continuous", horizon=math.inf, lower=0):
    m = bo.Problem("mine", time=time, horizon=horizon, discount=0.05)
    R, q = m.state("R", 100, lower=0), m.control("q", lower=lower, upper=50)
    (m.next(R, R - q) if time == "discrete" else m.rate(R, -q))
    m.maximize(2 * q, final=0 if horizon == math.inf else 3 * R)
    return m


@pytest.mark.parametrize(("stock", "money", "time"), UNITS)
def test_a_control_left_out_is_zero_and_growth_is_logistic(stock, money, time):
    run = reference.whales(stock, money, time).simulate(100 * time)
    t = np.linspace(0, 100, 7)
    assert run.at("x", t * time) / stock == approx(4e5 / (1 + 33 / 7 * np.exp(-0.08 * t)), rel=1e-8)
    assert run.value == 0


@pytest.mark.parametrize(("stock", "money", "time"), UNITS)
@pytest.mark.parametrize(("start", "value"), [(70_000, 58_255.0763), (400_000, 247_173.2697)])
def test_a_threshold_rule_slides_and_earns_the_optimum(stock, money, time, start, value):
    m = reference.whales(stock, money, time)
    rule = bo.Piecewise((20_000 * stock / time, m["x"] > 132_683.6252 * stock), (0, True))
    run = m.simulate(math.inf, {m["h"]: rule}, {"x": start * stock})
    assert run.value / money == approx(value, rel=1e-8)
    assert run.at("h", [30 * time, 1e6 * time]) * time / stock == approx(7093.7011, rel=1e-7)


def test_two_rivals_slide_at_once():
    m = bo.Problem("rivals")
    x, h = m.state("x", 0.9, over=["a", "b"], lower=0), m.control("h", over=["a", "b"], lower=0)
    m.rate(x, {i: x[i] * (1 - x[i] - 0.2 * x[j]) - h[i] - 0.3 * h[j] for i, j in ("ab", "ba")})
    run = m.simulate(
        30, {"h": {i: bo.Piecewise((1, x[i] >= s), (0, True)) for i, s in (("a", 0.5), ("b", 0.4))}}
    )
    needed = np.linalg.solve([[1, 0.3], [0.3, 1]], [0.5 * 0.42, 0.4 * 0.5])
    assert [run.at("h[a]", 30), run.at("h[b]", 30)] == approx(needed, rel=1e-7)


def test_sliding_ends_when_the_rule_can_no_longer_hold_the_threshold():
    m = bo.Problem("rising inflow")
    x, h = m.state("x", 1), m.control("h")
    m.rate(x, m.t - h)
    run = m.simulate(5, {"h": bo.Piecewise((3, x > 1), (0, True))})
    assert run.at("h", 2) == approx(2)
    assert run.at("x", [2, 5]) == approx([1, 3], rel=1e-8)


def test_rate_at_a_moving_threshold():
    m = bo.Problem("moving target")
    x, h = m.state("x", 0), m.control("h")
    m.rate(x, h)
    run = m.simulate(6, {"h": bo.Piecewise((2, x < bo.sin(m.t)), (-2, True))})
    assert (run.at("x", 5), run.at("h", 5)) == approx((math.sin(5), math.cos(5)), rel=1e-7)


@pytest.mark.parametrize(("stock", "money", "time"), UNITS)
def test_extinction_is_timed_even_where_the_cost_diverges(stock, money, time):
    with pytest.warns(UserWarning, match="value is -inf"):
        run = reference.whales(stock, money, time).simulate(50 * time, {"h": 20_000 * stock / time})
    exact = quad(lambda x: 1 / (20_000 - 0.08 * x * (1 - x / 4e5)), 0, 70_000)[0]
    assert run.extinctions == approx({"x": exact * time}, rel=1e-8)
    assert run.at("x", 50 * time) == 0 == run.at("h", 50 * time)


def test_eradication_of_pigs():
    run = reference.melstrom().simulate(math.inf, {"h": 5000})
    assert run.value == approx(130_816_817, rel=1e-8)
    assert run.extinctions == approx({"p": 1.162296}, rel=1e-6)


def test_nothing_is_earned_from_an_empty_stock():
    run = mine().simulate(100, {"q": 10})
    assert run.value == approx(400 * (1 - math.exp(-0.5)), rel=1e-9)
    assert "cut back" in run.notes[0]
    run = mine("discrete").simulate(10, {"q": 30})
    assert run.at("q", range(5)) == approx([30, 30, 30, 10, 0])
    assert run.value == approx(60 * (1 + 1.05**-1 + 1.05**-2) + 20 * 1.05**-3)
    assert run.extinctions == {"R": 4}


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_harvest_that_cannot_be_cut_is_flagged(time):
    with pytest.warns(UserWarning, match="harvest that is not there"):
        mine(time, lower=5).simulate(40, {"q": 10})


def test_a_stock_leaves_its_bound_when_the_push_ends():
    m = bo.Problem("pond")
    x = m.state("x", 0.5, lower=0, upper=1)
    m.rate(x, -bo.sin(m.t))
    run = m.simulate(6)
    assert [(h.side, h.time) for h in run.hits] == [
        ("lower", approx(math.pi / 3)),
        ("upper", approx(1.5 * math.pi)),
    ]
    assert run.at("x", [3, 4, 6]) == approx([0, 1 + math.cos(4), 1], abs=1e-8)


def test_a_moving_bound_carries_the_state():
    m = bo.Problem("floor")
    x = m.state("x", 1, lower=bo.Piecewise((m.t, m.t < 3), (0, True)))
    m.rate(x, -1)
    assert m.simulate(4).at("x", [0.25, 2, 4]) == approx([0.75, 2, 2], rel=1e-8)


def test_proportional_decay_is_no_extinction_and_recovers_exactly():
    m = bo.Problem("bust and boom")
    x, E = m.state("x", 5, lower=0), m.control("E")
    m.rate(x, x - E * x)
    run = m.simulate(200, {"E": {0: 2, 100: 0}})
    assert run.at("x", [100, 200]) == approx([5 * math.exp(-100), 5], rel=1e-6, abs=0)
    assert not run.extinctions


@pytest.mark.parametrize(("law", "when"), [(lambda x, a: -bo.sqrt(x), 2), (lambda x, a: -1 / x, 0.5)])
def test_extinction_where_the_slope_is_infinite(system, law, when):
    assert system(law, lower=0).simulate(5).extinctions["x"] == approx(when, rel=1e-5)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_states_that_start_at_zero(system, unit):
    m = system(lambda x, y, a: unit - x, lambda x, y, a: bo.Max(x - unit / 2, 0), start=0)
    late = 5 - math.log(2)
    assert m.simulate(5).at("y", 5) / unit == approx(late / 2 - 0.5 + math.exp(-5), rel=1e-8)


@pytest.mark.parametrize(("law", "when"), [(lambda x, a: x**2, 1), (lambda x, a: bo.exp(x), 1 / math.e)])
def test_a_blow_up_gives_its_time(system, law, when):
    with pytest.raises(bo.SolveError, match="'x' blows up") as caught:
        system(law).simulate(5)
    assert caught.value.time == approx(when, rel=1e-7)


def test_a_map_that_overflows_or_leaves_its_domain(system):
    with pytest.raises(bo.SolveError, match="blows up at t = 9"):
        system(lambda x, a: x**2, start=2, time="discrete").simulate(50)
    with pytest.raises(bo.SolveError, match="no value beyond t = 1"):
        system(lambda x, a: bo.sqrt(x) - 2, time="discrete").simulate(50)


def test_bella_reaches_her_rest_point(bella):
    for until in (200, math.inf):
        run = bella().simulate(until)
        assert (run.at("x", 200), run.at("y", 200)) == approx((22.125931, 0), rel=1e-7)
        assert run.value is None


def test_a_stiff_system_follows_its_slow_solution():
    m = bo.Problem("Prothero–Robinson")
    x = m.state("x", 3)
    m.rate(x, -1e9 * (x - bo.cos(m.t)) - bo.sin(m.t))
    assert m.simulate(10).at("x", 10) == approx(math.cos(10), rel=1e-8)


def test_barbier(barbier):
    base = barbier.simulate(math.inf)
    rest = {name: base.at(name, math.inf) for name in ("x1", "x2")}
    assert rest == approx({"x1": 0.99254, "x2": 0.54513}, abs=1e-5)
    for beta, period in ((0.2295, 28), (0.2360, 16)):
        run = barbier.simulate(60, values=rest | {"beta": beta})
        assert run.extinctions == {"x1": period}
        assert (run.at("x1", 60), run.at("x2", 60)) == (0, 1)


@pytest.mark.parametrize("schedule", [[10, 10, 0, 5], {0: 10, 2: 0, 3: 5}, pd.Series([10, 0, 5], [0, 2, 3])])
def test_schedules_are_steps_and_scrap_counts_at_the_horizon(schedule):
    run = mine(horizon=4).simulate(4, {"q": schedule})
    weights = np.exp(-0.05 * np.arange(5))
    assert run.value == approx(-np.diff(weights) @ [400, 400, 0, 200] + 225 * weights[4], rel=1e-10)
    assert run.at("q", [1.99, 2, 3]) == approx([10, 0, 5])
    run = mine("discrete", 4).simulate(4, {"q": schedule})
    assert run.value == approx(20 + 20 / 1.05 + 10 / 1.05**3 + 225 / 1.05**4)
    assert np.isnan(run.to_frame().loc[4, "q"])


def test_a_short_run_has_no_scrap_and_a_long_one_stops_counting():
    m = mine(horizon=4)
    assert m.simulate(3).value == 0
    assert m.simulate(9).value == approx(300 * math.exp(-0.2))


def test_a_brief_pulse_is_not_stepped_over():
    m = mine()
    pulse = bo.Piecewise((50, (m.t > 400) & (m.t < 400.1)), (0, True))
    assert m.simulate(1000, {"q": pulse}).at("R", 1000) == approx(95)


def test_optimal_rules_earn_the_known_values():
    m = reference.ramsey()
    assert m.simulate(math.inf, {"c": 0.25 * m["k"]}).value == approx(39.22581844, rel=1e-9)
    m = reference.brock_mirman()
    rule = (1 - 0.36 / 1.04) * m["k"] ** 0.36
    assert m.simulate(math.inf, {"c": rule}).value == approx(-26.91732982, rel=1e-9)


@pytest.mark.parametrize(("growth", "discount"), [(0.03, 0.05), (-0.01, 0), (0.049, 0.05)])
def test_a_value_converges_without_a_rest_point(growth, discount):
    m = bo.Problem("growth", discount=discount)
    x = m.state("x", 1)
    m.rate(x, growth * x)
    m.maximize(x)
    assert m.simulate(math.inf).value == approx(1 / (discount - growth), rel=1e-7)
    with pytest.raises(bo.SolveError, match="not converged"):
        m.simulate(math.inf, values={"discount": growth})


def test_a_cycle_never_comes_to_rest(system):
    with pytest.raises(bo.SolveError, match="not come to rest"):
        system(lambda x, a: 3.2 * x * (1 - x), start=0.3, time="discrete").simulate(math.inf)


def test_a_rule_is_held_to_its_bounds_with_a_warning():
    m = mine()
    with pytest.warns(UserWarning, match="rule for 'q' passes its bounds, first at t = 0,"):
        run = m.simulate(3, {"q": m["R"]})
    assert run.at("R", 3) == approx(50 * math.exp(-2), rel=1e-8)


def test_broken_constraints_are_named_and_timed():
    m = mine(horizon=8)
    m.constraint(m["R"] >= 60, name="reserve")
    m.final_constraint(m["R"] >= 70, name="bequest")
    m.budget(m["q"], 50, name="quota")
    assert not m.simulate(8, {"q": 3.75}).violations
    with pytest.warns(UserWarning, match="breaks"):
        run = m.simulate(8, {"q": 10})
    assert run.violations == approx({"reserve": 4, "bequest": 8, "quota": 8}, rel=1e-4)


def test_shocks_are_seeded_and_shared_between_runs():
    m = bo.Problem("weather", time="discrete")
    x = m.state("x", 0)
    m.next(x, x + m.shock("z", {1: 0.25, 0: 0.75}) + m.shock("e", scipy.stats.norm(0, 0.01)))
    long = m.simulate(2000, seed=3)
    assert long.at("x", 2000) == approx(500, abs=80)
    assert m.simulate(50, seed=3).at("x", 50) == long.at("x", 50) != m.simulate(50, seed=4).at("x", 50)


@pytest.mark.parametrize(
    ("until", "controls", "message"),
    [
        (0, None, "must be positive"),
        (5, {"Q": 1}, "Did you mean 'q'"),
        (5, {"q": 60}, "set to 60, above its upper bound of 50"),
        (5, None, "left out, but 0 is below its lower bound of 2"),
        (5, {"q": {1: 3}}, "Add its value at t = 0"),
        (5, {"q": lambda t: 1}, "number or an expression"),
        (5, {"q": math.nan}, "NaN"),
        (5, [3], "must map names"),
    ],
)
def test_bad_input(until, controls, message):
    with pytest.raises(bo.ModelError, match=message):
        mine(lower=2).simulate(until, controls)


def test_tables_and_plots():
    m = mine().copy("<b>$1 & $2")
    m.output("revenue", 2 * m["q"])
    run = m.simulate(20, {"q": 12})
    frame = run.to_frame()
    assert list(frame) == ["R", "q", "revenue"]
    assert np.abs(frame.index - 100 / 12).min() < 1e-9
    assert "&lt;b&gt;" in run._repr_html_()
    assert "R extinct" in repr(run)
    assert [ax.get_ylabel() for ax in run.plot()] == ["R", "q"]
    assert run.plot("revenue").lines[0].get_ydata()[[0, -1]] == approx([24, 0])
    plt.close("all")
    with pytest.raises(bo.ModelError, match="outside the path"):
        run.at("R", 21)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x: 10_000 * sympy.floor(x / 1e5),
        lambda x: bo.Piecewise((0, x < 1e5), (15_000, x > 1e5)),
        lambda x: bo.Piecewise((9000 + bo.sqrt(x - 1e5), x > 1e5), (0, True)),
        lambda x: 8000 * (1 + sympy.sign(x - 1e5)),
    ],
)
def test_every_way_of_writing_a_threshold_slides(rule):
    m = reference.whales()
    run = m.simulate(200, {"h": rule(m["x"])})
    assert (run.at("x", 200), run.at("h", 200)) == approx((1e5, 6000))


def test_switches_that_pile_up_are_an_error_with_their_time():
    m = bo.Problem("twisting")
    x, v, u = m.state("x", 1), m.state("v", 0), m.control("u")
    m.rate(x, v)
    m.rate(v, u)
    with pytest.raises(bo.SolveError, match="switches too often") as caught:
        m.simulate(20, {"u": -2 * sympy.sign(x) - sympy.sign(v)})
    assert caught.value.time == approx(math.sqrt(2) * (4 / 3) / (1 - 3**-0.5), rel=0.01)


def test_one_control_is_cut_back_for_whichever_stock_runs_out():
    m = bo.Problem("joint harvest")
    x, y, h = m.state("x", 1, lower=0), m.state("y", 3, lower=0), m.control("h")
    m.rate(x, 1 - h)
    m.rate(y, 0.5 - h)
    run = m.simulate(10, {"h": 2})
    assert run.at("h", [0.5, 2, 9]) == approx([2, 1, 0.5])
    assert run.extinctions == approx({"x": 1, "y": 4})
    assert run.at("x", 10) == approx(3)
