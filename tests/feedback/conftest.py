import pytest
import scipy.stats

import bioecon_opt as bo


def _reed(law=None, stock=1.0, money=1.0, name="y", horizon=float("inf")):
    m = bo.Problem("Reed", time="discrete", discount=0.05, horizon=horizon)
    y = m.state(name, 5 * stock, lower=0, unit="t")
    h = m.control("h", lower=0, upper=y)
    z = m.shock("z", scipy.stats.uniform(0.8, 0.4) if law is None else law)
    s = m.output("escapement", y - h)
    m.next(y, z * 1.5 * s / (1 + 0.05 * s / stock))
    m.maximize(money / stock * h)
    return m


@pytest.fixture(scope="session")
def reed():
    """Makes Reed's fishery, whose best escapement is 3.904572 under any mild shock with mean one."""
    return _reed


@pytest.fixture(scope="session")
def reed_rule():
    return _reed().feedback({"y": (0, 20)})
