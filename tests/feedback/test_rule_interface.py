"""Reading, simulating and plotting a rule, and what is refused."""

import matplotlib.figure
import numpy as np
import pytest
import scipy.stats

import bioecon_opt as bo
import reference
from bioecon_opt._feedback import iteration

pytestmark = pytest.mark.filterwarnings("error")


def axes(count):
    return matplotlib.figure.Figure().subplots(1, count)


def test_states_by_keyword_mapping_symbol_and_array(reed):
    m = reed({1: 1}, name="fish <stock>")
    f = m.feedback({"fish <stock>": (1, 20)})
    assert isinstance(f.value({"fish <stock>": 10}), float)
    assert f.control(m["h"], {m["fish <stock>"]: np.full((2, 3), 10)}) == pytest.approx(
        np.full((2, 3), 6.095428)
    )
    assert f.value({"fish <stock>": []}).shape == (0,)
    assert "fish <stock>" in repr(f)
    assert "fish &lt;stock&gt;" in f._repr_html_()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda f: f.value(y=21), "y = 21 is outside the range"),
        (lambda f: f.value(y=[1, np.nan]), "y = nan is outside"),
        (lambda f: f.value(Y=1), "Did you mean 'y'"),
        (lambda f: f.value(), "'y' has no value"),
        (lambda f: f.value(3), "States go by name"),
        (lambda f: f.value(y="many"), "must be numbers"),
        (lambda f: f.value({"y": 1}, y=2), "given twice"),
        (lambda f: f.control("H", y=1), "Did you mean 'h'"),
        (lambda f: f.simulate(), "say how far"),
        (lambda f: f.simulate(2.5), "whole period"),
        (lambda f: f.simulate(5, paths=0), "paths must be a whole number"),
        (lambda f: f.simulate(10**9), "past the limit"),
        (lambda f: f.simulate(5, initial={"y": 50}), "outside the range"),
        (lambda f: f.simulate(5, paths=2).quantiles("y", [95]), "between 0 and 1"),
        (lambda f: f.simulate(5, paths=2).chance("escapement"), "no bound"),
        (lambda f: f.plot(at={"y": 1}), "nothing to plot"),
    ],
)
def test_bad_questions(reed_rule, ask, words):
    with pytest.raises(bo.ModelError, match=words):
        ask(reed_rule)


def test_simulated_paths_follow_the_known_law(reed_rule):
    run = reed_rule.simulate(20, paths=4000, seed=1)
    grown = 1.5 * 3.904572 / (1 + 0.05 * 3.904572)
    assert run.at("escapement", 7) == pytest.approx(3.904572, rel=1e-5)
    assert run.at("y", 8) == pytest.approx(grown * run.at("z", 7), rel=1e-5)
    assert run.quantiles("y", [0.25, 0.75]).loc[20].to_numpy() == pytest.approx(
        [0.9 * grown, 1.1 * grown], rel=0.01
    )
    assert run.mean("y")[20] == pytest.approx(grown, rel=0.01)
    assert abs(run.value - reed_rule.value(y=5)) < 4 * run.standard_error < 0.2
    assert run.chance("y", below=0.84 * grown, by=5) == pytest.approx(1 - 0.9**5, abs=0.03)
    assert run.chance("y", above=1.16 * grown, by=1) == pytest.approx(0.1, abs=0.02)
    assert run.chance("y") == 0
    assert run.to_frame().loc[(17, 8), "y"] == run.at("y", 8)[17]
    assert "4,000 paths" in repr(run)


def test_a_seed_fixes_the_paths(reed_rule):
    one, same, other = (reed_rule.simulate(5, paths=9, seed=s).present_values for s in (3, 3, 4))
    assert (one == same).all()
    assert (one != other).all()


def test_the_chance_of_collapse():
    m = bo.Problem("collapse", time="discrete", horizon=6, discount=0.05)
    x = m.state("x", 1, lower=0)
    m.next(x, m.shock("survives", scipy.stats.bernoulli(0.9)) * x)
    m.maximize(x, final=3 * x)
    f = m.feedback({"x": (0, 1)})
    assert f.value(x=1) == pytest.approx((0.9 / 1.05) ** np.arange(7) @ [1, 1, 1, 1, 1, 1, 3])
    assert f.simulate(paths=5000).chance("x") == pytest.approx(1 - 0.9**6, abs=0.025)


def test_nothing_is_chosen_at_the_horizon(reed):
    f = reed({1: 1}, horizon=3).feedback({"y": (0, 20)})
    assert f.control("h", y=7, t=2) == pytest.approx(7)
    assert f.simulate(paths=1).value == pytest.approx(f.value(y=5))
    for ask in (lambda: f.control("h", y=7, t=3), lambda: f.simulate().at("h", 3)):
        with pytest.raises(bo.ModelError, match="Nothing is chosen at the horizon"):
            ask()


def test_plots_show_the_rule_and_the_fan(reed_rule):
    rule, value = reed_rule.plot(ax=axes(2))
    y, h = rule.lines[0].get_data()
    assert h == pytest.approx(np.maximum(0, y - 3.904572), abs=1e-4)
    assert (rule.get_xlabel(), value.get_ylabel()) == ("y (t)", "value")
    run = reed_rule.simulate(10, paths=100)
    (fan,) = run.plot("y", ax=axes(1))
    assert len(fan.collections) == 2
    assert fan.lines[0].get_ydata() == pytest.approx(run.quantiles("y")[0.5].to_numpy())


def test_two_states_are_drawn_as_a_map_or_a_slice():
    m = bo.Problem("pair", time="discrete", discount=0.25)
    x, y = m.state("x", 1), m.state("y", 1)
    m.next(x, x / 2)
    m.next(y, y)
    m.maximize(x + y)
    f = m.feedback({"x": (0, 1), "y": (0, 2)}, points=15)
    assert f.plot(ax=axes(1))[0].collections[0].get_array().max() == pytest.approx(1 / 0.6 + 10)
    assert f.plot(at={"x": 0}, ax=axes(1))[0].lines[0].get_ydata()[-1] == pytest.approx(10)
    with pytest.raises(bo.ModelError, match="one state"):
        f.jumps()


def with_budget():
    m = reference.ramsey()
    m.budget(m["c"], 10)
    return m


def with_trend():
    m = reference.ramsey()
    m.maximize(m.t * bo.sqrt(m["c"]))
    return m


@pytest.mark.parametrize(
    ("make", "options", "words"),
    [
        (reference.goddard, {}, "this one is free"),
        (reference.dice, {}, "one to three states"),
        (reference.hypersensitive, {}, "is an equality"),
        (with_budget, {}, "without budgets"),
        (with_trend, {}, "depends on time"),
        (reference.ramsey, {"values": {"discount": 0}}, "positive discount rate"),
        (reference.ramsey, {"points": 10**9}, "limit of 250,000 nodes"),
        (reference.ramsey, {"points": 2.5}, "whole number"),
        (reference.ramsey, {"points": {}}, "no entry for the state 'k'"),
        (reference.ramsey, {"tolerance": 0}, "between 0 and 1"),
        (reference.ramsey, {"within": {"k": (-2, -1)}}, "outside its bounds"),
    ],
)
def test_refusals(make, options, words):
    with pytest.raises(bo.ModelError, match=words):
        make().feedback(**{"within": {"k": (0.1, 10)}} | options)


def test_a_coarse_grid_warns_and_a_missed_tolerance_raises():
    with pytest.warns(UserWarning, match="rule is rough"):
        reference.lake().feedback({"x": (0, 2)}, points=12)
    with pytest.raises(bo.SolveError, match="tolerance of 1e-09 was not reached"):
        reference.lake().feedback({"x": (0, 2)}, points=40, tolerance=1e-9)


def test_an_unfinished_iteration_raises(monkeypatch):
    monkeypatch.setattr(iteration, "MOST_ITERATIONS", 2)
    with pytest.raises(bo.SolveError, match="did not converge"):
        reference.lake().feedback({"x": (0, 2)})


@pytest.mark.parametrize(
    ("time", "law", "flow", "status"),
    [
        ("discrete", lambda x, u: x / 2, lambda x, u: u, "unbounded"),
        ("discrete", lambda x, u: 1.2 * x, lambda x, u: x - u, "divergent"),
        ("discrete", lambda x, u: x - 1 - u, lambda x, u: u, "infeasible"),
        ("continuous", lambda x, u: x * (1 - x) - u, lambda x, u: u, "impulse"),
    ],
)
def test_problems_without_an_optimum(time, law, flow, status):
    m = bo.Problem("ill-posed", time=time, discount=0.05)
    x, u = m.state("x", 1, lower=0), m.control("u", lower=0)
    (m.next if time == "discrete" else m.rate)(x, law(x, u))
    m.maximize(flow(x, u))
    with pytest.raises(bo.SolveError) as caught:
        m.feedback({"x": (0.1, 2)})
    assert caught.value.status == status


def test_a_tail_that_rules_the_result_is_named(reed):
    with pytest.warns(UserWarning) as caught:
        reed(scipy.stats.norm(1, 0.3)).feedback({"y": (0, 20)}, points=20)
    assert any("rare draw of the shock 'z'" in str(w.message) for w in caught)
