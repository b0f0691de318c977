import matplotlib
import pytest

import bioecon_opt as bo

matplotlib.use("agg")


@pytest.fixture
def system():
    """Builds a problem from laws in the states x (and y) and a parameter a."""

    def build(*laws, start=1.0, time="continuous", a=0.0, **bounds):
        m = bo.Problem("test", time=time)
        parameter = m.parameter("a", a)
        states = [m.state(name, start, **bounds) for name in "xyz"[: len(laws)]]
        for state, law in zip(states, laws, strict=True):
            (m.next if time == "discrete" else m.rate)(state, law(*states, parameter))
        return m

    return build


@pytest.fixture
def bella():
    def build(sign=1):
        m = bo.Problem("bees and locusts")
        delta = m.parameter("delta", 0.25)
        x, y = m.state("x", 1, lower=0), m.state("y", 4, lower=0)
        m.rate(x, 2 * x - 0.1 * x**2 + sign * bo.sqrt(x * (y + 1)))
        m.rate(y, 8 * y * bo.exp(-delta * y) - 0.4 * y * bo.exp(x**2))
        return m

    return build


@pytest.fixture
def barbier():
    """The additive form."""
    m = bo.Problem("land clearing", time="discrete")
    beta = m.parameter("beta", 0)
    x, y = m.state("x1", 0.5, lower=0), m.state("x2", 0.15, upper=1)
    m.next(x, x + 1.1 * x * bo.log((1 - 0.8 * beta) / x) - (0.015 + 1.4 * beta) * y)
    m.next(y, y - 1.5 * y * bo.log(y) - (0.52 - 0.3 * beta) * x + 0.02 + 1.5 * beta)
    return m
