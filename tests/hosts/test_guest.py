"""Other libraries behave as they did before we were imported, and NumPy's functions take our expressions."""

import json
import math
import pickle
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

import bioecon_opt as bo
from bioecon_opt._muting import muted


@pytest.fixture(scope="module")
def report():
    command = [sys.executable, Path(__file__).with_name("bystander.py")]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=300).stdout)


@pytest.fixture
def symbols():
    m = bo.Problem("guest")
    return m.parameter("r", 1), m.state("x", 1)


def test_numpy_treats_foreign_expressions_as_it_did(report):
    assert report["cases"] > 2000
    assert report["differences"] == {}


def test_sympys_classes_gain_one_hook_and_no_setting_changes(report):
    kinds = ["Add", "Function", "Max", "Min", "Mul", "Pow"]
    assert report["patched"] == [f"{kind}.__array_ufunc__" for kind in kinds]
    assert report["settings"] == {}


@pytest.mark.parametrize("function", [np.exp, np.log, np.sqrt, np.tanh, np.log1p, np.arcsinh, np.floor])
def test_numpys_functions_take_any_formula(function, symbols):
    r, x = symbols
    for e in (x, r * x, r + x, x**2, 2**x, bo.exp(x), bo.Min(r, x), bo.Piecewise((x, r > 1), (r, True))):
        at = {r: 1.25, x: 1.5}
        assert float(function(e).subs(at)) == pytest.approx(function(float(e.subs(at))))


def test_numpys_operands_mix_with_formulas(symbols):
    r, x = symbols
    e = r * x
    assert np.maximum(sympy.sqrt(2), e) == bo.Max(sympy.sqrt(2), e)
    assert np.minimum(pd.DataFrame([[1]]), e).iloc[0, 0] == bo.Min(1, e)
    assert list(np.array([1, 2]) <= e) == [e >= 1, e >= 2]
    assert (np.longdouble(2) * e, np.longdouble(2) < e) == (e * np.longdouble(2), e > np.longdouble(2))
    assert divmod(np.int64(7), e) == divmod(7, e)


def test_a_comparison_is_sympys_own_at_any_use(symbols):
    _, x = symbols
    plain = sympy.Gt(x, 0)
    assert (x > 0) == (x > 0) == plain and plain == (x > 0) and (x > 0) != (x >= 0)
    assert {x > 0} == {plain}
    for kept in (pickle.loads(pickle.dumps(x > 0)), bo.Piecewise((1, x > 0), (0, True)).args[0].cond):
        assert type(kept) is sympy.StrictGreaterThan


def test_no_formula_passes_for_a_number_or_a_truth(symbols):
    r, x = symbols
    for mistake in (lambda: bool(r * x > 0), lambda: math.exp(bo.Piecewise((x, r > 1), (0, True)))):
        with pytest.raises(TypeError):
            mistake()
    assert float(sympy.Sum(x, (x, 1, 3))) == 6


def test_threads_that_overlap_in_muting_leave_the_filters_alone():
    entered, leave = threading.Event(), threading.Event()

    def work():
        with muted():
            entered.set()
            leave.wait(30)
            warnings.warn("muted", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as caught:
        filters = list(warnings.filters)
        (thread := threading.Thread(target=work)).start()
        entered.wait(30)
        warnings.warn("the host's", stacklevel=1)
        with muted():
            leave.set()
            thread.join()
        assert warnings.filters == filters
    assert [str(w.message) for w in caught] == ["the host's"]
