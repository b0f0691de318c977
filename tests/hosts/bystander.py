"""Prints what NumPy does with SymPy expressions that are not ours, before and after we are imported.

It is a program of its own, so that the first half runs in an interpreter that has never met us. The
libraries that we use are loaded first, since what their own import does is not our doing.
"""

import itertools
import json
import logging
import operator
import os
import sys
import warnings

import casadi  # noqa: F401
import matplotlib
import mpmath
import numpy as np
import pandas as pd
import pyomo.environ  # noqa: F401
import scipy.stats  # noqa: F401
import sympy

x, y = sympy.symbols("x y", real=True)


class Ranked(sympy.Function):
    __array_priority__ = 100


EXPRESSIONS = [x, x + 1, 2 * y, x**2, sympy.sin(x), sympy.Max(x, 1), sympy.sqrt(2), Ranked(x)]
SCALARS = [np.float64(4), np.float32(0.5), np.longdouble(2), np.int64(3), np.True_, np.complex128(1j)]
ARRAYS = [np.array(4.0), np.array([1, 2]), np.array([y, 1])]
OTHERS = [2, y + 2, np.timedelta64(1, "ns"), np.ma.array([1, 2], mask=[0, 1]), pd.Series([1.0, 2.0])]
ENDLESS = {np.gcd, np.lcm}  # Euclid's algorithm does not stop on an irrational
UFUNCS = sorted({f for f in vars(np).values() if isinstance(f, np.ufunc)} - ENDLESS, key=str)
NAMES = "lt le gt ge eq ne add sub mul truediv floordiv mod pow matmul lshift rshift and_ or_ xor"
OPERATORS = [divmod, *(getattr(operator, name) for name in NAMES.split())]
USES = {
    "float": float,
    "bool": lambda e: bool(e > 0),
    "solve": lambda e: sympy.solve(np.float64(4) > x**2, x),
    "attribute": lambda e: e.__array_ufunc__,
    "in place": lambda e: operator.iadd(np.array([1, y]), e),
    "in place, numbers": lambda e: operator.imul(np.ones(2), e),
    "out": lambda e: np.add(1, e, out=np.empty((), dtype=object)),
    "into": lambda e: np.add(1, 2, out=e),
    "where": lambda e: np.add(1, 2, out=np.zeros(()), where=e),
    "dtype": lambda e: np.less(np.float64(1), e, dtype=object),
    "outer": lambda e: np.multiply.outer([1, 2], e),
    "at": lambda e: np.add.at(e, 0, 1),
    "reduce": np.add.reduce,
    "sum": np.sum,
    "isclose": lambda e: np.isclose(e, 1),
    "polyval": lambda e: np.polyval([1.0, 2.0], e),
    "own ufunc": np.frompyfunc(sympy.cos, 1, 1),
}


def outcome(function, *operands):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = function(*operands)
            if isinstance(result, np.ndarray | pd.Series):
                result = type(result), result.dtype, result.tolist()
        except Exception as error:
            result = error if isinstance(error, AttributeError) else (type(error), str(error))
    return f"{type(result)} {result} {[str(w.message) for w in caught]}"


def behaviour():
    found = {}
    for e in EXPRESSIONS:
        found |= {f"{name}: {e}": outcome(use, e) for name, use in USES.items()}
        found |= {f"{f}({e})": outcome(f, e) for f in UFUNCS if f.nin == 1}
    # One hook serves all classes, so each meets a few operands, and a sum and a number meet them all.
    pairs = [
        *itertools.product(EXPRESSIONS, [SCALARS[0], ARRAYS[0]]),
        *itertools.product([x + 1], [*SCALARS, *ARRAYS, *OTHERS]),
        *itertools.product([sympy.sqrt(2)], SCALARS),
    ]
    for e, other in pairs:
        label = f"{e}, {other!r}"
        for f in [*OPERATORS, *(f for f in UFUNCS if f.nin == 2)]:
            found[f"{f}({label})"] = [outcome(f, e, other), outcome(f, other, e)]
    return found


def settings():
    kinds, classes = [sympy.Basic], {}
    for kind in kinds:
        if kind.__module__.startswith("sympy.") and kind not in classes:
            classes[kind] = dict(vars(kind))
            kinds += kind.__subclasses__()
    return classes, {
        "numpy": (np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "mpmath": mpmath.mp.prec,
        "pandas": repr(pd.describe_option(_print_desc=False)),
        "matplotlib": dict(matplotlib.rcParams),
        "warnings": (list(warnings.filters), warnings.showwarning, warnings.formatwarning),
        "logging": [(log.level, list(log.handlers)) for log in map(logging.getLogger, (None, "pyomo"))],
        "streams": [(stream, stream.encoding, stream.errors) for stream in (sys.stdout, sys.stderr)],
        "process": (dict(os.environ), os.getcwd(), list(sys.path), sys.getrecursionlimit(), sys.excepthook),
    }


def use_us():
    import bioecon_opt as bo

    m = bo.Problem("mine", horizon=1)
    stock, u = m.state("x", 1), m.control("u")
    m.rate(stock, -u)
    m.maximize(np.log(1 + stock) - u**2)
    s = m.solve(starts=1)
    s.plot()
    return repr([m, m.conditions(), s, s.check(), m.simulate(1, {"u": 0.1}), bo.sweep(m, {"x": [2]})])


before = behaviour()
classes, earlier = settings()
use_us()
later_classes, later = settings()
after = behaviour()
patched = [
    f"{kind.__name__}.{name}"
    for kind, members in classes.items()
    for name, member in later_classes[kind].items()
    if member is not members.get(name) and (callable(member) or hasattr(member, "__get__"))
]
report = {
    "cases": len(before),
    "differences": {case: [before[case], after[case]] for case in before if before[case] != after[case]},
    "patched": sorted(patched),
    "settings": {name: repr(later[name]) for name in earlier if earlier[name] != later[name]},
}
print(json.dumps(report))
