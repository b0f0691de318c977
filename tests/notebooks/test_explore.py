import math
import re
import sys

import matplotlib.pyplot as plt
import pytest

import bioecon_opt as bo

pytest.importorskip("ipywidgets")


class Screen:
    def __init__(self, box):
        grid, self.status, self.picture, self.table = box.children
        self.labels = [label.value for label in grid.children[::2]]
        self.sliders = {slider.tooltip: slider for slider in grid.children[1::2]}

    def number(self, row):
        return float(re.search(rf">{row}</td><td[^>]*>([^<]*)<", self.table.value)[1].replace(",", ""))


def cake(name="cake"):
    m = bo.Problem(name, horizon=10, discount=0.05)
    floor = m.parameter("floor", 0.01)
    x = m.state("x", initial=10, lower=0)
    c = m.control("c", lower=floor)
    m.rate(x, -c)
    m.maximize(bo.log(c))
    return m


def cake_value(x, δ, T=10):
    annuity = (1 - math.exp(-δ * T)) / δ
    return annuity * math.log(x / annuity) - annuity + T * math.exp(-δ * T)


def herds(labels=("rhino", "zebra"), scale=1.0):
    m = bo.Problem("herds")
    r = m.parameter("r", 0.1)
    x = m.state("x", initial=scale / 3, over=labels)
    for member in x.values():
        m.rate(member, r * member)
    return m


def test_sliders_solve_again():
    figures = plt.get_fignums()
    screen = Screen(bo.explore(cake(), x=(5, 30), discount=(0.01, 0.2)))
    first = screen.picture.value
    assert screen.number("present value") == pytest.approx(cake_value(10, 0.05), rel=1e-5)
    screen.sliders["x"].value = 20
    screen.sliders["discount"].value = 0.1
    assert screen.number("present value") == pytest.approx(cake_value(20, 0.1), rel=1e-5)
    assert bytes(screen.picture.value).startswith(b"\x89PNG")
    assert screen.picture.value != first
    assert plt.get_fignums() == figures


@pytest.mark.parametrize(("name", "bad", "words"), [("floor", 2, "feasible"), ("x", -1, "lower bound")])
def test_a_failure_replaces_the_plot_until_the_slider_returns(name, bad, words):
    screen = Screen(bo.explore(cake(), floor=(0, 2), x=(-1, 10)))
    slider = screen.sliders[name]
    good, slider.value = slider.value, bad
    assert words in screen.status.value
    assert (screen.picture.layout.display, screen.table.value) == ("none", "")
    slider.value = good
    assert (screen.picture.layout.display, screen.status.value) == (None, "")
    assert screen.number("present value") == pytest.approx(cake_value(10, 0.05), rel=1e-5)


def test_given_controls_are_simulated():
    screen = Screen(bo.explore(cake(), discount=(0, 0.2), controls={"c": 0.5}))
    screen.sliders["discount"].value = 0
    assert screen.number("present value") == pytest.approx(10 * math.log(0.5), rel=1e-6)


def test_a_problem_without_an_objective_is_simulated():
    screen = Screen(bo.explore(herds(), {"x[rhino]": (0, 4)}, until=10, values={"r": 0.2}, show="x[rhino]"))
    screen.sliders["x[rhino]"].value = 2
    assert f"{2 * math.exp(2):.4f}" in screen.table.value


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
@pytest.mark.parametrize("low", [-1, 0, 1e-4, 0.3])
def test_sliders_start_at_the_stated_value_at_any_scale(scale, low):
    slider = Screen(bo.explore(herds(["a"], scale), x=(low * scale, 0.7 * scale), until=1)).sliders["x[a]"]
    stops = [value for _, value in slider.options]
    assert slider.value == pytest.approx(scale / 3, rel=1e-14, abs=0)
    assert (stops[0], stops[-1]) == (low * scale, 0.7 * scale)
    assert 50 < len(stops) < 160


def test_users_text_stays_text():
    screen = Screen(bo.explore(herds(["<b>$a$"]), x=(0, 1), until=1))
    assert screen.labels == ["x[&lt;b&gt;$a$]"]
    assert "x[<b>" not in screen.table.value


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "needs a range"),
        ({"flor": (0, 1)}, "Did you mean 'floor'"),
        ({"floor": 1}, "must be a pair"),
        ({"floor": (1, 0)}, "low to high"),
        ({"c": (0, 1)}, "is a control"),
        ({"floor": (0, 1), "show": "y"}, "named 'y'"),
    ],
)
def test_bad_input_is_refused_at_once(arguments, words):
    with pytest.raises(bo.ModelError, match=words):
        bo.explore(cake(), **arguments)


def test_an_endless_simulation_needs_an_end():
    with pytest.raises(bo.ModelError, match="until=100"):
        bo.explore(herds(), r=(0, 1))


def test_missing_ipywidgets_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with pytest.raises(ImportError, match=r"bioecon-opt\[notebook\]"):
        bo.explore(cake(), x=(5, 30))
