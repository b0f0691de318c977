import time

import numpy as np
import pytest

import bioecon_opt as bo


@pytest.fixture(scope="session")
def cake():
    """max Σ_{t<4} (1 + δ)^(−t) a·ln c, x⁺ = x − c, x ≥ 0: small, concave and in closed form."""
    m = bo.Problem("cake", time="discrete", horizon=4, discount=0.1)
    a = m.parameter("a", 1)
    x, c = m.state("x", 10, lower=0), m.control("c", lower=0)
    m.next(x, x - c)
    m.maximize(a * bo.log(c))
    return m


@pytest.fixture(scope="session")
def cake_value():
    def value(x=10, a=1, discount=0.1):
        weights = (1 + discount) ** -np.arange(4.0)
        return a * (np.log(np.multiply.outer(np.asarray(x), weights / weights.sum())) @ weights)

    return value


@pytest.fixture(scope="session")
def eventually():
    def wait(condition):
        for _ in range(2400):
            if condition():
                return
            time.sleep(0.05)
        pytest.fail("The condition was never met.")

    return wait
