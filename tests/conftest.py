import os
from pathlib import Path

import pytest

# Before NumPy and Matplotlib load: tests run side by side, and with no screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

# The tier for everyday work, `pytest -m quick`: the fast files of every part.
QUICK = (
    "approximate/test_rows",
    "approximate/test_showing",
    "certificate/test_false_alarms",
    "certificate/test_gap",
    "certificate/test_solved",
    "dynamics/test_equilibria",
    "feedback/test_rule_interface",
    "files/",
    "hosts/test_encodings",
    "ladder/test_rungs",
    "solvers/test_solver_derivatives",
    "solvers/test_solver_plugin",
    "solving/test_degenerate_arcs",
    "statement/test_bad_input",
    "studies/test_statics",
    "sweeps/test_sweep_scenarios",
    "sweeps/test_sweep_store",
    "theory/test_concavity",
    "theory/test_conditions",
    "theory/test_numerics",
)


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.relative_to(Path(__file__).parent).as_posix().startswith(QUICK):
            item.add_marker("quick")


@pytest.fixture
def inexact(monkeypatch):
    """No arcs can be made exact, so a solve in this process soon gives an approximate plan."""
    from bioecon_opt._solve.context.failures import Reason, Unresolved

    def finish(*_):
        raise Unresolved(Reason.JUNCTIONS)

    monkeypatch.setattr("bioecon_opt._solve.exact.finish", finish)
