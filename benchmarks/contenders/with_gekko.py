"""GEKKO, always with `remote=False`: it runs the executable in its wheel and contacts no server."""

import contextlib

import numpy as np
from gekko import GEKKO

from contenders import models
from contenders.scoring import Result

PACKAGES = ["gekko"]
SMOOTH = [
    (2, 4),
    (3, 4),
    (3, 5),
    (4, 5),
    (6, 5),
    (8, 5),
    (12, 5),
    (20, 5),
    (40, 5),
    (80, 5),
    (160, 5),
    (320, 5),
]
KINKED = [(40, 2), (40, 3), (80, 2), (80, 3), (160, 2), (160, 3), (320, 3), (640, 3)]


@contextlib.contextmanager
def local(mode):
    g = GEKKO(remote=False)
    g.options.IMODE, g.options.SOLVER, g.options.MAX_TIME, g.options.MAX_ITER = mode, 3, 10, 500
    g.options.OTOL = g.options.RTOL = 1e-10
    try:
        yield g
    finally:
        g.cleanup()


def continuous(m, elements, degree):
    """The phases share one clock, on which each lasts 1, and a parameter marks each."""
    with local(6) as g:
        count = len(m.phases)
        # Each phase opens with an instant, in which GEKKO's parameters and controls take their new values.
        knots = [p + models.grid(phase, elements).clip(1e-8) for p, phase in enumerate(m.phases)]
        g.time = np.concatenate([[0], *knots])
        g.options.NODES, g.options.MV_TYPE = degree + 1, int(not m.stepped)
        guessed = np.array([0] + [phase.end for phase in m.phases])
        times = np.interp(g.time, range(count + 1), guessed)
        states, controls = zip(*map(m.guess, times), strict=True)
        states = np.array([m.start, *states[1:]]) / m.scale
        z = [g.Var(states[:, i], *np.divide(m.states[i], scale)) for i, scale in enumerate(m.scale)]
        x = [each * scale for each, scale in zip(z, m.scale, strict=True)]
        ends = [0, *(g.FV(end, 0.5 * end, 2 * end) for end in guessed[1:])]
        for p in range(count):
            ends[p + 1].STATUS = int(m.free or p < count - 1)
        if any(phase.law is None for phase in m.phases):
            limits = np.divide(m.control, m.control_scale)
            chosen = g.MV(np.divide(controls, m.control_scale).clip(*limits), *limits)
            chosen.STATUS, chosen.DCOST = 1, 0
        marks = [g.Param(1.0 * (np.ceil(g.time - 1e-9).clip(1) == p + 1)) for p in range(count)]
        laws = [phase.law(x, g) if phase.law else chosen * m.control_scale for phase in m.phases]
        u = g.Intermediate(sum(mark * law for mark, law in zip(marks, laws, strict=True)))
        span = g.Intermediate(sum(marks[p] * (ends[p + 1] - ends[p]) for p in range(count)))
        t, earned, used = g.Var(times), g.Var(0), g.Var(0)
        g.Equations([z[i].dt() == span * rate / m.scale[i] for i, rate in enumerate(m.rates(x, u, g))])
        g.Equations([t.dt() == span, earned.dt() == span * g.exp(-m.discount * t) * m.flow(x, u, g)])
        g.Equation(used.dt() == span * u / m.control_scale)
        if m.final:  # fixing the state itself would fix its rate too
            gap = g.Var(0)
            g.Equation(gap == x[m.final[0]] - m.final[1])
            g.fix_final(gap, 0)
        total, value = g.Var(0), g.FV(0)
        value.STATUS = 1
        g.Equation(total == earned + g.exp(-m.discount * t) * m.scrap(x, g))
        g.Connection(value, total, pos2="end", node2="end")
        g.Maximize(value / (count * elements * degree))  # GEKKO sums its objective over the nodes
        g.solve(disp=False)
        times, switches = np.array(t.value), [end.value[-1] for end in ends[1:-1]]
        stock, means = np.array(z[0].value) * m.scale[0], np.diff(used.value) / np.diff(times)
        return Result(m.unit * total.value[-1], times, stock, switches or None, times[1:], means[1:])


def dice():
    data, lower, upper, controls, states = models.dice()
    with local(3) as g:
        x = states[0]
        for t in range(100):
            u = [
                a if a == b else g.Var(v, a, b)
                for v, a, b in zip(controls[t], lower[t], upper[t], strict=True)
            ]
            after, welfare = models.dice_step(x, u, data[t], g)
            z = [g.Var(1, floor) for floor in models.DICE_FLOORS]
            g.Equations([z[i] == after[i] / states[t + 1][i] for i in range(6)])
            g.Maximize(welfare)
            x = [z[i] * states[t + 1][i] for i in range(6)]
        g.solve(disp=False)
        return Result(-g.options.OBJFCNVAL)
