"""Each rung by itself, with a fault put into the one before or after it."""

import itertools
import logging
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bioecon_opt as bo
import reference
from bioecon_opt._solve import driver, exact
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.search.screen import Screen
from bioecon_opt._solve.structure import detection

WHALES = 58_255.0763  # Clark's most rapid approach, by quadrature
FISHERY = 106.9059979  # its three arcs, by quadrature


def approximate(m, cause, **options):
    with pytest.warns(bo.AccuracyWarning, match=cause):
        s = m.solve(**options)
    assert s.status == "approximate"
    return s


def around(monkeypatch, module, name, change):
    """Pass what a function returns through `change`, with the number of the call."""
    real, calls = getattr(module, name), itertools.count()
    monkeypatch.setattr(module, name, lambda *a, **k: change(real(*a, **k), next(calls)))


def two_peaks():
    """The stock ends near −1 or near 1, and the second is better."""
    m = bo.Problem("two peaks", horizon=1)
    x, u = m.state("x", 0), m.control("u", lower=-3, upper=3)
    m.rate(x, u)
    m.maximize(-0.01 * u**2, final=0.1 * x - (x**2 - 1) ** 2)
    return m


def test_the_search_answers_when_the_first_collocations_fail(monkeypatch):
    def fail_at_first(found, call):
        if call < 3:
            raise Unresolved(Reason.ITERATIONS)
        return found

    around(monkeypatch, exact, "opening", fail_at_first)
    s = reference.fishery().solve()
    assert (s.status, s.value) == ("optimal", approx(FISHERY))
    assert s.log["outcome"].str.contains("ran out of iterations").sum() == 3


def test_the_search_leaves_a_lesser_first_optimum():
    lesser = two_peaks().solve(guess={"u": -1}, starts=1)
    s = two_peaks().solve(guess={"u": -1})
    assert lesser.at("x", 1) < 0 < s.at("x", 1)
    assert [other.value for other in s.alternatives] == approx([lesser.value])


def test_a_missed_arc_is_put_back(monkeypatch):
    """With the stock's limit never seen to bind, the repairs must find the arc on it."""
    m = bo.Problem("capped", horizon=2)
    x, u = m.state("x", 0), m.control("u", upper=1)
    m.rate(x, u)
    m.maximize(x - u**2 / 2)  # u = min(1, 2 − t)

    def blind(structure, _):
        return replace(structure, binding=np.zeros_like(structure.binding)).tidy()

    around(monkeypatch, detection, "of_collocation", blind)
    s = m.solve()
    assert [(arc.kind, arc.end) for arc in s.arcs("u")] == [("upper", approx(1)), ("interior", 2)]
    assert (s.status, s.value) == ("optimal", approx(7 / 6))


def test_switching_times_are_found_from_misplaced_junctions(monkeypatch):
    def late(structure, _):
        edges = structure.edges.copy()
        edges[1:-1] *= 1.1
        return replace(structure, edges=edges)

    around(monkeypatch, detection, "of_collocation", late)
    # Unharvested logistic growth from 70,000 to the golden rule.
    assert reference.whales().solve(starts=1).arcs("h")[0].end == approx(10.62665)


def test_a_wrong_optimum_is_caught_by_the_certificate(monkeypatch):
    around(monkeypatch, exact, "finish", lambda optimum, _: replace(optimum, value=1.01 * optimum.value))
    s = approximate(reference.whales(), r"fails its certificate \(value\)", starts=1)
    assert s.value == approx(WHALES, rel=1e-5)


def test_a_rung_that_breaks_down_leaves_the_plan(monkeypatch):
    monkeypatch.setattr(detection, "of_collocation", lambda *_: [][0])
    assert approximate(reference.whales(), "broke down", starts=1).value == approx(WHALES, rel=1e-5)


@pytest.mark.parametrize("better", [True, False])
def test_a_rival_that_cannot_be_made_exact_wins_only_if_refinement_confirms_its_lead(monkeypatch, better):
    """One peak is never solved exactly, and its coarse mesh claims far too much."""
    side, finish = 1 if better else -1, exact.finish

    def boastful(found, _):
        rival = side * found.trial.x[0, -1] > 0
        return replace(found, trial=replace(found.trial, objective=5.0)) if rival else found

    def refusing(task, found):
        if side * found.trial.x[0, -1] > 0:
            raise Unresolved(Reason.JUNCTIONS)
        return finish(task, found)

    around(monkeypatch, exact, "opening", boastful)
    monkeypatch.setattr(exact, "finish", refusing)
    s = approximate(two_peaks(), "Newton") if better else two_peaks().solve()
    x = np.linspace(0.9, 1.1, 20_001)
    assert s.value == approx(max(0.1 * x - (x**2 - 1) ** 2 - 0.01 * x**2))
    assert [other.status for other in (s, *s.alternatives)] == ["approximate"] * better + ["optimal"]
    assert "mesh refinement" in set(s.log["rung"])


def test_effort_is_counted_so_that_results_repeat(monkeypatch):
    monkeypatch.setattr(driver, "_FIRST_OPTIMUM", (0.01, 0.0))
    m = reference.fishery()
    # The second solve finds its models built, and is faster, but is charged the same.
    first, second = (approximate(m, "effort allowed was spent") for _ in range(2))
    pd.testing.assert_frame_equal(first.log, second.log, check_exact=True)


def test_a_tolerance_that_is_missed_raises_with_the_plan(inexact):
    with pytest.raises(bo.SolveError, match="Newton's method") as caught:
        reference.whales().solve(tolerance=1e-6, starts=1)
    error = caught.value
    assert (error.status, error.best.status) == ("unconverged", "approximate")
    assert error.best.value == approx(WHALES, rel=1e-5)
    assert error.log["rung"].iloc[-1] == "mesh refinement"


def test_a_loose_tolerance_still_passes_the_certificate():
    assert reference.hotelling().solve(tolerance=0.1).check().passed


@pytest.mark.parametrize("stage", ["finish", "opening"])
def test_the_time_limit_raises_with_the_best_plan_so_far(monkeypatch, stage):
    """A false clock runs out while the first arcs are solved, or in the search that follows."""
    now, real, calls = [0.0], getattr(exact, stage), itertools.count(stage == "finish")
    monkeypatch.setattr(time, "monotonic", lambda: now[0])

    def slow(*args, **options):
        while next(calls):
            now[0] += 60
            args[0].run(*last)
        return real(*args, **options)

    def remember(found, _):
        last[:] = found.trial.setup, {}
        return found

    last = []
    monkeypatch.setattr(driver, "proof", lambda *_: None)
    monkeypatch.setattr(Screen, "of", lambda *_: None)
    monkeypatch.setattr(exact, stage, slow)
    around(monkeypatch, exact, "opening", remember)
    with pytest.raises(bo.SolveError) as caught:
        reference.whales().solve(time_limit=100)
    best = caught.value.best
    assert (caught.value.status, best.status) == ("time limit", "approximate")
    assert best.value == approx(WHALES, rel=max(2 * best.error, 1e-6))
    assert "optimal" not in best.check().verdict


def test_the_log_says_what_was_tried(caplog):
    with caplog.at_level(logging.INFO, "bioecon_opt"):
        s = reference.fishery().solve()
    assert list(s.log) == ["rung", "mesh", "iterations", "value", "outcome"]
    assert list(s.log["rung"].unique()) == ["collocation", "switching times", "search"]
    assert s.log["value"][1] == s.value and s.log["outcome"][1].endswith("optimal")
    assert len(caplog.records) == len(s.log)
