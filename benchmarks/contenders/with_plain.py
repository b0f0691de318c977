"""A plain collocation of any continuous statement, in CasADi's Opti: Radau 3 on 200 even intervals.

It starts from straight lines between the states' ends and from the middle of the controls' ranges, runs IPOPT
once with its default options, and checks nothing.
"""

import casadi as ca
import numpy as np
import sympy

import bioecon_opt as bo

PACKAGES = ["casadi"]
INTERVALS, DEGREE = 200, 3
_FUNCTIONS = [{"Abs": ca.fabs, "Max": ca.fmax, "Min": ca.fmin, "pi": np.pi}, ca]


def formulas(model, exprs):
    """`exprs` as a CasADi function of time, states and controls."""
    numbers = dict(zip(model.p, model.bind().p.tolist(), strict=True))
    exprs = [sympy.S(e).xreplace(numbers) for e in exprs]
    code = sympy.lambdify([model.t, model.x, model.u], exprs, _FUNCTIONS)
    t, x, u = ca.SX.sym("t"), ca.SX.sym("x", len(model.x)), ca.SX.sym("u", len(model.u))
    return ca.Function("f", [t, x, u], [ca.vertcat(ca.SX(0, 1), *code(t, x.nonzeros(), u.nonzeros()))])


def prepared(problem):
    """A function that builds and solves the collocation. Turning SymPy into CasADi is done beforehand."""
    model = problem._model
    values, n, count = model.bind(), len(model.x), INTERVALS * DEGREE
    along = formulas(model, [model.flow, *model.dynamics, *(c.expr for c in model.constraints)])
    ending = formulas(model, [model.scrap, *(c.expr for c in model.final_constraints)])
    last = [x if s.final is None else float(s.final) for s, x in zip(model.states, values.x0, strict=True)]
    sides = [[float(b) for b in (c.lower, c.upper) if b is not None and b.is_number] for c in model.controls]
    middle = [np.mean(both) if len(both) == 2 else both[0] + 0.1 if both else 0.0 for both in sides]

    def solve():
        points = ca.collocation_points(DEGREE, "radau")
        slopes, _, weights = ca.collocation_coeff(points)
        tau = ((np.arange(INTERVALS)[:, None] + points) / INTERVALS).ravel()
        opti, end = ca.Opti(), model.horizon
        if isinstance(end, bo.Free):
            end = opti.variable()
            opti.subject_to(opti.bounded(model.horizon.lower, end, model.horizon.upper))
            opti.set_initial(end, np.sqrt(model.horizon.lower * model.horizon.upper))
        X, U = opti.variable(n, count), opti.variable(len(model.u), INTERVALS)
        opti.set_initial(X, np.outer(values.x0, 1 - tau) + np.outer(last, tau))
        opti.set_initial(U, np.outer(middle, np.ones(INTERVALS)))
        rows = along.map(count)(end * ca.DM(tau).T, X, ca.kron(U, ca.DM.ones(1, DEGREE)))
        D = ca.DM(count + 1, count)
        for first in range(0, count, DEGREE):
            D[first : first + DEGREE + 1, first : first + DEGREE] = slopes
        opti.subject_to(ca.horzcat(values.x0, X) @ D == end / INTERVALS * rows[1 : 1 + n, :])
        for k, c in enumerate(model.constraints):
            row = rows[1 + n + k, :: DEGREE if c.expr.free_symbols <= set(model.u) else 1]
            opti.subject_to(row == 0 if c.equality else row >= 0)
        final = ending(end, X[:, -1], U[:, -1])
        for k, c in enumerate(model.final_constraints, 1):
            opti.subject_to(final[k] == 0 if c.equality else final[k] >= 0)
        present = ca.exp(-values.discount * end * ca.DM(tau)) * ca.repmat(weights, INTERVALS)
        value = end / INTERVALS * rows[0, :] @ present + ca.exp(-values.discount * end) * final[0]
        opti.minimize(-model.sense * value)
        options = {"expand": True, "detect_simple_bounds": True, "print_time": False}
        ipopt = {"print_level": 0, "sb": "yes", "max_wall_time": 10}
        opti.solver("ipopt", options | {"show_eval_warnings": False}, ipopt)
        return opti.solve().value(value)

    return solve
