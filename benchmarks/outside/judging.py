"""Judge what `solve` returns against a value that is known to be within reach."""

import math
import statistics
import time
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import solve_ivp

import bioecon_opt as bo

CLOSE = 1e-4  # A shortfall, as a share of the money at stake, that no user would notice.
FAR = 1e-2  # One that would change the advice.
SHARE_CLOSE = 0.98  # The rest may be lesser local optima.
SLOW = 30  # Seconds of CPU that a user at a keyboard will wait.
NOISE = 5e-6  # The floor's own error, as a share of the stake: endless horizons are cut at 1e-6.
LEAST_STAKE = 1e-3  # Where doing nothing is best, the stake is only IPOPT's rounding.
BREACH = 1e-4  # The audit's allowance on limits of order one.
ANSWERS = ("optimal", "approximate")

WIDEST = 0.5  # The audit's longest piece, a tenth of the shortest season.
READS = 0.5 - 0.499999 * np.cos(np.linspace(0, np.pi, 7))  # Chebyshev points, just inside a piece's jumps.
MISREAD = 1e-8  # A piece is halved if its highest term, times its width, exceeds this.
HALVINGS = 20  # These locate a jump to a millionth of a piece.
MOST_PIECES = 15_000  # Halving stops here, which holds an audit to a few seconds.
DENSE = np.linspace(0, 1, 9)  # Where limits are tested on each piece.
ACCURACY = {"rtol": 1e-9, "atol": 1e-12}  # Far finer than any difference that is judged.


@dataclass
class Verdict:
    """How one solve went. Shortfalls and errors are shares of the money at stake; None is not measured."""

    name: str
    floor: float | None
    status: str = "crashed"
    seconds: float = 0.0
    value: float | None = None
    shortfall: float | None = None
    certified: bool | None = None
    error: float | None = None
    overstated: float | None = None  # The stated value less the audit's.
    breach: float | None = None
    rungs: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def faults(self):
        """The names of all that is wrong."""
        answered, approximate = self.status in ANSWERS, self.status == "approximate"
        shortfall = self.shortfall or 0.0
        allowed = (self.error or 0.0) + NOISE
        found = {
            "no answer": not answered and self.floor is not None,
            "short": not shortfall <= CLOSE,
            "far short": not shortfall <= FAR,
            "slow": self.seconds > SLOW,
            "optimal but uncertified": self.status == "optimal" and not self.certified,
            "error misses shortfall": approximate and not shortfall <= allowed,
            "audit finds another value": not abs(self.overstated or 0.0) <= allowed,
            "audit finds a breach": not (self.breach or 0.0) <= BREACH,
        }
        return [name for name, holds in found.items() if holds]

    @property
    def fine(self):
        """Whether there is nothing to say."""
        return self.status == "optimal" and self.floor is not None and not self.faults

    def __str__(self):
        figures = {"value": ".7g", "floor": ".7g"}
        figures |= dict.fromkeys(("shortfall", "error", "overstated", "breach"), ".1e")
        parts = [f"{self.status} in {self.seconds:.1f} s"]
        parts += [f"{k} {v:{form}}" for k, form in figures.items() if (v := getattr(self, k)) is not None]
        parts += ["no floor"] * (self.floor is None) + ["fails check"] * (self.certified is False)
        parts += [f"rungs {' > '.join(self.rungs)}"] * bool(self.rungs)
        faults = "".join(f" [{fault.upper()}]" for fault in self.faults)
        notes = "".join(f" | {' '.join(note.split())}" for note in self.notes)
        return f"{self.name}: {', '.join(parts)}{faults}{notes}"


def judge(name, build, floor, stake, limit, *, sense=1, statement=None):
    """Solve `build()` with default options, and give the `Verdict`.

    `floor` is a value within reach or None, and `sense` is -1 if less is better. With a `plain.Statement`,
    approximate answers are audited.
    """
    verdict, start, s = Verdict(name, floor), time.process_time(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            s = build().solve(time_limit=limit)
        except bo.SolveError as error:
            verdict.status, verdict.notes = error.status, (str(error),)
        except Exception:
            verdict.notes = (traceback.format_exc(limit=-2),)
        verdict.seconds = time.process_time() - start
        cause = getattr(bo, "AccuracyWarning", ())
        verdict.notes += tuple(str(w.message) for w in caught if issubclass(w.category, cause))
        if s is not None:
            _examine(verdict, s, max(stake or abs(s.value), LEAST_STAKE), sense, statement)
    return verdict


def _examine(verdict, s, stake, sense, statement):
    verdict.status, verdict.value = getattr(s, "status", "optimal"), s.value
    if verdict.floor is not None:
        verdict.shortfall = sense * (verdict.floor - s.value) / stake
    if (log := getattr(s, "log", None)) is not None:
        verdict.rungs = tuple(dict.fromkeys(map(str, log["rung"])))
    try:
        verdict.certified = bool(s.check().passed)
    except Exception:
        verdict.certified = False
        verdict.notes += (f"check crashed: {traceback.format_exc(limit=-2)}",)
    if verdict.status != "approximate":
        return
    verdict.error = s.error * abs(s.value) / stake
    if statement is not None:
        try:
            value, verdict.breach = audit(statement, s)
            verdict.overstated = (s.value - value) / stake
        except Exception:
            verdict.overstated = math.nan
            verdict.notes += (f"audit crashed: {traceback.format_exc(limit=-2)}",)


def audit(statement, s):
    """The value of the solution's controls when integrated again, and their worst breach of any limit.

    There is no feedback, so a path that holds a stock at an unstable level may drift from it in the end.
    """
    names = [*statement.states, *statement.controls]
    initial, lowest = np.array(list(statement.states.values()), dtype=float).T
    lower, upper = np.array(list(statement.controls.values()), dtype=float).T

    def formulas(t, x, u):
        return statement.formulas(t, dict(zip(names, [*x, *u], strict=True)), np)

    def law(t, x, u):
        moves, flow, _ = formulas(t, x, u)
        return [*map(moves.get, statement.states), math.exp(-statement.force * t) * flow]

    def read(t):
        return np.array([s.at(name, t.ravel()).reshape(t.shape) for name in statement.controls])

    if statement.discrete:
        t = np.arange(statement.end)
        u, path, value = read(t), [initial], 0.0
        for now in t:
            *after, flow = law(now, path[-1], u[:, now])
            path, value = [*path, after], value + flow
        every = np.transpose(path)
        x = every[:, :-1]
    else:
        times = np.union1d(
            s.to_frame().index, [arc.start for name in statement.controls for arc in s.arcs(name)]
        )
        t, x, u, value = _integrate(law, initial, *_pieces(read, times, statement.end))
        every = x
    final = dict(zip(statement.states, every[:, -1], strict=True))
    value += math.exp(-statement.force * statement.end) * statement.scrap(final, np)
    slacks = [every.T - lowest, u.T - lower, upper - u.T, *formulas(t, x, u)[2].values()]
    return float(value), float(np.max([0.0, *(-np.min(slack) for slack in slacks)]))


def _pieces(read, times, end):
    """Knots between which the controls are smooth, and their polynomials by term, control and piece."""
    knots = np.union1d(times[times < end], np.linspace(0, end, math.ceil(end / WIDEST) + 1))
    fit = np.linalg.inv(polynomial.polyvander(READS, len(READS) - 1))
    highest = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * READS - 1, len(READS) - 1))[-2:]
    for left in reversed(range(HALVINGS + 1)):
        widths = np.diff(knots)
        u = read(knots[:-1, None] + widths[:, None] * READS)
        rough = np.abs(u @ highest.T).max(axis=(0, 2)) * widths > MISREAD
        if not (left and rough.any()) or len(knots) > MOST_PIECES:
            break
        knots = np.union1d(knots, (knots[:-1] + widths / 2)[rough])
    return knots, np.moveaxis(u @ fit.T, 2, 0)


def _integrate(law, initial, knots, terms):
    """Dense times with their states and controls, and the discounted total of the flow."""

    def rate(share, y, start, width, controls):
        return width * np.array(law(start + share * width, y[:-1], polynomial.polyval(share, controls)))

    y, times, states, controls = [*initial, 0.0], [], [], []
    for i, (start, width) in enumerate(zip(knots, np.diff(knots), strict=False)):
        piece = start, width, terms[:, :, i]
        run = solve_ivp(rate, (0, 1), y, t_eval=DENSE, args=piece, first_step=1, **ACCURACY)
        if not run.success:
            raise ArithmeticError(f"At t = {start:g}: {run.message}")
        y = run.y[:, -1]
        times.append(start + width * DENSE)
        states.append(run.y[:-1])
        controls.append(polynomial.polyval(DENSE, terms[:, :, i]))
    # A piece that still holds a jump is too short to matter, but its polynomial overshoots.
    kept = np.repeat(np.diff(knots) * BREACH > MISREAD, len(DENSE))
    kept[-1] = True
    return np.hstack(times)[kept], np.hstack(states)[:, kept], np.hstack(controls)[:, kept], y[-1]


def summary(verdicts):
    """A table of the verdicts, and whether they pass."""
    lines = [f"{'status':<28}{'problems':>9}{'median CPU':>13}{'most CPU':>13}"]
    for status in (*sorted({v.status for v in verdicts}), "all"):
        seconds = [v.seconds for v in verdicts if status in (v.status, "all")]
        lines.append(
            f"{status:<28}{len(seconds):>9}{statistics.median(seconds):>11.1f} s{max(seconds):>11.1f} s"
        )
    faults = Counter(fault for v in verdicts for fault in v.faults)
    rungs = Counter(rung for v in verdicts for rung in v.rungs)
    for title, counts in (("fault", faults), ("rung", rungs)):
        if counts:
            lines += ["", f"{title:<28}{'problems':>9}"]
            lines += [f"{name:<28}{count:>9}" for name, count in counts.most_common()]
    floored = sum(v.floor is not None for v in verdicts)
    answered = floored - faults["no answer"]
    close = answered - faults["short"]
    goals = {
        f"an answer wherever there is a floor: {answered} of {floored}": answered == floored,
        f"{SHARE_CLOSE:.0%} within {CLOSE:.0e} of it: {close} of {floored}": close >= SHARE_CLOSE * floored,
        f"none short by {FAR:.0e}": not faults["far short"],
        f"none over {SLOW} s of CPU": not faults["slow"],
        "every optimal answer passes its check": not faults["optimal but uncertified"],
    }
    lines += ["", *(f"{'pass' if met else 'FAIL'}  {goal}" for goal, met in goals.items())]
    return "\n".join(lines), all(goals.values())
