"""Hand-written Radau collocation in CasADi's Opti, vectorised and expanded to scalar expressions."""

import casadi as ca
import numpy as np

from contenders import models
from contenders.scoring import Result

PACKAGES = ["casadi"]
SMOOTH, KINKED = models.SMOOTH, models.KINKED


def optimise(opti):
    ipopt = {"print_level": 0, "sb": "yes", "tol": 1e-10, "mu_strategy": "adaptive", "max_wall_time": 10}
    opti.solver("ipopt", {"expand": True, "detect_simple_bounds": True, "print_time": False}, ipopt)
    return opti.solve()


def continuous(m, elements, degree):
    opti, scale, count = ca.Opti(), np.array(m.scale, dtype=float), elements * degree
    points, weights = models.radau(degree)
    slopes = ca.collocation_coeff(list(points))[0]
    left, begin, guessed, value, ends = ca.DM(m.start / scale), 0, 0, 0, []
    for phase in m.phases:
        end = phase.end
        if m.free or phase is not m.phases[-1]:
            end = opti.variable()
            opti.set_initial(end, phase.end)
            opti.subject_to(end - begin >= 0.1 * (phase.end - guessed))
        knots = models.grid(phase, elements)
        lengths = np.diff(knots)
        tau = (knots[:-1, None] + np.outer(lengths, points)).ravel()
        states, controls = zip(*map(m.guess, guessed + (phase.end - guessed) * tau), strict=True)
        X, U, every = opti.variable(len(scale), count), ca.DM.zeros(1, count), degree if m.stepped else 1
        opti.set_initial(X, (states / scale).T)
        for i, (low, high) in enumerate(m.states):
            opti.subject_to(opti.bounded(low / scale[i], X[i, :], high / scale[i]))
        if phase.law is None:
            chosen = opti.variable(1, count // every)
            opti.set_initial(chosen, np.array(controls[::every]) / m.control_scale)
            opti.subject_to(
                opti.bounded(m.control[0] / m.control_scale, chosen, m.control[1] / m.control_scale)
            )
            U = ca.kron(chosen, ca.DM.ones(1, every)) * m.control_scale
        z, w = ca.SX.sym("z", len(scale)), ca.SX.sym("w")
        x = ca.vertsplit(z * scale)
        u = phase.law(x, ca) if phase.law else w
        node = ca.Function("node", [z, w], [ca.vcat(m.rates(x, u, ca)) / scale, m.flow(x, u, ca)])
        rates, flows = node.map(count)(X, U)
        D = ca.DM(count + 1, count)
        for e in range(elements):
            D[e * degree : (e + 1) * degree + 1, e * degree : (e + 1) * degree] = slopes
        steps = (end - begin) * ca.diag(ca.DM(np.repeat(lengths, degree)))
        opti.subject_to(ca.horzcat(left, X) @ D == rates @ steps)
        present = (
            ca.exp(-m.discount * (begin + (end - begin) * ca.DM(tau))) * np.outer(lengths, weights).ravel()
        )
        value += (end - begin) * flows @ present
        left, begin, guessed, ends = X[:, -1], end, phase.end, [*ends, end]
    if m.final:
        opti.subject_to(left[m.final[0]] == m.final[1] / scale[m.final[0]])
    value += ca.exp(-m.discount * end) * m.scrap(ca.vertsplit(left * scale), ca)
    opti.minimize(-value)
    read = optimise(opti).value
    *switches, horizon = map(read, ends)
    stock, means = read(X[0, :]) * scale[0], np.reshape(read(U), (-1, degree)) @ weights
    return Result(m.unit * read(value), horizon * tau, stock, switches or None, horizon * knots, means)


def dice():
    data, lower, upper, controls, states = (np.array(part).T for part in models.dice())
    opti = ca.Opti()
    Z, U = opti.variable(6, 100), opti.variable(2, 100)
    x, u, d = ca.SX.sym("x", 6), ca.SX.sym("u", 2), ca.SX.sym("d", 7)
    after, welfare = models.dice_step(*map(ca.vertsplit, (x, u, d)), ca)
    step = ca.Function("step", [x, u, d], [ca.vcat(after), welfare]).map(100)
    after, welfare = step(ca.horzcat(states[:, 0], (Z * states[:, 1:])[:, :-1]), U, data)
    opti.subject_to(after / states[:, 1:] == Z)
    opti.subject_to(ca.vec(Z) >= np.tile(models.DICE_FLOORS, 100))
    opti.subject_to(opti.bounded(ca.vec(lower), ca.vec(U), ca.vec(upper)))
    opti.set_initial(Z, 1)
    opti.set_initial(U, controls)
    opti.minimize(-ca.sum2(welfare))
    return Result(-optimise(opti).value(opti.f))
