import itertools
import math

import numpy as np
import pytest
from pytest import approx

import bioecon_opt as bo
import reference

pytestmark = pytest.mark.filterwarnings("error")
SQUARE = {"x": (-2, 3), "y": (-2, 3)}


@pytest.mark.parametrize(("stock", "time"), [(1, 1), (1e-8, 365), (1e8, 0.1)])
def test_a_quota_has_a_held_an_unstable_and_a_stable_rest_point(stock, time):
    m = reference.whales(stock, 1, time)
    found = m.equilibria({"x": (0, 4e5 * stock)}, {"h": 6000 * stock / time})
    assert [e["x"] / stock for e in found] == approx([0, 1e5, 3e5], rel=1e-12)
    assert [e.eigenvalues[0] * time for e in found] == approx([-math.inf, 0.04, -0.04])
    assert [e.stable for e in found] == [True, False, True]
    assert (found[0].held, found[0]["h"]) == ({"x": "lower"}, 0)
    _, touching = m.equilibria({"x": (0, 4e5 * stock)}, {"h": 8000 * stock / time})
    assert (touching["x"] / stock, touching.kind) == (approx(2e5), "degenerate")


def test_edges_count_and_a_huge_box_hides_nothing():
    m = reference.whales()
    for high in (4e5, 1e13):
        assert [e["x"] for e in m.equilibria({"x": (0, high)})] == approx([0, 4e5])
    assert not m.equilibria({"x": (1, 399_999)})


@pytest.mark.parametrize(
    ("matrix", "time", "kind"),
    [
        ([[-1, 0], [0, -2]], "continuous", "stable node"),
        ([[-2, 1], [-1, 0]], "continuous", "stable node"),
        ([[-1, 2], [-2, -1]], "continuous", "stable focus"),
        ([[1, 2], [-2, 1]], "continuous", "unstable focus"),
        ([[1, 2], [2, 1]], "continuous", "saddle"),
        ([[0.1, 2], [-3, -0.1]], "continuous", "centre"),
        ([[0.5, 0], [0, -0.9]], "discrete", "stable node"),
        ([[0.5, 0], [0, -1.1]], "discrete", "saddle"),
        ([[-2, 0], [0, -3]], "discrete", "unstable node"),
        ([[0.5, 0.5], [-0.5, 0.5]], "discrete", "stable focus"),
        ([[0.6, 0.8], [-0.8, 0.6]], "discrete", "centre"),
        ([[0.5, 0], [0, -1]], "discrete", "degenerate"),
    ],
)
def test_kinds(system, matrix, time, kind):
    laws = [lambda x, y, a, row=row: row[0] * x + row[1] * y for row in matrix]
    (e,) = system(*laws, time=time).equilibria(SQUARE)
    assert (e["x"], e["y"], e.kind, e.stable) == (0, 0, kind, kind.startswith("stable"))
    assert e.jacobian == approx(np.array(matrix))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (lambda x, a: -(x**3), [(0, "degenerate")]),
        (lambda x, a: ((1 - x) ** 3).expand(), [(1, "degenerate")]),
        (lambda x, a: (x - 1) ** 2 + 1e-9, []),
        (lambda x, a: 1 / (x - 3), []),
        (lambda x, a: x * bo.exp(-(x**2)), [(0, "unstable node")]),
        (lambda x, a: (x - 1) * (x - 1.0001), [(1, "stable node"), (1.0001, "unstable node")]),
        (lambda x, a: bo.Abs(x - 2), [(2, "degenerate")]),
        (lambda x, a: bo.Piecewise((1, x > 2), (-1, True)), [(2, "unstable node")]),
    ],
)
def test_awkward_roots(system, law, expected):
    found = system(law).equilibria({"x": (-5, 40)})
    assert [(e["x"], e.kind) for e in found] == [(approx(x, rel=3e-5), kind) for x, kind in expected]


def test_a_continuum_is_called_one(system):
    m = system(lambda x, y, a: -x * y, lambda x, y, a: y * (x - 0.4), lower=0)
    with pytest.warns(UserWarning, match="continuum"):
        assert {(e["y"], e.kind) for e in m.equilibria(SQUARE)} == {(0, "degenerate")}
    assert m.is_equilibrium({"x": 0.3, "y": 0})


def test_a_rest_point_on_a_threshold_has_the_sliding_eigenvalue():
    m = bo.Problem("escapement")
    x, y, h = m.state("x", 1), m.state("y", 1), m.control("h")
    m.rate(x, x * (1 - x) + 0.1 * y - h)
    m.rate(y, h - 0.5 * y)
    (e,) = m.equilibria({"x": (0.1, 2), "y": (0, 3)}, {"h": bo.Piecewise((1, x > 0.5), (0, True))})
    assert dict(e) == approx({"x": 0.5, "y": 0.625, "h": 0.3125})
    assert e.eigenvalues == approx([-math.inf, -0.4])


@pytest.mark.parametrize(("seed", "n"), [(0, 2), (1, 3), (2, 3), (3, 4), (4, 5)])
def test_every_rest_point_of_random_competitors_is_found(seed, n):
    rng = np.random.default_rng(seed)
    A, units = np.eye(n) + rng.uniform(0, 0.6, (n, n)), 10 ** rng.uniform(-8, 8, n)
    m = bo.Problem("competitors")
    x = m.state("x", units, over=range(n), lower=0)
    m.rate(x, [x[i] * (1 - sum(A[i, j] * x[j] / units[j] for j in range(n))) for i in range(n)])
    expected = []
    for present in map(np.array, itertools.product([False, True], repeat=n)):
        point = np.zeros(n)
        point[present] = np.linalg.solve(A[np.ix_(present, present)], np.ones(present.sum()))
        expected += [tuple(point)] * bool((point >= 0).all())
    found = m.equilibria({x[i]: (0, 2 * units[i]) for i in range(n)})
    points = np.array([[e[x[i]] for i in range(n)] for e in found]) / units
    assert points == approx(np.array(sorted(expected)), abs=1e-9)
    for e, point in zip(found, points, strict=True):
        rates = np.linalg.eigvals(np.diag(1 - A @ point) - point[:, None] * A).real
        assert e.eigenvalues.real == approx(np.sort(rates), abs=1e-8)
        assert e.stable == (rates < 0).all()


def test_bella_as_printed_has_no_coexistence(bella):
    m = bella()
    found = m.equilibria({"x": (0, 30), "y": (0, 30)})
    assert [(e["x"], e["y"], e.kind) for e in found] == [
        (0, 0, "unstable node"),
        (0, approx(4 * math.log(20)), "saddle"),
        (approx(22.125931), 0, "stable node"),
    ]
    claim = m.is_equilibrium({"x": 1.42, "y": 3.93})
    assert not claim
    assert claim.rates["x"] == approx(5.28, abs=0.005)


@pytest.mark.parametrize(
    ("delta", "point", "determinant"),
    [(0.25, (1.421068, 3.905195), -11.317), (1, (0.880842, 2.219850), -2.563)],
)
def test_bella_with_the_sign_changed_has_saddles(bella, delta, point, determinant):
    m, values = bella(-1), {"delta": delta}
    (e,) = [e for e in m.equilibria({"x": (0, 30), "y": (0, 30)}, values=values) if e["x"] * e["y"]]
    assert (e["x"], e["y"]) == approx(point, abs=1e-6)
    assert (e.kind, np.linalg.det(e.jacobian)) == ("saddle", approx(determinant, abs=1e-3))
    rounded = {"x": round(point[0], 2), "y": round(point[1], 2)}
    assert m.is_equilibrium(e, values=values)
    assert not m.is_equilibrium(rounded, values=values)
    assert m.is_equilibrium(rounded, values=values, tolerance=0.01)


def test_barbier(barbier):
    within = {"x1": (0, 1.2), "x2": (0.1, 1.2)}
    stable = [(e["x1"], e["x2"]) for e in barbier.equilibria(within, values={"beta": 0.1147}) if e.stable]
    assert stable == [(0, 1), approx((0.75469, 0.87565), abs=1e-5)]
    (e,) = barbier.equilibria(within, values={"beta": 0.2295})
    assert e.held == {"x1": "lower", "x2": "upper"}


def test_tables_and_refusals():
    m = reference.whales()
    found = m.equilibria({"x": (0, 5e5)})
    assert found.to_frame()["kind"].tolist() == ["unstable node", "stable node"]
    assert "400,000" in repr(found)
    with pytest.raises(bo.ModelError, match="change with time"):
        m.equilibria({"x": (0, 1)}, {"h": m.t})
    with pytest.raises(bo.ModelError, match="no range for the state 'x'"):
        m.equilibria({})
    with pytest.raises(bo.ModelError, match="no value for the state 'x'"):
        m.is_equilibrium({})
    assert not m.is_equilibrium({"x": -5})


def test_many_patches_can_all_be_empty():
    m = bo.Problem("ring")
    x = m.state("x", 0.5, over=range(25), lower=0)
    m.rate(x, [x[i] * (0.7 - x[i]) + 0.1 * (x[(i + 1) % 25] - x[i]) for i in range(25)])
    assert [(e["x[3]"], e.stable) for e in m.equilibria({"x": (0, 2)})] == [(0, False), (approx(0.7), True)]
