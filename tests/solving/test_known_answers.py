"""Bare statements, default options, against closed forms and published optima."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize

import reference

TIMES = np.array([0, 1e-3, 0.7, 5, 23, 80, 300, 5000])


def certified(m, values=None):
    s = m.solve(values)
    certificate = s.check()
    assert certificate.passed, certificate
    assert s.error <= 1e-6
    return s


def story(s, control):
    arcs = s.arcs(control)
    return [a.kind for a in arcs], [a.end for a in arcs[:-1]]


def test_ramsey():
    s = certified(reference.ramsey())
    rest = 5.584311504
    k = (rest**0.7 + (0.5**0.7 - rest**0.7) * np.exp(-0.21 * TIMES)) ** (1 / 0.7)
    assert s.value == approx(39.22581844, rel=1e-8)
    assert s.at("k", TIMES) == approx(k, rel=1e-6)
    assert s.at("c", TIMES) == approx(k / 4, rel=1e-6)
    assert s.costate("k", TIMES) == approx((k / 4) ** -0.3, rel=1e-6)
    assert s.steady_state == approx({"k": rest, "c": rest / 4})
    assert s.at("k", math.inf) == approx(rest)
    assert "globally" in s.check().verdict


@pytest.mark.parametrize(
    ("start", "kind", "switch", "value"),
    [(70_000, "lower", 10.626651, 58_255.0763), (400_000, "upper", 19.451320, 247_173.2697)],
)
def test_whales(start, kind, switch, value):
    s = certified(reference.whales(), {"x": start})
    assert s.value == approx(value, rel=1e-8)
    assert story(s, "h") == ([kind, "singular"], approx([switch], abs=2e-6))
    assert s.steady_state == approx({"x": 132_683.6252, "h": 7_093.7011})
    late = np.array([switch + 1e-4, 25, 40, 1e4])
    assert s.at("h", late) == approx(7_093.7011, rel=1e-6)
    assert s.costate("x", late) == approx(0.698531, rel=1e-6)


@pytest.mark.parametrize("share", [1, 1 - 1e-3, 1 + 1e-3, 1 + 1e-5])
def test_whales_from_beside_the_golden_rule(share):
    golden = 132_683.625187
    s = certified(reference.whales(), {"x": golden * share})
    if share != 1:
        speed = 7_093.7011 - 20_000 * (share > 1)
        assert s.arcs("h")[0].end == approx(golden * (1 - share) / speed, rel=1e-3)
    assert s.arcs("h")[-1].kind == "singular"


def test_ten_year_fishery():
    s = certified(reference.fishery())
    assert s.value == approx(106.9059979, rel=1e-9)
    assert story(s, "u") == (["upper", "singular", "upper"], approx([2.370415, 6.988780], abs=2e-6))
    assert s.at("x", [3, 6.9]) == approx(49, rel=1e-7)


def test_hotelling():
    s = certified(reference.hotelling())
    assert s.value == approx(487.6095348, rel=1e-9)
    assert story(s, "q") == (["interior", "lower"], approx([23.965809], abs=2e-6))
    assert s.costate("R", TIMES) == approx(np.minimum(3.01709563 * np.exp(0.05 * TIMES), 10), rel=1e-6)
    assert list(s.at("R", [24, 1000])) == [0, 0]


def test_brock_mirman():
    s = certified(reference.brock_mirman())
    k = [0.1]
    for _ in range(400):
        k.append(0.36 / 1.04 * k[-1] ** 0.36)
    assert s.value == approx(-26.91732982, rel=1e-9)
    assert s.at("k", np.arange(401)) == approx(k, rel=1e-7)
    assert s.costate("k", np.arange(401)) == approx(0.36 / (1 - 0.36 / 1.04) / np.array(k), rel=1e-7)


def test_catalyst_mixing():
    s = certified(reference.catalyst())
    assert s.value == approx(-0.0480557, abs=5e-8)
    # Jackson's closed form, with rate constants 1, 10 and 1.
    b = math.sqrt(0.1)
    first = math.log((1 + 0.1 + b) / b) / 11
    assert story(s, "u") == (["upper", "singular", "lower"], approx([first, 1 - math.log(1 + b)], abs=1e-6))


def test_goddard():
    s = certified(reference.goddard())
    assert s.value == approx(1.012837, abs=5e-7)
    assert story(s, "u")[0] == ["upper", "singular", "lower"]
    assert s.at("v", s.horizon) == approx(0, abs=1e-9)


def test_bryson_denham():
    s = certified(reference.bryson_denham())
    assert s.value == approx(4, rel=1e-9)
    assert story(s, "u") == (["interior", "constrained", "interior"], approx([1 / 3, 2 / 3], abs=1e-6))
    assert s.at("u", [0, 0.2]) == approx([-6, -2.4])


def test_bryson_denham_with_a_touch():
    assert certified(reference.bryson_denham(0.2)).value == approx(2 + 96 * (0.25 - 0.2) ** 2)


def test_hypersensitive():
    s = certified(reference.hypersensitive())
    assert s.value == approx(3.36206, abs=5e-6)
    # H = 0 along both layers gives the costate in closed form.
    t = np.array([0, 0.5, 3])
    x = s.at("x", t)
    assert s.costate("x", t) == approx(x * np.sqrt(x**4 + 1) - x**3, rel=1e-5)


def test_dice():
    s = certified(reference.dice())
    assert s.value == approx(4517.314681, rel=1e-9)
    assert s.at("mu", 1) == approx(0.187151, abs=1e-6)


def test_melstrom_finds_eradication_unaided():
    s = certified(reference.melstrom())
    assert s.value == approx(130_816_817, rel=1e-8)
    assert story(s, "h") == (["upper", "lower"], approx([1.162296], abs=2e-6))
    (control,) = s.alternatives
    assert control.value == approx(126_420_532, rel=1e-8)
    assert story(control, "h") == (["upper", "singular"], approx([1.151408], abs=2e-6))
    assert control.steady_state == approx({"f": 1482.968, "p": 217.8246, "h": 146.305}, rel=3e-6)
    assert control.check().passed
    assert "starts" in s.search


@pytest.mark.parametrize(
    ("start", "end", "value"),
    [
        (0.7, 0.4530103, -75.339890),
        (1, 1.4369615, -77.499431),
        (0.8133589, 0.4530103, None),
        (0.8233589, 1.4369615, None),
    ],
)
def test_the_lake_ends_on_the_right_side(start, end, value):
    s = certified(reference.lake(), {"x": start})
    assert s.steady_state["x"] == approx(end, rel=1e-6)
    assert value is None or s.value == approx(value, rel=1e-7)
    assert all(other.value < s.value for other in s.alternatives)


@pytest.mark.parametrize(("start", "end"), [(2420, 0), (2450, 6500)])
def test_an_invasion_is_eradicated_only_below_its_threshold(start, end):
    s = certified(reference.cacho(), {"y": start})
    assert s.steady_state["y"] == approx(end)
    if not end:
        assert s.costate("y", [0, 1, 50]) == approx(5000)


@pytest.mark.parametrize("seed", range(6))
def test_units_change_nothing(seed):
    rng = np.random.default_rng(seed)
    stock, money = [(1e-8, 1e8), (1e8, 1e-8)][seed] if seed < 2 else 10 ** rng.uniform(-8, 8, 2)
    time = 365 if seed % 2 else 1
    s = certified(reference.whales(stock, money, time))
    assert s.value / money == approx(58_255.0763, rel=1e-8)
    assert s.arcs("h")[0].end / time == approx(10.626651, abs=2e-6)
    assert s.costate("x", 30 * time) * stock / money == approx(0.698531, rel=1e-6)
    s = certified(reference.hotelling(stock, money, time))
    assert s.value / money == approx(487.6095348, rel=1e-8)
    assert s.arcs("q")[0].end / time == approx(23.965809, abs=2e-6)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-9])
def test_other_tolerances(tolerance):
    s = reference.hotelling().solve(tolerance=tolerance)
    end = optimize.brentq(lambda T: 10 * T - 200 * (1 - math.exp(-0.05 * T)) - 100, 1, 100, xtol=1e-14)
    assert s.error <= tolerance
    assert s.costate("R", 0) == approx(10 * math.exp(-0.05 * end), rel=tolerance)
    rest = (0.3 / 0.09) ** (1 / 0.7)
    k = (rest**0.7 + (0.5**0.7 - rest**0.7) * np.exp(-0.21 * TIMES)) ** (1 / 0.7)
    assert reference.ramsey().solve(tolerance=tolerance).at("k", TIMES) == approx(k, rel=3 * tolerance)


def test_results_repeat_whatever_was_solved_before():
    m = reference.lake()
    first = m.solve()
    m.solve({"x": 1.2, "b": 0.6})
    assert m.solve().to_frame().equals(first.to_frame())
    assert reference.lake().solve().value == first.value
