"""Plain pyomo.dae, rebuilt for each solve. Pyomo ships no IPOPT, so our `bioecon_ipopt` plugin solves it."""

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import bioecon_solvers  # noqa: F401  (registers the solver)
from contenders import models
from contenders.scoring import Result

PACKAGES = ["pyomo", "casadi"]
SMOOTH, KINKED = models.SMOOTH, models.KINKED


def optimise(model, value):
    model.objective = pyo.Objective(expr=value, sense=pyo.maximize)
    options = {"tol": 1e-10, "mu_strategy": "adaptive"}
    pyo.assert_optimal_termination(
        pyo.SolverFactory("bioecon_ipopt").solve(model, options=options, timelimit=10)
    )
    return pyo.value(model.objective)


def continuous(m, elements, degree):
    model, index = pyo.ConcreteModel(), range(len(m.start))
    model.s = dae.ContinuousSet(initialize=range(elements + 1))  # counts elements, as Pyomo rounds its times
    model.z = pyo.Var(range(len(m.phases)), index, model.s)
    model.dz = dae.DerivativeVar(model.z, wrt=model.s, initialize=0)
    model.u = pyo.Var(pyo.Any, dense=False, bounds=tuple(limit / m.control_scale for limit in m.control))
    model.end = pyo.Var(range(len(m.phases)), initialize=[phase.end for phase in m.phases])
    model.end[len(m.phases) - 1].fixed = not m.free
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=elements, ncp=degree)
    model.rows = pyo.ConstraintList()
    points, weights = models.radau(degree)
    nodes, begin, guessed, terms = list(model.s)[1:], 0, 0, []
    for p, phase in enumerate(m.phases):
        knots, span = models.grid(phase, elements), model.end[p] - begin
        tau = (knots[:-1, None] + np.outer(np.diff(knots), points)).ravel().tolist()
        model.rows.add(span >= 0.1 * (phase.end - guessed))
        for i in index:
            model.z[p, i, 0].value = m.guess(guessed)[0][i] / m.scale[i]
            model.rows.add(
                model.z[p, i, 0] == (model.z[p - 1, i, elements] if p else m.start[i] / m.scale[i])
            )
        for k, s in enumerate(nodes):
            e, (states, control) = k // degree, m.guess(guessed + (phase.end - guessed) * tau[k])
            x, step = [model.z[p, i, s] * m.scale[i] for i in index], span * float(knots[e + 1] - knots[e])
            if phase.law is None:
                chosen = model.u[p, e if m.stepped else k]
                chosen.value = min(control, m.control[1]) / m.control_scale
            u = phase.law(x, pyo) if phase.law else chosen * m.control_scale
            for i, rate in enumerate(m.rates(x, u, pyo)):
                model.z[p, i, s].value = states[i] / m.scale[i]
                model.z[p, i, s].bounds = tuple(limit / m.scale[i] for limit in m.states[i])
                model.rows.add(model.dz[p, i, s] == step * rate / m.scale[i])
            present = pyo.exp(-m.discount * (begin + span * tau[k])) if m.discount else 1
            terms.append(float(weights[k % degree]) * step * present * m.flow(x, u, pyo))
        begin, guessed = model.end[p], phase.end
    if m.final:
        model.rows.add(x[m.final[0]] == m.final[1])
    value = optimise(model, sum(terms) + pyo.exp(-m.discount * begin) * m.scrap(x, pyo))
    *switches, horizon = (end.value for end in model.end.values())
    stock = [model.z[p, 0, s].value * m.scale[0] for s in nodes]
    means = np.array([u.value for u in model.u.values()])
    means = means if m.stepped else means.reshape(-1, degree) @ weights
    return Result(m.unit * value, horizon * np.array(tau), stock, switches or None, horizon * knots, means)


def dice():
    data, lower, upper, controls, states = models.dice()
    model = pyo.ConcreteModel()
    model.z = pyo.Var(
        range(100), range(6), initialize=1, bounds=lambda _, t, i: (models.DICE_FLOORS[i], None)
    )
    model.u = pyo.Var(
        range(100),
        range(2),
        initialize=lambda _, t, j: controls[t][j],
        bounds=lambda _, t, j: (lower[t][j], upper[t][j]),
    )
    model.rows, x, terms = pyo.ConstraintList(), states[0], []
    for t in range(100):
        after, welfare = models.dice_step(x, [model.u[t, 0], model.u[t, 1]], data[t], pyo)
        for i in range(6):
            model.rows.add(model.z[t, i] == after[i] / states[t + 1][i])
        x = [model.z[t, i] * states[t + 1][i] for i in range(6)]
        terms.append(welfare)
    return Result(optimise(model, sum(terms)))
