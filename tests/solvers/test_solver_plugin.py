"""The Pyomo plugin, against closed forms, finite differences and Pyomo's own AMPL interface."""

import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo import dae, gdp
from pyomo.opt import SolverStatus, TerminationCondition

import bioecon_solvers  # noqa: F401

POUNCE = shutil.which("pounce", path=Path(sys.executable).parent)


@pytest.fixture
def solver():
    with pyo.SolverFactory("bioecon_ipopt") as made:
        yield made


def with_suffixes(m):
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT))
    return m


def hs71(sign=1):
    """Hock and Schittkowski's problem 71, with one more variable that ends on an upper bound."""
    m = pyo.ConcreteModel()
    m.b = pyo.Param(range(4), initialize=dict(enumerate([25, 40, 1, 2])), mutable=True)
    m.x = x = pyo.Var(range(4), bounds=(m.b[2], 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.y = pyo.Var(bounds=(None, m.b[3]), initialize=0)
    m.product = pyo.Constraint(expr=pyo.inequality(m.b[0], x[0] * x[1] * x[2] * x[3], 100))
    m.part = pyo.Block()
    m.part.squares = pyo.Expression(expr=sum(v**2 for v in x.values()))
    m.part.sphere = pyo.Constraint(expr=m.part.squares == m.b[1])
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2] + (m.y - 3) ** 2 - 1
    m.cost = pyo.Objective(expr=sign * cost, sense=sign)
    return with_suffixes(m)


def multipliers(m):
    return [m.dual[m.product], m.dual[m.part.sphere], m.ipopt_zL_out[m.x[0]], m.ipopt_zU_out[m.y]]


def parabola():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.target = pyo.Expression(expr=2)
    m.cost = pyo.Objective(expr=(m.x - m.target) ** 2)
    return m


def valley(n):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n), initialize=-1.2)
    m.cost = pyo.Objective(
        expr=sum(100 * (m.x[k + 1] - m.x[k] ** 2) ** 2 + (1 - m.x[k]) ** 2 for k in range(n - 1))
    )
    return m


@pytest.mark.parametrize("sign", [1, -1])
def test_published_optimum_and_multipliers_as_slopes(solver, sign):
    m = hs71(sign)
    results = solver.solve(m, options={"tol": 1e-11})
    assert pyo.check_optimal_termination(results)
    assert m.cost() == pytest.approx(sign * 17.0140173, rel=1e-8)
    for bound, multiplier in zip(m.b.values(), multipliers(m), strict=True):
        centre, ends = bound.value, []
        for step in (1e-4, -1e-4):
            bound.value = centre + step
            solver.solve(m, options={"tol": 1e-11})
            ends.append(m.cost())
        bound.value = centre
        assert multiplier == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_signs_are_those_of_pyomos_ipopt_interface(solver, sign):
    ours, theirs = hs71(sign), hs71(sign)
    solver.solve(ours)
    pyo.SolverFactory("ipopt", executable=POUNCE).solve(theirs)
    assert multipliers(ours) == pytest.approx(multipliers(theirs), rel=1e-5)


def test_discretised_dae_meets_the_riccati_solution(solver):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.cost = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dcost = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.flow = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.total = pyo.Objective(expr=m.cost[1])
    m.x[0].fix(1)
    m.cost[0].fix(0)
    with pytest.raises(ValueError, match=r"'dx'.*Discretise"):
        solver.solve(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=4)
    solver.solve(m)
    assert m.total() == pytest.approx(math.tanh(1), rel=1e-8)


def test_no_objective_nothing_free_and_a_bare_block(solver):
    m = pyo.ConcreteModel()
    assert pyo.check_optimal_termination(solver.solve(m))
    m.b = pyo.Block()
    m.b.x = pyo.Var(initialize=1)
    m.b.root = pyo.Constraint(expr=m.b.x**2 == 2)
    solver.solve(m.b)
    assert m.b.x.value == pytest.approx(math.sqrt(2))
    m.b.x.fix(math.sqrt(2))
    assert pyo.check_optimal_termination(solver.solve(m))
    m.b.x.fix(1)
    assert solver.solve(m).solver.termination_condition == TerminationCondition.infeasible


def test_new_numbers_reuse_the_translation(solver):
    m = parabola()
    m.p, m.y = pyo.Param(initialize=1, mutable=True), pyo.Var()
    m.y.fix(1)
    m.target.expr = m.p * m.y
    solver.solve(m)
    first = solver._program
    m.p.value, m.y.value = 3, 2
    solver.solve(m)
    assert m.x.value == pytest.approx(6)
    m.x.setub(m.p)
    solver.solve(m)
    assert m.x.value == pytest.approx(3)
    m.x.setub(None)
    m.x.fix(12)
    m.y.unfix()
    solver.solve(m)
    assert m.y.value == pytest.approx(4)
    assert solver._program is first


def test_every_structural_change_is_noticed(solver):
    m = parabola()
    m.x.bounds = -10, 10
    m.b = pyo.Block()
    for change, expected in [
        (lambda: None, 2),
        (lambda: m.target.set_value(3), 3),
        (lambda: m.b.add_component("cap", pyo.Constraint(expr=m.x <= 1)), 1),
        (lambda: m.b.cap.set_value(2 * m.x <= 1), 0.5),
        (m.b.deactivate, 3),
        (m.b.activate, 0.5),
        (lambda: m.b.del_component("cap"), 3),
        (lambda: m.cost.set_value(m.x), -10),
        (lambda: m.cost.set_sense(pyo.maximize), 10),
    ]:
        change()
        solver.solve(m)
        assert m.x.value == pytest.approx(expected, rel=1e-6)
    m.x.domain = pyo.Integers
    with pytest.raises(ValueError, match=r"integer.*'x'"):
        solver.solve(m)
    m.x.fix(1)
    assert pyo.check_optimal_termination(solver.solve(m))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda m: pyo.Objective(expr=m.x), "'cost', 'odd'"),
        (lambda m: pyo.SOSConstraint(var=m.v, sos=1), "SOSConstraint 'odd'"),
        (lambda m: gdp.Disjunct(), "Disjunct 'odd'"),
        (lambda m: pyo.LogicalConstraint(expr=m.flag), "LogicalConstraint 'odd'"),
        (lambda m: pyo.Constraint(expr=m.f(m.x) == 1), "'odd' contains the external function 'f'"),
        (lambda m: pyo.Constraint(expr=m.p * m.x == 1), "none for 'p'"),
        (lambda m: pyo.Constraint(expr=m.blank + m.x == 1), "'odd' contains an Expression that"),
    ],
)
def test_what_cannot_be_solved_is_named(solver, make, words):
    m = parabola()
    m.v, m.flag, m.f = pyo.Var([1, 2], bounds=(0, 1)), pyo.BooleanVar(), pyo.ExternalFunction(math.erf)
    m.p, m.blank = pyo.Param(mutable=True), pyo.Expression()
    m.odd = make(m)
    with pytest.raises(ValueError, match=words):
        solver.solve(m)


def test_options_and_limits(solver):
    solver.options["max_iter"] = "2"
    results = solver.solve(valley(3))
    assert (results.solver.status, results.solver.iterations) == (SolverStatus.warning, 2)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert pyo.check_optimal_termination(solver.solve(valley(3), options={"max_iter": 500}))
    assert (
        solver.solve(valley(3), timelimit=0).solver.termination_condition == TerminationCondition.maxTimeLimit
    )
    assert pickle.loads(pickle.dumps(solver)).options.max_iter == "2"
    for name, setting in [("tolerance", 1), ("tol", -1), ("mu_strategy", "eager"), ("max_iter", "many")]:
        with pytest.raises(ValueError, match=name):
            solver.solve(valley(3), options={name: setting})
    with pytest.raises(ValueError, match="ma57"):
        solver.solve(valley(3), options={"linear_solver": "ma57", "hsllib": "absent"})
    assert solver.available()
    assert solver.version() >= (3, 14)


def test_failures_have_pyomos_conditions(solver):
    m = parabola()
    m.never = pyo.Constraint(expr=m.x**2 + 1 <= 0)
    assert solver.solve(m).solver.termination_condition == TerminationCondition.infeasible
    m.never.deactivate()
    m.cost.expr = -(m.x**2) - m.x
    assert solver.solve(m).solver.termination_condition == TerminationCondition.unbounded
    m.cost.expr, m.x.value = pyo.log(m.x), -1
    results = solver.solve(m, load_solutions=False)
    assert (results.solver.status, results.solver.message) == (SolverStatus.error, "Invalid_Number_Detected")
    with pytest.raises(ValueError, match="bad status"):
        solver.solve(m)


def test_loading_can_wait(solver):
    m = hs71()
    results = solver.solve(m, load_solutions=False)
    assert (m.y.value, len(m.dual)) == (0, 0)
    m.solutions.load_from(results)
    assert (m.y.value, m.ipopt_zU_out[m.y]) == pytest.approx((2, -2))


def test_suffixes_warm_start(solver):
    m = hs71(-1)
    solver.solve(m)
    m.ipopt_zL_in, m.ipopt_zU_in = (pyo.Suffix(direction=pyo.Suffix.EXPORT) for _ in range(2))
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    assert solver.solve(m, options={"warm_start_init_point": "yes", "mu_init": 1e-9}).solver.iterations <= 1


def test_scaling_factors_rescue_a_tiny_model(solver):
    m = with_suffixes(pyo.ConcreteModel())
    m.x = pyo.Var([0, 1], initialize=3e-12)
    m.area = pyo.Constraint(expr=m.x[0] * m.x[1] == 4e-24)
    m.cost = pyo.Objective(expr=m.x[0] + 4 * m.x[1])
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 1e12), (m.area, 1e24), (m.cost, 1e12)])
    solver.solve(m, options={"nlp_scaling_method": "user-scaling"})
    assert [m.x[0].value, m.x[1].value, m.dual[m.area]] == pytest.approx(
        [4e-12, 1e-12, 1e12], rel=1e-7, abs=0
    )


def test_silent_unless_teed():
    script = """
import sys, bioecon_solvers, pyomo.core as pyo
from pyomo.opt import SolverFactory
m = pyo.ConcreteModel()
m.x = pyo.Var(initialize=10)
m.cost = pyo.Objective(expr=m.x - pyo.log(m.x))  # Newton's first step is to x = -80.
solver = SolverFactory("bioecon_ipopt")
solver.solve(m)
solver.version()
print(round(m.x.value, 6), flush=True)
solver.solve(m, tee=True)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("1.0\n")
    assert "EXIT: Optimal Solution Found" in run.stdout
    assert run.stderr == ""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_interrupts_and_leaves_the_solver_usable(solver, capfd):
    m = parabola()
    solver.solve(m)
    m.cost.expr = (1.5 - m.x) ** 2 + 1e-6 * pyo.log(1 + m.x**2) + 0.5 * abs(m.x - 1.4)  # Never converges.
    endless = {"max_iter": 10**9, "acceptable_iter": 0, "accept_every_trial_step": "yes", "tiny_step_tol": 0}
    assert solver.solve(m, options=endless, timelimit=0.05).solver.message == "Maximum_WallTime_Exceeded"
    before, start = signal.signal(signal.SIGINT, signal.default_int_handler), m.x.value
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            solver.solve(m, options=endless, timelimit=20)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
    assert m.x.value == start
    m.x.setlb(2)
    assert pyo.check_optimal_termination(solver.solve(m, options=endless, timelimit=20))
    assert m.x.value == pytest.approx(2)
    assert capfd.readouterr().err == ""
