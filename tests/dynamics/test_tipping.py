import math

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, minimize_scalar

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error")


def matches(found, *expected, unit=1):
    assert [(p.kind, p.location / unit) for p in found] == [
        (k, approx(v, rel=1e-7, abs=1e-9)) for k, v in expected
    ]


@pytest.mark.parametrize(("stock", "time"), [(1e-8, 365), (1e8, 0.1)])
def test_a_quota_folds_and_effort_exchanges_stability(stock, time):
    m = reference.whales(stock, 1, time)
    level, within = m.parameter("level", 0), {"x": (0, 5e5 * stock)}
    found = m.tipping_points(level, (0, 12_000 * stock / time), within, {"h": level})
    matches(found, ("fold", 8000), unit=stock / time)
    assert found[0]["x"] == approx(2e5 * stock, rel=1e-6, abs=0)
    found = m.tipping_points("level", (0, 0.2 / time), within, {"h": level * m["x"]})
    matches(found, ("transcritical", 0.08), unit=1 / time)


def test_the_logistic_map(system):
    m = system(lambda x, a: a * x * (1 - x), time="discrete", lower=0)
    matches(m.tipping_points("a", (0.5, 3.5), {"x": (0, 1)}), ("transcritical", 1), ("period doubling", 3))


def test_the_delayed_logistic_map(system):
    m = system(lambda x, y, a: a * x * (1 - y), lambda x, y, a: x, time="discrete")
    matches(m.tipping_points("a", (1.5, 2.5), {"x": (0.1, 1), "y": (0, 1)}), ("neimark-sacker", 2))


def test_the_paradox_of_enrichment(system):
    m = system(
        lambda x, y, a: x * (1 - x / a - y / (1 + x)), lambda x, y, a: y * (x / (1 + x) - 0.5), lower=0
    )
    matches(m.tipping_points("a", (0.2, 5), {"x": (0, 6), "y": (0, 6)}), ("transcritical", 1), ("hopf", 3))


def test_a_pitchfork_and_a_closed_branch(system):
    matches(system(lambda x, a: a * x - x**3).tipping_points("a", (-1, 1), {"x": (-2, 2)}), ("pitchfork", 0))
    ring = system(lambda x, a: 1 - x**2 - a**2)
    matches(ring.tipping_points("a", (-2, 2), {"x": (-2, 2)}), ("fold", -1), ("fold", 1))


def test_two_folds_close_to_a_cusp(system):
    m = system(lambda x, a: a - 0.649 * x + x**2 / (1 + x**2), lower=0)
    turns = [
        brentq(lambda x: 2 * x / (1 + x**2) ** 2 - 0.649, *ends) for ends in ((3**-0.5, 1), (0, 3**-0.5))
    ]
    folds = [("fold", 0.649 * x - x**2 / (1 + x**2)) for x in turns]
    matches(m.tipping_points("a", (0, 1), {"x": (0, 40)}), *folds)


def test_a_bound_tips_but_the_edge_of_the_box_does_not(system):
    matches(system(lambda x, a: a - x, upper=2).tipping_points("a", (0, 5), {"x": (0, 3)}), ("boundary", 2))
    matches(system(lambda x, a: a - x).tipping_points("a", (0, 5), {"x": (0, 3)}))


def test_barbier_tips_with_the_invader_at_its_bound(barbier):
    found = barbier.tipping_points("beta", (0.1, 0.3), {"x1": (0, 1.2), "x2": (0.1, 1.2)})
    fold = brentq(lambda b: 1.1 * (1 - 0.8 * b) / math.e - 0.015 - 1.4 * b, 0, 1)

    def native(b):  # where the invader would rest at exactly 1
        x = (0.02 + 1.5 * b) / (0.52 - 0.3 * b)
        return 1.1 * x * math.log((1 - 0.8 * b) / x) - 0.015 - 1.4 * b

    matches(found, ("boundary", brentq(native, 0.1, 0.2)), ("fold", fold))
    assert found[1].location == approx(0.226060, abs=1e-6)


def test_the_planners_lake_folds_in_the_discount_rate():
    def discount(x):  # from the adjoint equation at rest
        return x * (0.65 * x - x**2 / (1 + x**2)) - 0.65 + 2 * x / (1 + x**2) ** 2

    peak = minimize_scalar(lambda x: -discount(x), bounds=(0.4, 0.9))
    found = reference.lake().tipping_points("discount", (0.001, 0.3), {"x": (0, 4)})
    matches(found, ("fold", -peak.fun))
    data = found.branches()
    assert discount(data["x"]).to_numpy() == approx(data["discount"].to_numpy(), abs=1e-9)
    assert not data["stable"][data["x"].between(0.65, 0.95)].any()
    assert data["stable"][data["x"] > 1.3].all()


def test_the_golden_rule_meets_the_cap_on_harvest():
    def stock(r):
        return 1e5 * (1.1 - 0.05 / r + math.sqrt((1.1 - 0.05 / r) ** 2 + 0.04 / r))

    capped = brentq(lambda r: r * stock(r) * (1 - stock(r) / 4e5) - 20_000, 0.1, 0.4)
    matches(
        reference.whales().tipping_points("r", (0.02, 0.4), {"x": (0, 5e5)}),
        ("fold", 0.2),
        ("boundary", capped),
    )


def test_a_diagram_with_no_tipping_point():
    found = reference.ramsey().tipping_points("discount", (0.01, 0.2), {"k": (0, 20)})
    assert found == []
    assert found.to_frame().empty
    assert "No tipping point" in repr(found)
    rate, k = map(np.array, found.plot().lines[0].get_data())
    assert k == approx((0.3 / (0.05 + rate)) ** (1 / 0.7))
    assert (rate.min(), rate.max()) == approx((0.01, 0.2))
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "between", "message"),
    [("R", (0, 1), "Did you mean 'r'"), ("h", (0, 1), "is a control"), ("r", (1, 0), "from low to high")],
)
def test_bad_input(name, between, message):
    with pytest.raises(bo.ModelError, match=message):
        reference.whales().tipping_points(name, between, {"x": (0, 1)})


def test_ranges_far_wider_than_the_branch(system):
    matches(
        system(lambda x, a: x * (1 - x) - a).tipping_points("a", (0, 1000), {"x": (0, 1e4)}), ("fold", 0.25)
    )
