"""Families of random problems with exact answers, in random units.

`draw(family, seed)` gives a `Case`, and `judge(case)` says how the solver did on it.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import integrate, linalg, optimize

import bioecon_opt as bo


@dataclass
class Case:
    """A problem and its answer. `exact(t)` maps names, and "λ " + a state's name, to their values at t."""

    problem: bo.Problem
    value: float
    exact: Callable[[float], dict[str, float]]
    times: Sequence[float]
    switches: dict[str, Sequence[float]] = field(default_factory=dict)

    def faults(self, s):
        """Where `s` misses the value by 1e-6, or a switch, a path or a costate by 1e-5, all relative."""
        found = []

        def compare(what, got, expected, limit):
            if not abs(got - expected) <= limit:
                found.append(f"{what} is {got:.10g}, not {expected:.10g}")

        compare("the value", s.value, self.value, 1e-6 * abs(self.value))
        for control, switches in self.switches.items():
            arcs = s.arcs(control)
            if len(arcs) != len(switches) + 1:
                found.append(f"{control} has {arcs}, but switches at {list(switches)}")
                continue
            for arc, switch in zip(arcs, switches, strict=False):
                compare(f"a switch of {control}", arc.end, switch, 1e-5 * switch)
        rows = {t: self.exact(t) for t in self.times}
        for t, row in rows.items():
            for name, expected in row.items():
                # Where a path is zero, or if it passes through zero, only its peak gives it a size.
                path = [other[name] for other in rows.values() if name in other]
                size = max(map(abs, path)) if expected == 0 or min(path) < 0 < max(path) else abs(expected)
                got = s.costate(name[2:], t) if name.startswith("λ ") else s.at(name, t)
                compare(f"{name} at t = {t:.6g}", got, expected, 1e-5 * size)
        return found


def judge(case, time_limit=None):
    """The outcome and its details: "right", "refused", "uncertified" (right, but failing) or "wrong"."""
    try:
        s = case.problem.solve(time_limit=time_limit)
        faults, certificate = case.faults(s), s.check()
    except (bo.SolveError, bo.ModelError) as error:
        return "refused", str(error)
    if faults:
        return "wrong", f"{'; '.join(faults[:4])} (certificate: {certificate.verdict})"
    failed = [f"{row.name} {row.residual:.1e} ({row.note})" for row in certificate if not row.passed]
    return ("right", "") if certificate.passed else ("uncertified", "; ".join(failed))


def assert_right(case):
    outcome, details = judge(case)
    assert outcome == "right", f"{outcome}: {details}"


class Chance:
    """Random numbers and units: `stock`, `money` and `time` are new units to the natural one."""

    def __init__(self, rng):
        self.even, self.normal, self.pick = rng.uniform, rng.normal, lambda *a: a[rng.integers(len(a))]
        self.stock, self.money = self.wide(1e-8, 1e8), self.wide(1e-8, 1e8)
        self.time = self.pick(1, 1, 12, 365)

    def wide(self, low, high):
        return math.exp(self.even(math.log(low), math.log(high)))

    def rate(self, low, high):
        return self.wide(low, high) / self.time

    def stated(self, m, **values):
        """Users write numbers as parameters or straight into the formulas."""
        return m.parameters(**values) if self.pick(True, False) else values.values()


def ramsey(d):
    """With σ = α, consumption is a fixed share of capital and k^(1−α) moves linearly."""
    alpha, delta, wear = d.even(0.1, 0.8), d.rate(0.005, 0.2), d.rate(0.005, 0.2)
    A = d.rate(0.3, 3) * d.stock ** (1 - alpha)
    w = d.money / d.time * (d.time / d.stock) ** (1 - alpha)
    share, rest = (delta + wear) / alpha - wear, A * alpha / (delta + wear)
    k0, speed = rest ** (1 / (1 - alpha)) * d.wide(0.01, 10), (1 - alpha) * (wear + share)
    m = bo.Problem("Ramsey", discount=delta)
    A_, alpha_, wear_, w_ = d.stated(m, A=A, alpha=alpha, wear=wear, w=w)
    k, c = m.state("k", k0, lower=0), m.control("c", lower=0)
    m.rate(k, A_ * k**alpha_ - wear_ * k - c)
    m.maximize(w_ * c ** (1 - alpha_) / (1 - alpha_))

    def exact(t):
        k = (rest + (k0 ** (1 - alpha) - rest) * math.exp(-speed * t)) ** (1 / (1 - alpha))
        return {"k": k, "c": share * k, "λ k": w * (share * k) ** -alpha}

    value = w * share**-alpha * (k0 ** (1 - alpha) / (1 - alpha) + A / delta)
    return Case(m, value, exact, np.array([0, 0.1, 1, 4, 40]) / speed, {"c": []})


def clark(d, effort=False):
    """The most rapid approach to the golden rule, from either side. The costate solves Bellman's equation."""
    r, delta, K, p = d.rate(0.03, 2), d.rate(0.005, 0.2), d.stock, d.money / d.stock
    z, ratio, power = d.even(0.03, 0.8), delta / r, int(effort)
    best = (z + 1 - ratio + math.sqrt((z + 1 - ratio) ** 2 + 8 * z * ratio)) / 4
    start = d.pick(best * d.wide(0.02, 0.95), d.even(1.05 * best, 1.3))
    holding = r * (1 - best) * best ** (1 - power)
    top = (holding if effort or best > 0.5 else r / 4) * d.wide(1.1, 20)
    m = bo.Problem("Clark", discount=delta)
    r_, K_, p_, c_, top_ = d.stated(m, r=r, K=K, p=p, c=z * p * K, top=top * K ** (1 - power))
    x, u = m.state("x", start * K, lower=0), m.control("u", lower=0, upper=top_)
    m.rate(x, r_ * x * (1 - x / K_) - u * x**power)
    m.maximize(p_ * u * x - c_ * u if effort else (p_ - c_ / x) * u)
    bang, resting = top * (start > best), (1 - z / best) * r * best * (1 - best) / delta

    def flows(t, y):
        catch = bang * y[0] ** power
        return r * y[0] * (1 - y[0]) - catch, (1 - z / y[0]) * catch * math.exp(-delta * t)

    def arrival(t, y):
        return y[0] - best

    arrival.terminal = True
    run = integrate.solve_ivp(
        flows, (0, 1e4 / r), [start, 0], "DOP853", events=arrival, dense_output=True, rtol=1e-12, atol=1e-15
    )
    switch = run.t_events[0][0]
    total = run.y[1, -1] + math.exp(-delta * switch) * resting

    def exact(t):
        if t > switch:
            return {"x": best * K, "u": holding * K ** (1 - power), "λ x": p * (1 - z / best)}
        y = run.sol(t)
        growth, profit = flows(0, y)
        price = (delta * (total - y[1]) * math.exp(delta * t) - profit) / growth
        return {"x": y[0] * K, "u": bang * K ** (1 - power), "λ x": p * price}

    times = [0, switch / 2, 0.99 * switch, 1.5 * switch, switch + 30 / delta]
    return Case(m, p * K * total, exact, times, {"u": [switch]})


def clark_effort(d):
    """The same, with a cap on effort in place of the catch."""
    return clark(d, effort=True)


def hotelling(d):
    """Linear demand: the rent rises at the rate of discount until the reserve runs out."""
    delta, margin, most = d.rate(0.005, 0.2), d.money / d.stock, d.stock / d.time
    cost, size = margin * d.pick(0, d.wide(0.1, 10)), d.wide(0.01, 8)
    end = optimize.brentq(lambda y: y + math.expm1(-y) - size, 0, size + 1, xtol=1e-15) / delta
    m = bo.Problem("Hotelling", discount=delta)
    a, b, c = d.stated(m, a=margin + cost, b=margin / most, c=cost)
    R, q = m.state("R", size * most / delta, lower=0), m.control("q", lower=0)
    m.rate(R, -q)
    m.maximize(a * q - b * q**2 / 2 - c * q)

    def exact(t):
        if t > end:  # An empty mine has a range of shadow prices.
            return {"R": 0, "q": 0}
        y = delta * (end - t)
        left = most / delta * (y + math.expm1(-y))
        return {"R": left, "q": -most * math.expm1(-y), "λ R": margin * math.exp(-y)}

    value = margin * most / (2 * delta) * math.expm1(-delta * end) ** 2
    return Case(m, value, exact, [0, end / 2, 0.9 * end, 1.1 * end, end + 30 / delta], {"q": [end]})


def linear_quadratic(d, discrete=False):
    """Riccati's equation, for one to three states in units of their own. A last state, 1, carries targets."""
    n, time = d.pick(1, 2, 3), 1 if discrete else d.time
    delta, pace, effort = d.wide(0.005, 0.2), d.wide(0.03, 3), d.wide(0.1, 10)
    A, B = np.zeros((n + 1, n + 1)), np.append(d.normal(size=n), 0)[:, None]
    A[:n, :n] = d.normal(size=(n, n)) / math.sqrt(n) * (0.8 if discrete else pace)
    weights, targets = [d.wide(0.1, 10) for _ in range(n)], d.normal(size=n) * d.pick(0, 1, 1, 1)
    gaps, start = np.column_stack([np.eye(n), -targets]), np.append(d.normal(size=n), float(targets.any()))
    Q, R = gaps.T @ np.diag(weights) @ gaps, np.array([[effort]])
    if discrete:
        A[n, n], root = start[n], (1 + delta) ** -0.5
        P = linalg.solve_discrete_are(root * A, root * B, Q, R)
        gain = B.T @ P @ A / (effort * (1 + delta) + B.T @ P @ B)
    else:
        B *= pace
        P = linalg.solve_continuous_are(A - delta / 2 * np.eye(n + 1), B, Q, R)
        gain = B.T @ P / effort
    closed, units = A - B @ gain, [d.wide(1e-8, 1e8) for _ in range(n)]
    roots = np.linalg.eigvals(closed[:n, :n])
    speed = max(np.abs(np.log(np.abs(roots)) if discrete else roots.real).min(), delta)
    m = bo.Problem("regulator", time="discrete" if discrete else "continuous", discount=delta / time)
    xs = [m.state(f"x{i}", start[i] * units[i]) for i in range(n)]
    plain, u = [x / unit for x, unit in zip(xs, units, strict=True)], m.control("u") / d.stock
    for i, x in enumerate(xs):
        law = sum(A[i, j] * plain[j] for j in range(n)) + B[i, 0] * u
        (m.next if discrete else m.rate)(x, units[i] / time * law)
    loss = sum(w * (x - target) ** 2 for w, x, target in zip(weights, plain, targets, strict=True))
    m.minimize(d.money / time * (loss + effort * u**2) / 2)

    def exact(t):
        x = (np.linalg.matrix_power(closed, int(t)) if discrete else linalg.expm(closed * t / time)) @ start
        prices = {f"λ x{i}": d.money * (P @ x)[i] / units[i] for i in range(n)}
        return {f"x{i}": x[i] * units[i] for i in range(n)} | prices | {"u": -d.stock * (gain @ x)[0]}

    times = np.array([0, 0.1, 0.5, 1, 2, 4, 15]) / speed * time
    return Case(m, d.money * start @ P @ start / 2, exact, np.ceil(times) if discrete else times)


def linear_quadratic_discrete(d):
    """The same in discrete time."""
    return linear_quadratic(d, discrete=True)


def brock_mirman(d):
    """A fixed share of output is saved."""
    alpha, delta, w = d.even(0.1, 0.9), d.wide(0.005, 0.5), d.money
    A, saved = d.wide(0.3, 3) * d.stock ** (1 - alpha), alpha / (1 + delta)
    rest, gap = (saved * A) ** (1 / (1 - alpha)), d.even(-5, 3)
    m = bo.Problem("Brock–Mirman", time="discrete", discount=delta)
    A_, alpha_, w_ = d.stated(m, A=A, alpha=alpha, w=w)
    k, c = m.state("k", rest * math.exp(gap), lower=0), m.control("c", lower=0)
    m.next(k, A_ * k**alpha_ - c)
    m.maximize(w_ * bo.log(c))

    def exact(t):
        k = rest * math.exp(gap * alpha**t)
        return {"k": k, "c": (1 - saved) * A * k**alpha, "λ k": w * alpha / (1 - saved) / k}

    value = math.log((1 - saved) * A * rest**alpha) * (1 + delta) / delta + alpha * gap / (1 - saved)
    return Case(m, w * value, exact, [0, 1, 3, 10, 500], {"c": []})


def cake_and_ak(d):
    """A cake (A = 0) or balanced growth, in either kind of time: a fixed share of wealth is consumed."""
    discrete, sigma, k0 = d.pick(True, False), d.pick(1, d.even(0.3, 0.9), d.even(1.1, 5)), d.stock
    time = 1 if discrete else d.time
    force = d.wide(0.005, 0.2) / time
    interest = force * d.pick(0, d.even(0.1, 0.9 / max(1 - sigma, 0.25)))
    growth = (interest - force) / sigma
    share = math.exp(interest) - math.exp(growth) if discrete else interest - growth
    w, level = d.money / time * (time / d.stock) ** (1 - sigma), math.expm1 if discrete else float
    m = bo.Problem("wealth", time="discrete" if discrete else "continuous", discount=level(force))
    A, w_, sigma_ = d.stated(m, A=level(interest), w=w, sigma=sigma)
    k, c = m.state("k", k0, lower=0), m.control("c", lower=0)
    (m.next if discrete else m.rate)(k, (A + int(discrete)) * k - c)
    m.maximize(w_ * (bo.log(c) if sigma == 1 else c ** (1 - sigma_) / (1 - sigma_)))

    def exact(t):
        k = k0 * math.exp(growth * t)
        return {"k": k, "c": share * k, "λ k": w * (share * k) ** -sigma * math.exp(interest * discrete)}

    if sigma == 1:
        value = w * (math.log(share * k0) + growth / level(force)) / -level(-force)
    else:
        value = exact(0)["λ k"] * k0 / (1 - sigma)
    times = np.array([0, 0.1, 1, 4, 15]) / max(force, abs(growth))
    return Case(m, value, exact, np.ceil(times) if discrete else times, {"c": []})


def bang_bang(d):
    """Reinvest everything, then consume everything until the horizon. The value is linear in capital."""
    delta, wear, p, k0 = d.pick(0, d.rate(0.005, 0.2)), d.rate(0.005, 0.2), d.money / d.stock, d.stock
    loss = delta + wear
    a = loss * d.wide(1.1, 30)
    switch = d.wide(0.05, 8) / a
    end = switch - math.log1p(-loss / a) / loss
    m = bo.Problem("reinvestment", horizon=end, discount=delta)
    a_, wear_, p_ = d.stated(m, a=a, wear=wear, p=p)
    k, u = m.state("k", k0, lower=0), m.control("u", lower=0, upper=1)
    m.rate(k, (a_ * u - wear_) * k)
    m.maximize(p_ * a_ * (1 - u) * k)

    def exact(t):
        early = t < switch
        price = math.exp((a - loss) * (switch - t)) if early else -a / loss * math.expm1(loss * (t - end))
        return {"k": k0 * math.exp(a * min(t, switch) - wear * t), "u": float(early), "λ k": p * price}

    return Case(m, exact(0)["λ k"] * k0, exact, [0, switch / 2, (switch + end) / 2, end], {"u": [switch]})


def escapement(d):
    """Beverton–Holt recruitment: no catch until the stock passes the best escapement, then the surplus."""
    delta, b, p = d.wide(0.005, 0.2), 1 / d.stock, d.money / d.stock
    a = (1 + delta) * (1 + d.wide(0.05, 5))
    best = (math.sqrt(a / (1 + delta)) - 1) / b
    stocks = [best * d.wide(0.01, 10)]
    m = bo.Problem("escapement", time="discrete", discount=delta)
    a_, b_, p_ = d.stated(m, a=a, b=b, p=p)
    y = m.state("y", stocks[0], lower=0)
    h = m.control("h", lower=0, upper=y)
    m.next(y, a_ * (y - h) / (1 + b_ * (y - h)))
    m.maximize(p_ * h)
    while stocks[-1] < best:
        stocks.append(a * stocks[-1] / (1 + b * stocks[-1]))
    wait, rest = len(stocks) - 1, a * best / (1 + b * best)

    def exact(t):
        y = stocks[t] if t <= wait else rest
        price = p * math.prod(a / (1 + b * s) ** 2 / (1 + delta) for s in stocks[t:wait])
        return {"y": y, "h": max(y - best, 0), "λ y": price}

    value = p * (stocks[-1] - best + (rest - best) / delta) / (1 + delta) ** wait
    return Case(m, value, exact, [0, wait // 2, wait, wait + 1, wait + 500], {"h": [wait] if wait else []})


FAMILIES = {
    family.__name__: family
    for family in (
        ramsey,
        clark,
        clark_effort,
        hotelling,
        linear_quadratic,
        linear_quadratic_discrete,
        brock_mirman,
        cake_and_ak,
        bang_bang,
        escapement,
    )
}


def draw(family, seed):
    """The case of `family` with this seed, which is the same whatever other families there are."""
    return FAMILIES[family](Chance(np.random.default_rng([zlib.crc32(family.encode()), seed])))
