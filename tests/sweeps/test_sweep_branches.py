"""Where no optimum is proved global, a sweep carries them all between full searches."""

import numpy as np
import pytest
from numpy.polynomial import Polynomial

import bioecon_opt as bo
import reference
from bioecon_opt import _solver


@pytest.fixture
def searches(monkeypatch):
    calls, real = [], _solver.best
    monkeypatch.setattr(_solver, "best", lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


def two_peaks():
    """The stock ends near −1 or near 1. Both are local optima only while a is within 4% of 1."""
    m = bo.Problem("two peaks", horizon=1)
    x, u = m.state("x", 0), m.control("u", lower=-3, upper=3)
    m.rate(x, u)
    m.maximize(-0.01 * u**2, final=40 * (m.parameter("a", 1) - 1) * x - (x**2 - 1) ** 2)
    return m


def peaks(a):
    """The control is constant, so the value is a polynomial in the last stock."""
    value = Polynomial([-1, 40 * (a - 1), 2 - 0.01, 0, -1])
    ends = [x.real for x in value.deriv().roots() if not x.imag and value.deriv(2)(x.real) < 0]
    return sorted(map(value, ends), reverse=True)


@pytest.mark.parametrize("workers", [None, 1])
def test_a_branch_that_is_born_and_takes_the_lead_between_two_searches(searches, workers):
    values = np.linspace(0.951, 1.052, 24)
    table = bo.sweep(two_peaks(), {"a": values}, workers=workers, time_limit=60, certificates=True)
    assert table["value"].tolist() == pytest.approx([peaks(a)[0] for a in values], rel=1e-6, abs=1e-8)
    assert table["optima"].tolist() == [len(peaks(a)) for a in values]
    assert table["certified"].all()
    assert len(searches) <= 6


@pytest.mark.parametrize("seed", range(2))
def test_scattered_scenarios_get_the_best_branch(seed):
    values = np.random.default_rng(seed).uniform(0.93, 1.07, 15)
    table = bo.sweep(two_peaks(), {"a": values})
    assert table["value"].tolist() == pytest.approx([peaks(a)[0] for a in values], rel=1e-6, abs=1e-8)


def test_the_lake_changes_its_long_run_at_the_skiba_point(searches):
    starts = np.linspace(0.7, 1, 21)
    table = bo.sweep(reference.lake(), {"x": starts})
    assert table["steady(x)"].tolist() == pytest.approx(np.where(starts < 0.8183589, 0.4530103, 1.4369615))
    assert table["value"].iloc[[0, -1]].tolist() == pytest.approx([-75.339890, -77.499431])
    assert len(searches) <= 5


def test_scenarios_far_apart_or_with_their_own_starts_are_each_searched(searches):
    bo.sweep(two_peaks(), {"x": [-2, 0.1, 2]})
    assert len(searches) == 3
    bo.sweep(two_peaks(), {"a": [1.01, 1.011, 1.012, 1.013]}, starts=3)
    assert len(searches) == 7


def test_rows_are_searched_if_no_branch_can_be_carried(monkeypatch):
    monkeypatch.setattr(_solver.Follower, "to", lambda *_: None)
    values = np.linspace(0.99, 1.011, 5)
    table = bo.sweep(two_peaks(), {"a": values})
    assert table["value"].tolist() == pytest.approx([peaks(a)[0] for a in values], rel=1e-6, abs=1e-8)
