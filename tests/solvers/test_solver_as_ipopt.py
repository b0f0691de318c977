"""What scripts written for Pyomo's own ``ipopt`` pass and expect, in process and through an executable."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.core.expr import Expr_if, MaxExpression, MinExpression
from pyomo.core.expr.relational_expr import NotEqualExpression

from bioecon_solvers import Program

POUNCE = shutil.which("pounce", path=Path(sys.executable).parent)


@pytest.fixture
def solver():
    return pyo.SolverFactory("bioecon_ipopt", solver_io="nl")


@pytest.fixture(params=[None, POUNCE], ids=["in process", "executable"])
def either(request):
    return pyo.SolverFactory("bioecon_ipopt", executable=request.param)


def overshoot(start=10):
    """The minimum is at 1, and Newton's first step from 10 is to -80."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))
    return m


def test_options_override_each_other_in_pyomos_order(solver):
    def iterations(**keywords):
        return solver.solve(overshoot(), **keywords).solver.iterations

    solver.set_options("max_iter=1 mu_strategy=adaptive")
    assert iterations() == 1
    assert iterations(options={"max_iter": 2}) == 2
    assert iterations(options={"max_iter": 2}, options_string="tol=1e-9 max_iter=3") == 3
    assert iterations(options={"OF_max_iter": 2}, options_string="max_iter=3") == 2
    assert iterations(options={"maxit": 2, "outlev": 0, "wantsol": 1, "solver": "ipopt"}) == 2
    solver.set_options({"max_iter": 4, "tol": None})
    assert dict(solver.options) == {"max_iter": 4, "mu_strategy": "adaptive"}


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        ({"options": {"OF_tol": 1e-9, "option_file_name": "mine.opt"}}, ValueError, "option_file_name"),
        ({"options": {"OF_tolerance": 1}}, ValueError, "tolerance"),
        ({"options": {"halt_on_ampl_error": "maybe"}}, ValueError, "'yes' or 'no'"),
        ({"options_string": "tol 1"}, ValueError, "option=value"),
        ({"tol": 1}, TypeError, "'tol'.*options="),
    ],
)
def test_slips_are_refused(solver, keywords, error, words):
    with pytest.raises(error, match=words):
        solver.solve(overshoot(), **keywords)


def test_the_keywords_for_files_change_nothing(solver, caplog):
    m = overshoot()
    keywords = {"solver_io": "nl", "file_determinism": 20, "symbolic_solver_labels": True, "select": 0}
    results = solver.solve(m, suffixes=["dual", "ipopt_.*", "rc"], **keywords)
    assert (results.solver.id, results.solver.error_rc, m.x.value) == (0, 0, pytest.approx(1))
    assert "['rc']" in caplog.text


def test_it_answers_questions_as_ipopt_does(solver):
    theirs = pyo.SolverFactory("ipopt", executable=POUNCE)
    theirs._version_timeout = 60  # Its own two seconds are too few on a busy machine.
    for capability in ("linear", "integer", "quadratic_constraint", "sos1"):
        assert solver.has_capability(capability) == theirs.has_capability(capability)
    assert (bool(solver), solver.problem_format()) == (True, theirs.problem_format())
    assert (solver.has_linear_solver("mumps"), solver.has_linear_solver("abacus")) == (True, False)
    solver.set_executable(POUNCE)
    assert (solver.executable(), solver.version()) == (POUNCE, theirs.version()[:3])
    with pytest.raises(ValueError, match="absent"):
        solver.set_executable("absent")
    solver.set_executable("absent", validate=False)
    assert not solver.available()


@pytest.mark.parametrize(("executable", "tee"), [(None, False), (None, True), (POUNCE, False)])
def test_each_solve_replaces_the_logfile(solver, executable, tee, tmp_path, capsys):
    path = tmp_path / "журнал.log"
    solver.solve(overshoot(), logfile=path, options={"max_iter": 1})
    solver.set_executable(executable)
    solver.solve(overshoot(), logfile=str(path), tee=tee)
    log, shown = path.read_text(encoding="utf-8"), capsys.readouterr().out
    assert re.findall("EXIT: (.*)", log) == ["Optimal Solution Found."]
    assert shown in log
    assert ("EXIT" in shown) if tee else shown == ""


def test_keepfiles_names_the_log_and_report_timing_the_stages(solver, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    solver.solve(overshoot(), keepfiles=True, report_timing=True)
    shown, (log,) = capsys.readouterr().out, tmp_path.iterdir()
    assert f"Solver log file: '{log}'" in shown
    assert "EXIT" in log.read_text(encoding="utf-8")
    assert re.findall(r"\d\.\d\d seconds required for (\w+)", shown) == ["presolve", "solver", "postsolve"]


def test_ipopts_own_files_are_opened_afresh_for_each_solve(solver, tmp_path):
    m, given, output = overshoot(), tmp_path / "mine.opt", tmp_path / "ipopt.out"
    for _ in range(2):
        solver.solve(m, options={"OF_output_file": output}, load_solutions=False)
        assert output.read_text(encoding="utf-8").count("Number of Iterations") == 1
        output.unlink()
    for most in (1, 2, 3):
        if most == 3:
            solver.set_executable(POUNCE)
        given.write_text(f"# réglages\nmax_iter {most}\n", encoding="cp1252")
        results = solver.solve(m, options={"option_file_name": given}, load_solutions=False)
        assert results.solver.iterations == most


def test_halt_on_ampl_error_stops_at_the_first_undefined_point(solver):
    m, halt = overshoot(), {"halt_on_ampl_error": "yes"}
    with pytest.raises(ApplicationError, match="evaluate 'cost'"):
        solver.solve(m, options=halt)
    assert m.x.value == 10
    for start, options in [(10, {"halt_on_ampl_error": "no"}), (1.5, halt)]:
        m.x.value = start
        assert pyo.check_optimal_termination(solver.solve(m, options=options))
        assert m.x.value == pytest.approx(1)
    m.y = pyo.Var(initialize=0)
    m.root = pyo.Constraint(expr=pyo.sqrt(m.y) == m.x)
    with pytest.raises(ApplicationError, match="the derivative of 'root'"):
        solver.solve(m, options=halt)


def test_an_executable_without_halt_on_ampl_error_runs_without_it():
    m = overshoot()
    with pytest.warns(UserWarning, match="halt_on_ampl_error"):
        pyo.SolverFactory("bioecon_ipopt", executable=POUNCE).solve(m, options={"halt_on_ampl_error": "yes"})
    assert m.x.value == pytest.approx(1)


@pytest.mark.parametrize("limits", [{"bounds": (0, 1)}, {"bounds": (3, None)}, {"domain": pyo.Binary}])
def test_a_var_fixed_outside_its_bounds_is_refused_as_by_ipopt(solver, limits):
    m = overshoot()
    m.y = pyo.Var(**limits)
    m.cap = pyo.Constraint(expr=m.x <= m.y + 5)
    m.y.fix(2, skip_validation=True)
    for each in (solver, pyo.SolverFactory("ipopt", executable=POUNCE)):
        with pytest.raises(InfeasibleConstraintException, match="'y'"):
            each.solve(m)
    m.y.fix(m.y.lb - 1e-9, skip_validation=True)
    assert pyo.check_optimal_termination(solver.solve(m))


def test_a_column_fixed_beyond_the_models_bounds_can_be_written_and_read():
    m = overshoot()
    m.x.bounds = 1, 20
    program = Program(m)
    inputs = program.read()
    inputs.lower[:] = inputs.upper[:] = 30
    program.write(inputs)
    assert program.read().lower == [30]


def test_conditions_of_every_kind(either):
    m = pyo.ConcreteModel()
    m.p, m.fixed = pyo.Param(initialize=2, mutable=True), pyo.Var()
    m.fixed.fix(2)
    m.y = pyo.Var(bounds=(1, 3), initialize=2.5)
    m.pin = pyo.Constraint(expr=m.y == 2.5)
    cases = [
        (Expr_if(m.p >= 1, 3, 4), 3),
        (Expr_if(pyo.inequality(3, m.p, 4), pyo.log(-m.p) * m.y, m.y), 2.5),
        (Expr_if(m.p == 2, Expr_if(m.fixed < 2, 1 / (m.p - 2), 5), (-m.p) ** 0.5), 5),
        (Expr_if(NotEqualExpression((m.p, 2)), 3, 4), 4),
        (Expr_if(NotEqualExpression((m.y, m.p + 5)), m.y**2, 4), 6.25),
        (Expr_if(NotEqualExpression((pyo.floor(m.p), m.fixed)), 3, m.y), 2.5),
        (Expr_if(m.y >= 2, 3, pyo.log(-m.p) * m.y), 3),
        (Expr_if(pyo.land(m.y >= 2, m.p >= 3), 3, 4), 4),
        (Expr_if(pyo.lnot(m.y >= 2), 3, 4), 4),
        (Expr_if(pyo.land(m.y >= 2, m.p >= 1, m.y <= 2.2), 3, 4), 4),
        (Expr_if(pyo.lor(m.y <= 2, m.p >= 1), 3, 4), 3),
        (MaxExpression((m.p, m.y, 1)) - MinExpression((m.y, 7, m.p)), 0.5),
    ]
    m.x = pyo.Var(range(len(cases)), initialize=0)
    m.cost = pyo.Objective(expr=sum((m.x[k] - case) ** 2 for k, (case, _) in enumerate(cases)))
    assert pyo.check_optimal_termination(either.solve(m))
    assert [x.value for x in m.x.values()] == pytest.approx([expected for _, expected in cases])


def test_a_param_that_switches_off_every_variable_of_a_row_or_picks_an_undefined_branch(either):
    m = overshoot()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.floor = pyo.Constraint(expr=Expr_if(m.p >= 1, m.x, pyo.log(m.p + 1) + 3) >= 3)
    m.p = 0.5
    assert pyo.check_optimal_termination(either.solve(m))
    assert m.x.value == pytest.approx(1)
    m.cost.expr = Expr_if(m.p >= 1, m.x**2, 0)
    for p, message in [(0.5, "Solve_Succeeded"), (-0.5, "Infeasible_Problem"), (-2, "Invalid_Number")]:
        m.p = p
        assert either.solve(m, load_solutions=False).solver.message.startswith(message)


def test_a_piecewise_on_a_parameter_reaches_an_executable():
    """In a new process, since the NL writer remembers the kinds of expression that it has met."""
    script = """
import sys, bioecon_opt as bo, pyomo.environ as pyo
m = bo.Problem("regulator", horizon=1)
a, x, u = m.parameter("a", 2), m.state("x", 1), m.control("u")
m.rate(x, u)
m.minimize(u**2 + bo.Piecewise((1, a > 1), (4, True)) * x**2)
plain = m.to_pyomo()
pyo.SolverFactory("ipopt", executable=sys.argv[1]).solve(plain)
print(plain.objective(), m.solve({"a": 0}, solver=sys.argv[1]).value)
"""
    command = [sys.executable, "-X", "warn_default_encoding", "-c", script, POUNCE]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert list(map(float, run.stdout.split())) == pytest.approx([math.tanh(1), 2 * math.tanh(2)])
    assert f"bioecon_solvers{os.sep}" not in run.stderr


def test_the_advice_on_an_integral_fits_and_works(solver):
    def model():
        m = pyo.ConcreteModel()
        m.part = b = pyo.Block()
        b.t = dae.ContinuousSet(bounds=(0, 1))
        b.level = pyo.Var()
        b.miss = dae.Integral(b.t, wrt=b.t, rule=lambda b, t: (b.level - t**2) ** 2)
        m.cost = pyo.Objective(expr=b.miss)
        return m

    def discretise(block):
        pyo.TransformationFactory("dae.finite_difference").apply_to(block, nfe=10)

    m = model()
    with pytest.raises(ValueError, match=r"'part.miss'. Discretise 'part.t' first.*to the sub-block"):
        solver.solve(m)
    discretise(m)
    with pytest.raises(ValueError, match=r"'part.miss'. Pyomo's discretisation passes over"):
        solver.solve(m)
    m = model()
    discretise(m.part)
    solver.solve(m)
    assert m.part.level.value == pytest.approx(1 / 3 + 1 / 600)  # t² by the trapezium rule
    m.part.late = dae.Integral(m.part.t, wrt=m.part.t, rule=lambda b, t: b.level)
    with pytest.raises(ValueError, match="declared before"):
        solver.solve(m)
