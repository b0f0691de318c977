"""yapss, with its automatic derivatives. It has no stepped controls, and takes DICE as parameters alone."""

import numpy as np
import yapss
import yapss.math as M

from contenders import models
from contenders.scoring import Result

PACKAGES = ["yapss", "casadi"]
SMOOTH, KINKED = models.SMOOTH, models.KINKED


def configure(problem):
    problem.sense = "maximize"
    problem.derivatives.method, problem.derivatives.order = "auto", "second"
    options = problem.ipopt_options
    options.print_level, options.sb, options.tol, options.max_wall_time = 0, "yes", 1e-10, 10.0


def optimise(problem):
    solution = problem.solve()
    if solution.nlp_info.ipopt_status not in (0, 1):
        raise RuntimeError(solution.nlp_info.ipopt_status_message)
    return solution


def build(m, elements, degree):
    n, count, last = len(m.start), len(m.phases), len(m.phases) - 1
    chosen = [int(phase.law is None) for phase in m.phases]
    problem = yapss.Problem(name="peer", nx=[n] * count, nu=chosen, nq=[1] * count, nd=(n + 1) * last)

    def objective(arg):
        end = arg.phase[last]
        scrap = M.exp(-m.discount * end.final_time) * m.scrap(end.final_state, M)
        arg.objective = scrap + sum(arg.phase[p].integral[0] for p in range(count))

    def dynamics(arg):
        for p in arg.phase_list:
            here, law = arg.phase[p], m.phases[p].law
            u = law(here.state, M) if law else here.control[0]
            here.dynamics[:] = m.rates(here.state, u, M)
            here.integrand[0] = M.exp(-m.discount * here.time) * m.flow(here.state, u, M)

    def links(arg):
        pairs = [(arg.phase[p], arg.phase[p + 1]) for p in range(last)]
        gaps = [
            [a.final_time - b.initial_time, *((a.final_state - b.initial_state) / m.scale)] for a, b in pairs
        ]
        arg.discrete = [gap for row in gaps for gap in row]

    problem.functions.objective, problem.functions.continuous = objective, dynamics
    if last:
        problem.functions.discrete = links
        problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    begin = 0
    for p, phase in enumerate(m.phases):
        bounds, guess, scale = problem.bounds.phase[p], problem.guess.phase[p], problem.scale.phase[p]
        bounds.state.lower[:], bounds.state.upper[:] = np.transpose(m.states)
        bounds.duration.lower = 0.1 * (phase.end - begin)
        guess.time = np.linspace(begin, phase.end, 60)
        states, controls = zip(*map(m.guess, guess.time), strict=True)
        guess.state = np.transpose(states)
        scale.state[:] = scale.dynamics[:] = m.scale
        if chosen[p]:
            bounds.control.lower[0], bounds.control.upper[0] = m.control
            guess.control, scale.control[0] = [controls], m.control_scale
        problem.mesh.phase[p].collocation_points = [degree] * elements
        problem.mesh.phase[p].fraction = np.diff(models.grid(phase, elements)).tolist()
        begin = phase.end
    first = problem.bounds.phase[0]
    first.initial_time.lower = first.initial_time.upper = 0
    first.initial_state.lower[:] = first.initial_state.upper[:] = m.start
    if not m.free:
        bounds.final_time.lower = bounds.final_time.upper = phase.end
    if m.final:
        bounds.final_state.lower[m.final[0]] = bounds.final_state.upper[m.final[0]] = m.final[1]
    problem.spectral_method = "lgr"
    configure(problem)
    return problem


def read(m, solution, elements, degree):
    end = solution.phase[-1]
    result = Result(m.unit * solution.objective, end.time, end.state[0])
    if len(m.phases) == 1:
        result.knots = end.final_time * models.grid(m.phases[0], elements)
        result.means = end.control[0].reshape(elements, degree) @ models.radau(degree)[1][::-1]
    else:
        result.switches = [phase.final_time for phase in solution.phase[:-1]]
    return result


def continuous(m, elements, degree):
    return read(m, optimise(build(m, elements, degree)), elements, degree)


def sweep(discounts, elements, degree, warm):
    """Ramsey at each rate, started from the solution at the last if `warm`."""
    results, before = [], None
    for discount in discounts:
        m = models.ramsey(discount)
        problem = build(m, elements, degree)
        if warm and before is not None:
            problem.guess(before)
        before = optimise(problem)
        results.append(read(m, before, elements, degree))
    return results


def dice():
    data, lower, upper, controls, states = models.dice()
    problem = yapss.Problem(name="DICE", nx=[], ns=800, nd=600)

    def steps(arg):
        z, u = np.reshape(arg.parameter[:600], (100, 6)), np.reshape(arg.parameter[600:], (100, 2))
        x = [states[0], *(z * states[1:])]
        return z, [models.dice_step(x[t], u[t], data[t], M) for t in range(100)]

    def objective(arg):
        arg.objective = sum(welfare for _, welfare in steps(arg)[1])

    def motion(arg):
        z, periods = steps(arg)
        arg.discrete = [periods[t][0][i] / states[t + 1][i] - z[t, i] for t in range(100) for i in range(6)]

    problem.functions.objective, problem.functions.discrete = objective, motion
    problem.bounds.discrete.lower[:] = problem.bounds.discrete.upper[:] = 0
    problem.bounds.parameter.lower[:] = [*models.DICE_FLOORS * 100, *np.ravel(lower)]
    problem.bounds.parameter.upper[600:] = np.ravel(upper)
    problem.guess.parameter = [*np.ones(600), *np.ravel(controls)]
    configure(problem)
    return Result(optimise(problem).objective)
