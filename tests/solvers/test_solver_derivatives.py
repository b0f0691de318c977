"""The functions that IPOPT sees, against Pyomo's own evaluation and finite differences of it."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from bioecon_solvers import Program

SMALL = [pyo.asin, pyo.acos, pyo.atanh, pyo.tan, pyo.exp, pyo.sinh, pyo.cosh]
ANY = [pyo.sin, pyo.cos, pyo.atan, pyo.tanh, pyo.asinh, abs, pyo.floor, pyo.ceil]
LARGE = [pyo.log, pyo.log10, pyo.sqrt, pyo.acosh]


def expression(m, rng, depth):
    if depth == 0:
        return rng.choice([*m.x.values(), *m.x.values(), *m.p.values(), rng.uniform(0.5, 2)])
    a, b, c = (expression(m, rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            lambda: a + b - 2 * c,
            lambda: a * b,
            lambda: -a / 3,
            lambda: m.p[0] * (a + b) / m.p[1],
            lambda: a / (1 + b**2),
            lambda: (1 + a**2) ** pyo.sin(b),
            lambda: (m.x[0] * m.x[1] / m.x[2]) ** m.p[0] * a,
            lambda: a * a + m.shared * b,
            lambda: rng.choice(SMALL)(0.7 * pyo.sin(a)),
            lambda: rng.choice(ANY)(a + 0.123),
            lambda: rng.choice(LARGE)(2 + a**2),
            lambda: pyo.Expr_if(m.x[0] >= m.x[1], a, b),
            lambda: pyo.Expr_if(pyo.inequality(0.8, m.x[2], 1.4, strict=True), a * c, b),
            lambda: rng.choice([MaxExpression, MinExpression])((a + 0.01, b * m.x[3])),
        ]
    )()


def differences(function, z, step=1e-6):
    return np.array([(function(z + h) - function(z - h)) / (2 * step) for h in step * np.eye(len(z))]).T


@pytest.mark.parametrize("seed", range(25))
def test_random_models(seed):
    rng = random.Random(seed)
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=lambda m, k: rng.uniform(0.5, 2))
    m.p = pyo.Param(range(2), initialize=lambda m, k: rng.uniform(0.5, 2), mutable=True)
    m.shared = pyo.Expression(expr=m.x[0] * m.x[3] + m.p[1])
    m.rows = pyo.Constraint(range(4), rule=lambda m, k: expression(m, rng, 4) + m.x[k] <= 1)
    m.cost = pyo.Objective(expr=expression(m, rng, 4) + expression(m, rng, 3))
    program = Program(m)
    inputs = program.read()
    inputs.x_scale, inputs.row_scale = np.random.default_rng(seed).uniform(0.5, 2, (2, 4))
    inputs.objective_scale = 3.0
    everything = np.ones(4, dtype=bool)
    problem = program._scale(inputs, inputs.x, everything, everything)
    program._functions.load(problem)

    def ours(name, z, *more):
        function = program._functions.callbacks[name]
        return function.call([z, program._functions.data, *more])[-1].full()

    def pyomos(z):
        for variable, column in zip(m.x.values(), program.columns(m.x.values()), strict=True):
            variable.value = float(z[column] * inputs.x_scale[column])
        return np.array([*(row() for row in m.rows.values()), pyo.value(m.cost)]) / [*inputs.row_scale, 3.0]

    def jacobian(z):
        return np.vstack([ours("nlp_jac_g", z), ours("nlp_grad_f", z).reshape(1, -1)])

    z, weights = problem.z, np.array([0.3, -1.1, 0.0, 2.0, 0.7])
    assert np.append(ours("nlp_g", z), ours("nlp_f", z)) == pytest.approx(pyomos(z), rel=1e-12)
    assert jacobian(z) == pytest.approx(differences(pyomos, z), rel=1e-6, abs=1e-7)
    hessian = np.triu(differences(lambda z: weights @ jacobian(z), z))
    assert ours("nlp_hess_l", z, weights[-1], weights[:-1]) == pytest.approx(hessian, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "term",
    [
        lambda m: pyo.Expr_if(m.y > 5, pyo.sqrt(m.y - 5) * m.y, 0),
        lambda m: pyo.sqrt(m.zero) * m.y,
        lambda m: pyo.sqrt(m.zero * m.y) * m.y,
        lambda m: (2 * m.y * m.zero / (1 + m.y**2)) ** 0.3,
        lambda m: pyo.sqrt(m.off * m.y),
        lambda m: m.off * pyo.log(m.y - 5),
        lambda m: m.y ** (m.off + 1) - m.y + m.y**m.off - 1,
    ],
)
def test_a_term_that_is_zero_hides_no_nan(term):
    m = pyo.ConcreteModel()
    m.y, m.zero, m.off = pyo.Var(initialize=0), pyo.Var(), pyo.Param(initialize=0, mutable=True)
    m.zero.fix(0)
    m.cost = pyo.Objective(expr=(m.y - 2) ** 2 + term(m))
    m.row = pyo.Constraint(expr=m.y + term(m) <= 1)
    program = Program(m)
    result = program.solve(program.read())
    assert result.status == "Solve_Succeeded"
    assert (result.objective, result.duals[0]) == pytest.approx((1, -2))


def test_deep_shared_expressions_are_walked_once():
    m = pyo.ConcreteModel()
    m.start = pyo.Var(initialize=0.15)
    m.stock = pyo.Expression(range(1500))
    stock, number = m.start, 0.2
    for t in range(1500):
        m.stock[t] = stock * pyo.exp(0.001 * (1 - stock))
        stock, number = m.stock[t], number * np.exp(0.001 * (1 - number))
    m.end = pyo.Constraint(expr=stock == number)
    program = Program(m)
    assert program.solve(program.read()).x == pytest.approx([0.2])


def test_a_variable_times_a_long_sum():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(range(40), initialize=0), pyo.Var(initialize=1, bounds=(0.5, None))
    m.cost = pyo.Objective(expr=sum((m.x[k] - k) ** 2 + 1 for k in m.x) * m.y + 160 / m.y)
    program = Program(m)
    result = program.solve(program.read())
    assert result.x[program.columns([*m.x.values(), m.y])] == pytest.approx([*range(40), 2], abs=1e-7)
    assert result.objective == pytest.approx(160)
