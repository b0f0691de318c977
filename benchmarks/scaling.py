"""The cost of ten times the periods and of ten times the states: `python benchmarks/scaling.py`.

Each size is stated and solved with the defaults in a fresh process on one thread, after unrelated solves
have done the lazy imports. Memory is the peak resident size, in total and above the size at that point. It
needs Linux with glibc. The answers are checked afterwards, and a relative error above 1e-6 in the value or
1e-5 in the states fails the run.
"""

import argparse
import ctypes
import gc
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from contenders import machine

import bioecon_opt as bo

LIMIT = 15
ALPHA, WEEKLY = 0.6, 0.001
DISCOUNT, MIXING = 0.05, 0.1


def seasons(count):
    return 1 + 0.2 * np.sin(2 * np.pi * np.arange(count) / 52)


def periods(count):
    """A seasonal fishery: max Σ β^t ln h + β^T ln x_T, with x⁺ = A_t (x − h)^α."""
    m = bo.Problem("seasonal fishery", time="discrete", horizon=count, discount=WEEKLY)
    A = m.series("A", seasons(count).tolist())
    x = m.state("x", 0.2, lower=0)
    h = m.control("h", lower=0, upper=x)
    m.next(x, A * (x - h) ** ALPHA)
    m.maximize(bo.log(h), final=bo.log(x))
    return m


def periods_errors(s, count):
    """Against the closed form: V_t = b_t ln x + constant, b_t = 1 + αβ b_{t+1}, and h = x / b_t."""
    beta, b, x, value = 1 / (1 + WEEKLY), np.ones(count + 1), [0.2], 0
    for t in reversed(range(count)):
        b[t] = 1 + ALPHA * beta * b[t + 1]
    for t, A in enumerate(seasons(count)):
        value += beta**t * np.log(x[t] / b[t])
        x.append(A * (x[t] - x[t] / b[t]) ** ALPHA)
    value += beta**count * np.log(x[-1])
    return abs(s.value / value - 1), np.abs(s.at("x", np.arange(count + 1)) / x - 1).max()


def coast(count):
    """Each patch's growth rate and starting stock."""
    return 0.5 + 0.2 * np.sin(np.arange(count)), 0.5 + 0.3 * np.cos(2 * np.arange(count))


def patches(count):
    """Logistic stocks along a coast, each mixing with its neighbours: max ∫₀^∞ e^(−δt) Σ ln h_i dt."""
    m = bo.Problem("coast", discount=DISCOUNT)
    rates, starts = (part.tolist() for part in coast(count))
    x = [m.state(f"x{i}", start, lower=0) for i, start in enumerate(starts)]
    h = [m.control(f"h{i}", lower=0) for i in range(count)]
    for i, r in enumerate(rates):
        inflow = MIXING * sum(x[j] - x[i] for j in (i - 1, i + 1) if 0 <= j < count)
        m.rate(x[i], r * x[i] * (1 - x[i]) + inflow - h[i])
    m.maximize(sum(map(bo.log, h)))
    return m


def patches_errors(s, count, nodes=48, end=80):
    """Against the maximum principle at Chebyshev points, by Newton's method: h = 1/λ and δV = H(0)."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    chebyshev = np.polynomial.chebyshev
    z = chebyshev.chebpts2(nodes)
    slopes = chebyshev.chebvander(z, nodes - 2) @ chebyshev.chebder(np.eye(nodes))
    stretch = np.exp(1.5 * (z + 1)) * end / np.expm1(3)  # crowds the points towards t = 0
    D = slopes @ np.linalg.inv(chebyshev.chebvander(z, nodes - 1)) / (1.5 * stretch[:, None])
    d_dt, diag = sparse.kron(sparse.eye(count), D), sparse.diags
    gaps = diag([-1.0, 1.0], [0, 1], shape=(count - 1, count))
    mix = sparse.kron(-MIXING * gaps.T @ gaps, sparse.eye(nodes))
    r, start = (np.repeat(part, nodes) for part in coast(count))
    first, last = (np.tile(np.arange(nodes) == k, count) * 1.0 for k in (0, nodes - 1))
    x, price = np.full(count * nodes, 0.45), 4 / r
    for _ in range(30):
        rate, rent = r * x * (1 - x) + mix @ x - 1 / price, diag(r * (1 - 2 * x) - DISCOUNT) + mix
        # The states start where they are told to, and the costates end at rest.
        moving, adjoint = diag(1 - first), diag(1 - last) @ d_dt + rent
        residual = np.concatenate([moving @ (d_dt @ x - rate) + first * (x - start), adjoint @ price])
        if np.abs(residual).max() < 1e-10:
            break
        by_state = moving @ (d_dt - diag(r * (1 - 2 * x)) - mix) + diag(first)
        jacobian = sparse.bmat(
            [[by_state, -moving @ diag(price**-2)], [diag(-2 * r * price), adjoint]], "csc"
        )
        step, change = np.split(spsolve(jacobian, -residual), 2)
        share = min(1, 0.5 / np.abs(change / price).max())
        x, price = x + share * step, price + share * change
    else:
        raise RuntimeError("The check itself did not converge.")
    value = first @ (price * rate - np.log(price)) / DISCOUNT
    stocks = np.concatenate([s.at(f"x{i}", np.maximum(stretch - stretch[0], 0)) for i in range(count)])
    return abs(s.value / value - 1), np.abs(stocks / x - 1).max()


CASES = {"periods": (periods, periods_errors, 200), "patches": (patches, patches_errors, 20)}


def megabytes(field):
    return int(Path("/proc/self/status").read_text().partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def measure(case, count):
    from contenders.with_ours import warm_up

    state, errors, _ = CASES[case]
    warm_up()
    gc.collect()
    # Hand back what the warm-up freed and forget its peak, or a small solve would seem to need nothing.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    baseline, began = megabytes("VmRSS"), time.perf_counter()
    s = state(count).solve()
    seconds, peak = time.perf_counter() - began, megabytes("VmHWM")
    print(json.dumps([seconds, peak - baseline, peak, *errors(s, count)]))


def fresh(case, count):
    command = [sys.executable, __file__, "--measure", case, str(count)]
    run = subprocess.run(command, stdout=subprocess.PIPE, text=True, env=machine.ONE_THREAD)
    return [np.nan] * 5 if run.returncode else json.loads(run.stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    for case, (*_, size) in CASES.items():
        parser.add_argument(f"--{case}", type=int, default=size, help=f"the smaller size ({size})")
    parser.add_argument("--small", action="store_true", help="run only the smaller sizes")
    parser.add_argument(
        "--measure", nargs=2, metavar=("CASE", "SIZE"), help="one run in this process, to profile"
    )
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure[0], int(options.measure[1]))
    print(f"Machine: {machine.describe()}.\n")
    print("| Size | Seconds | MB above the imports | MB in total | Value error | State error |")
    print("|---" + "|---:" * 5 + "|")
    right = True
    for case in options.cases:
        small, rows = getattr(options, case), []
        for count in [small] if options.small else [small, 10 * small]:
            rows.append(row := fresh(case, count))
            right &= row[3] <= 1e-6 and row[4] <= 1e-5
            print(
                "| {:,} {} | {:.2f} | {:.1f} | {:.0f} | {:.0e} | {:.0e} |".format(count, case, *row),
                flush=True,
            )
        if len(rows) == 2:
            ratios = np.divide(rows[1][:3], rows[0][:3])
            cells = " | ".join(f"{ratio:.1f}{'' if ratio <= LIMIT else ' (missed)'}" for ratio in ratios)
            print(f"| Ratio (target ≤ {LIMIT}) | {cells} | | |", flush=True)
    return None if right else "A solve failed or disagrees with its check."


if __name__ == "__main__":
    sys.exit(main())
