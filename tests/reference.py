"""Problems with known answers, as bare statements."""

import math

import bioecon_opt as bo


def ramsey():
    m = bo.Problem("Ramsey", discount=0.04)
    k = m.state("k", 0.5, lower=0)
    c = m.control("c", lower=0)
    m.rate(k, k**0.3 - 0.05 * k - c)
    m.maximize(c**0.7 / 0.7)
    return m


def whales(stock=1.0, money=1.0, time=1.0):
    """Clark's whales, with `stock`, `money` and `time` new units to the old one."""
    m = bo.Problem("whales", discount=0.05 / time)
    r, K, c = m.parameters(r=0.08 / time, K=400_000 * stock, c=40_000 * stock)
    x = m.state("x", initial=70_000 * stock, lower=0)
    h = m.control("h", lower=0, upper=20_000 * stock / time)
    m.rate(x, r * x * (1 - x / K) - h)
    m.maximize(money / stock * (1 - c / x) * h)
    return m


def fishery():
    m = bo.Problem("ten-year fishery", horizon=10)
    x = m.state("x", 70)
    u = m.control("u", lower=0, upper=1)
    m.rate(x, 0.71 * x * (1 - x / 80.5) - 20 * u)
    m.maximize((1 - 17.5 / x) * 20 * u)
    return m


def hotelling(stock=1.0, money=1.0, time=1.0):
    m = bo.Problem("Hotelling", discount=0.05 / time)
    R = m.state("R", 100 * stock, lower=0)
    q = m.control("q", lower=0)
    m.rate(R, -q)
    old = q * time / stock
    m.maximize(money / time * (10 * old - old**2 / 2))
    return m


def lake():
    m = bo.Problem("shallow lake", discount=0.03)
    b, c = m.parameters(b=0.65, c=0.5)
    x = m.state("x", 0.7, lower=0)
    a = m.control("a", lower=0)
    m.rate(x, a - b * x + x**2 / (1 + x**2))
    m.maximize(bo.log(a) - c * x**2)
    return m


def brock_mirman():
    m = bo.Problem("Brock–Mirman", time="discrete", discount=0.04)
    k = m.state("k", 0.1, lower=0)
    c = m.control("c", lower=0)
    m.next(k, k**0.36 - c)
    m.maximize(bo.log(c))
    return m


def catalyst():
    m = bo.Problem("catalyst mixing", horizon=1)
    a, b = m.state("x1", 1), m.state("x2", 0)
    u = m.control("u", lower=0, upper=1)
    m.rate(a, u * (10 * b - a))
    m.rate(b, u * (a - 10 * b) - (1 - u) * b)
    m.minimize(0, final=a + b - 1)
    return m


def goddard():
    m = bo.Problem("Goddard", horizon=bo.Free(0.01, 1))
    h, v, mass = m.state("h", 1, lower=1), m.state("v", 0, lower=0), m.state("m", 1, final=0.6)
    u = m.control("u", lower=0, upper=3.5)
    m.rate(h, v)
    m.rate(v, (u - 310 * v**2 * bo.exp(-500 * (h - 1))) / mass - 1 / h**2)
    m.rate(mass, -2 * u)
    m.maximize(0, final=h)
    return m


def bryson_denham(limit=1 / 9):
    m = bo.Problem("Bryson–Denham", horizon=1)
    x, v = m.state("x", 0, upper=limit, final=0), m.state("v", 1, final=-1)
    u = m.control("u")
    m.rate(x, v)
    m.rate(v, u)
    m.minimize(u**2 / 2)
    return m


def hypersensitive():
    m = bo.Problem("hypersensitive", horizon=10_000)
    x = m.state("x", 1, final=1.5)
    u = m.control("u")
    m.rate(x, -(x**3) + u)
    m.minimize((x**2 + u**2) / 2)
    return m


def cacho(damage=100, discount=0.05):
    m = bo.Problem("invasion", time="discrete", discount=discount)
    r, K, beta_D, beta_C = m.parameters(r=0.42, K=6500, beta_D=damage, beta_C=5000)
    y = m.state("y", 1000, lower=0)
    u = m.control("u", lower=0, upper=y)
    x = y - u
    m.next(y, x + r * x * (1 - x / K))
    m.minimize(beta_C * u + beta_D * x)
    return m


def melstrom(floor=0):
    m = bo.Problem("pigs and foxes", discount=0.05)
    worth = m.parameter("worth", 1e6)
    f, p = m.state("f", 133, lower=0), m.state("p", 5036, lower=floor)
    h = m.control("h", lower=0, upper=5000)
    m.rate(f, 0.32 * f * (1 - f / 1544) - 5.807e-5 * f * p)
    m.rate(p, 0.78 * p * (1 - p / 5080) - 5.05e-5 * f * p - h)
    m.maximize(worth * bo.log(f) - 457_500 / (p + 1) * h)
    return m


def dice():
    """Nordhaus's DICE-2016R."""
    m = bo.Problem("DICE-2016R", time="discrete", horizon=100, discount=1.015**5 - 1)
    people, productivity, intensity = [7403.0], [5.115], [35.85 / (105.5 * 0.97)]
    for k in range(99):
        people.append(people[-1] * (11500 / people[-1]) ** 0.134)
        productivity.append(productivity[-1] / (1 - 0.076 * math.exp(-0.025 * k)))
        intensity.append(intensity[-1] * math.exp(-0.076 * 0.999 ** (5 * k)))
    L, A, sigma = m.series("L", people), m.series("A", productivity), m.series("sigma", intensity)
    t, late = m.t, 0.3 * 0.104 / (0.1 + 0.004 * 1.45 + 0.015)
    K, M, U, D = (
        m.state("K", 223, lower=1),
        m.state("M", 851, lower=10),
        m.state("U", 460),
        m.state("D", 1740),
    )
    T, O = m.state("T", 0.85), m.state("O", 0.0068)
    mu = m.control(
        "mu",
        lower=bo.Piecewise((0.03, t < 1), (0, True)),
        upper=bo.Piecewise((0.03, t < 1), (1, t <= 28), (1.2, True)),
    )
    s = m.control(
        "s", lower=bo.Piecewise((late, t >= 90), (0, True)), upper=bo.Piecewise((late, t >= 90), (0.9, True))
    )
    Q = A * (L / 1000) ** 0.7 * K**0.3
    Y = Q * (1 - 0.00236 * T**2 - 550 * 0.975**t * sigma / 2600 * mu**2.6)
    E = sigma * Q * (1 - mu) + 2.6 * 0.885**t
    a, b = 0.12 * 588 / 360, 0.007 * 360 / 1720
    carbon = 0.88 * M + a * U + 5 * E / 3.666
    forcing = 3.6813 * bo.log(carbon / 588, 2) + 0.5 + 0.5 * bo.Min(t + 1, 17) / 17
    m.next(K, 0.9**5 * K + 5 * s * Y)
    m.next(M, carbon)
    m.next(U, 0.12 * M + (0.993 - a) * U + b * D)
    m.next(D, (1 - b) * D + 0.007 * U)
    m.next(T, T + 0.1005 * (forcing - 3.6813 / 3.1 * T - 0.088 * (T - O)))
    m.next(O, O + 0.025 * (T - O))
    utility = ((1000 * (1 - s) * Y / L) ** -0.45 - 1) / -0.45 - 1
    m.maximize(5 * 0.0302455265681763 * L * utility, final=-10993.704 * (1 + m.discount) ** 100)
    return m
