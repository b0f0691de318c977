"""Sufficiency is claimed for the standard concave forms, and never for what a chord disproves."""

import math

import numpy as np
import pytest
import sympy

import bioecon_opt as bo
import reference
from bioecon_opt._theory.concavity import sufficiency


def verdict(m, signs, values=None, ranges=None):
    return sufficiency(m._model, m._model.bind(values), signs, ranges)


def with_flow(flow, lower=0, upper=None, **options):
    m = bo.Problem("flow", discount=0.05, **options)
    x, u = m.state("x", 1, lower=lower, upper=upper), m.control("u", lower=lower, upper=upper)
    m.rate(x, -u)
    m.maximize(flow(x, u, m.t))
    return m


@pytest.mark.parametrize(
    ("build", "signs", "expected"),
    [
        (reference.ramsey, [1], "Mangasarian"),
        (reference.ramsey, [-1], None),
        (reference.ramsey, [None], None),
        (reference.ramsey, [0], "Mangasarian"),
        (reference.brock_mirman, [1], "Mangasarian"),
        (reference.hotelling, [None], "Mangasarian"),
        (reference.bryson_denham, [None, None], "Mangasarian"),
        (reference.whales, [1], None),
        (reference.lake, [-1], None),
        (reference.cacho, [-1], None),
        (reference.melstrom, [1, -1], None),
        (reference.hypersensitive, [None], None),
        (reference.catalyst, [1, 1], None),
        (reference.goddard, [1, 1, 1], None),
        (reference.dice, [1, -1, -1, -1, -1, -1], None),
    ],
)
def test_known_problems(build, signs, expected):
    assert verdict(build(), signs) == expected


@pytest.mark.parametrize(
    "flow",
    [
        lambda x, u, t: x**0.3 * u**0.7,
        lambda x, u, t: (x**0.3 * u**0.7) ** -1 / -1,
        lambda x, u, t: bo.log(x * u**2),
        lambda x, u, t: 10 * u - u**2 / x,
        lambda x, u, t: (0.4 * x**-2 + 0.6 * u**-2) ** -0.5,
        lambda x, u, t: (0.4 * bo.sqrt(x) + 0.6 * bo.sqrt(u)) ** 2,
        lambda x, u, t: 1.5 * x / (1 + 0.05 * x) - bo.exp(-u),
        lambda x, u, t: x * bo.log(10 / x) + u * (5 - u),
        lambda x, u, t: x * u - x**2 - u**2,
        lambda x, u, t: bo.exp(0.01 * t) * (2 * x * u - x**2 - u**2) + bo.log(u),
        lambda x, u, t: (2 + bo.sin(t)) * bo.sqrt(u),
        lambda x, u, t: x * (1 - x / u),
        lambda x, u, t: -(x**3) - 0.5**u,
    ],
)
def test_concave_forms(flow):
    assert verdict(with_flow(flow), [1]) == "Mangasarian"


@pytest.mark.parametrize(
    ("flow", "lower"),
    [
        (lambda x, u, t: x**0.4 * u**0.7, 0),
        (lambda x, u, t: 2.001 * x * u - x**2 - u**2, 0),
        (lambda x, u, t: 10 * u - u / x, 0),
        (lambda x, u, t: bo.sin(t) * bo.sqrt(x), 0),
        (lambda x, u, t: -(x**3) - u**2, None),
        (lambda x, u, t: -1 / x**2 - u**2, None),
        (lambda x, u, t: bo.sqrt(x**2 - 1) - u**2, None),
        (lambda x, u, t: bo.log(x**2) - u**2, None),
        (lambda x, u, t: bo.sqrt(x * u), None),
        (lambda x, u, t: x / (1 + x) - u**2, None),
    ],
)
def test_forms_that_are_not_concave(flow, lower):
    assert verdict(with_flow(flow, lower), [1]) is None


def test_values_decide():
    m = bo.Problem("growth", discount=0.05)
    alpha, theta = m.parameters(alpha=0.3, theta=2)
    k, c = m.state("k", 1), m.control("c", lower=0)
    m.rate(k, k**alpha - c)
    m.maximize((c ** (1 - theta) - 1) / (1 - theta))
    assert verdict(m, [1]) == verdict(m, [1], {"theta": 0.5, "alpha": 1}) == "Mangasarian"
    assert verdict(m, [1], {"alpha": 1.2}) is None


def test_escapement_is_concave_because_harvest_cannot_exceed_the_stock():
    def reed(capped):
        m = bo.Problem("escapement", time="discrete", discount=0.05)
        y = m.state("y", 5, lower=0)
        h = m.control("h", lower=0, upper=y if capped else None)
        m.next(y, 1.5 * (y - h) / (1 + 0.05 * (y - h)))
        m.maximize(h)
        return m

    assert verdict(reed(True), [1]) == "Mangasarian"
    assert verdict(reed(False), [1]) is None


@pytest.mark.parametrize(
    ("add", "expected"),
    [
        (lambda m, x, u: m.constraint(x**2 + u**2 <= 9), "Mangasarian"),
        (lambda m, x, u: m.constraint(x**2 + u**2 >= 1), None),
        (lambda m, x, u: m.constraint(bo.Eq(u, x**2)), None),
        (lambda m, x, u: m.final_constraint(bo.Eq(x**2, 1)), None),
        (lambda m, x, u: m.maximize(-(u**2), final=bo.log(x)), "Mangasarian"),
        (lambda m, x, u: m.maximize(-(u**2), final=x**2), None),
        (lambda m, x, u: m.minimize(u**2, final=x**2), "Mangasarian"),
    ],
)
def test_constraints_and_scrap(add, expected):
    m = with_flow(lambda x, u, t: -(u**2), horizon=5)
    add(m, m["x"], m["u"])
    assert verdict(m, [1]) == expected


def test_a_free_horizon_is_never_covered():
    assert verdict(with_flow(lambda x, u, t: bo.log(u), horizon=bo.Free(1, 9)), [1]) is None


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_arrow_for_a_saving_rate(time):
    m = bo.Problem("saving", time=time, discount=0.04)
    alpha = m.parameter("alpha", 0.3)
    k, s = m.state("k", 1, lower=0), m.control("s", lower=0, upper=1)
    if time == "discrete":
        m.next(k, s * k**alpha + 0.9 * k)
    else:
        m.rate(k, s * k**alpha - 0.1 * k)
    m.maximize(((1 - s) * k**alpha) ** 0.5)
    assert verdict(m, [1]) == "Arrow"
    assert verdict(m, [1], {"alpha": 2.5}) is None
    assert verdict(m, [1], {"k": 0}) is None


def test_arrow_for_a_control_apart_from_the_state():
    assert verdict(with_flow(lambda x, u, t: bo.log(x) + u**2, upper=2), [1]) == "Arrow"


def test_the_size_of_the_costate_can_decide():
    m = bo.Problem("cubic", discount=0.05)
    x, u = m.state("x", 0.5, lower=-1, upper=1), m.control("u")
    m.rate(x, u - x**3)
    m.minimize((x**2 + u**2) / 2)
    assert verdict(m, [None]) is None
    assert verdict(m, [None], ranges=[(-0.16, 0.1)]) == "Mangasarian"  # H_xx = −1 − 6λx
    assert verdict(m, [None], ranges=[(-0.17, 0.1)]) is None


def test_no_chord_contradicts_a_proof_for_random_formulas():
    rng = np.random.default_rng(3)

    def grow(x, u, depth):
        if depth == 0:
            return [x, u, x + u, 1 + x, 2 - u, x - u, x / 2 - 1][rng.integers(7)]
        a, b = grow(x, u, depth - 1), grow(x, u, rng.integers(depth))
        power = [-2, -1, -0.5, 0.3, 0.5, 1.5, 2, 3][rng.integers(8)]
        forms = [a + b, a - b, a * b, a / b, a**power, -(a**power), bo.log(a), -bo.exp(a), a**power * b**0.5]
        return forms[rng.integers(len(forms))]

    proved = 0
    for _ in range(200):
        lower, upper = [(0, None), (None, None), (0.5, 1.5), (-1, 1)][rng.integers(4)]
        try:
            m = with_flow(lambda x, u, t: grow(x, u, rng.integers(1, 4)), lower, upper)
        except (bo.ModelError, ZeroDivisionError):
            continue
        if verdict(m, [1]) != "Mangasarian":
            continue
        flow = sympy.lambdify([m["x"], m["u"]], m._model.flow)
        a, b = rng.uniform(-3 if lower is None else lower, upper or 3, (2, 2, 400))
        with np.errstate(all="ignore"):
            left, middle, right = (flow(*z) + 0 * z[0] for z in (a, (a + b) / 2, b))
            chord, ends = (left + right) / 2, np.isfinite(left + right)
            assert (middle >= chord - 1e-9 * (1 + abs(chord)))[ends].all(), m._model.flow
        proved += 1
    assert proved > 40


def test_many_patches_with_linked_prices():
    m, n = bo.Problem("patches", discount=0.05), 200
    link = m.parameter("link", 0.9)
    x, h = m.state("x", 0.5, lower=0, over=range(n)), m.control("h", lower=0, over=range(n))
    for i in range(n):
        m.rate(x[i], x[i] * (1 - x[i]) - h[i] + 0.1 * (x[(i + 1) % n] - x[i]))
    m.maximize(sympy.Add(*(h[i] * (1 - h[i] - link * h[(i + 1) % n]) for i in range(n))))
    # The Hessian is circulant, with eigenvalues −2 − 2·link·cos(2πk/n).
    assert verdict(m, [1] * n) == "Mangasarian"
    assert verdict(m, [1] * n, {"link": 1 / math.cos(0.1)}) is None
