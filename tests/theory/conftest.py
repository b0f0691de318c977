"""Fleming and Alexander's land problem, for any of its two independent species."""

import pytest

import bioecon_opt as bo

SPECIES = {"elephant": (0.065, 5, 14_500, 6_500, 9_152), "rhino": (0.09, 5, 37_500, 7_500, 2_830)}


@pytest.fixture
def land():
    def build(*names, stock=1.0, money=1.0, time=1.0):
        m = bo.Problem("land", discount=0.05 / time)
        L = m.control("L", lower=0.001, upper=1)
        flow = -m.discount * 15_000 * money * L
        for name in names:
            r, K, p, c, animals = SPECIES[name]
            start = animals / 19_485 * stock
            x, h = m.state(name, start, lower=1e-4 * stock), m.control(f"h_{name}", lower=0)
            m.rate(x, r / time * x * (1 - x / (K * stock * L)) - h)
            flow += money / stock * (p - c * start / x) * h
        m.maximize(flow)
        return m

    return build
