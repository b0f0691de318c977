"""Bella's rest points and Jacobians, set beside those of his system as printed and with one sign changed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bioecon_problems._replication.results import (
    PAPER,
    Check,
    Claim,
    Equation,
    Note,
    Parameter,
    Progress,
    Replication,
    Table,
    Verdict,
)
from bioecon_problems.bella import _figures
from bioecon_problems.bella._models import DEFAULTS, bees_and_locusts

_FIELD = {"x": (0, 25), "y": (0, 14)}
_SIGNS = {"printed": 1, "minus": -1}
# By δ: the paper's point of coexistence, its kind, and the label and entries of its Jacobian.
_COEXISTENCE = {
    0.25: ((1.42, 3.93), "stable focus", "(A.5)", [[2.65, 0.27], [-33.65, -2.96]]),
    1.0: ((0.88, 2.23), "saddle", "(A.7)", [[2.78, 0.26], [-3.41, -1.93]]),
}
_ALONE, _ALONE_JACOBIAN = 22.16, [[-2.32, 2.35], [0, -7.43e212]]


def replicate(progress: Progress) -> Replication:
    progress("finding the rest points")
    models = {form: bees_and_locusts(form) for form in _SIGNS}
    rests = {
        (form, delta): m.equilibria(_FIELD, values={"delta": delta})
        for form, m in models.items()
        for delta in _COEXISTENCE
    }
    (alone,) = (e for e in rests["printed", 0.25] if e["x"] > 0)
    run = models["printed"].simulate(8)
    claims = [claim for delta in _COEXISTENCE for claim in _coexistence(delta, models["printed"], rests)]
    claims += [_regulation(models["minus"]), *_locusts_alone(alone, run), _jacobians()]
    progress("drawing the phase portraits")
    points = {delta: paper[0] for delta, paper in _COEXISTENCE.items()}
    return Replication(
        title="Bella (2007): bees and locusts",
        citation="Bella, G. (2007). A Bug's Life: Competition Among Species Towards the Environment. "
        "Nota di Lavoro 18.2007, Fondazione Eni Enrico Mattei, Milan.",
        summary="Locusts (x) gain from bees (y) and harm them; nobody optimises. We find every rest point "
        "of the system as printed, and of the system with a minus before its square root, which is the one "
        "that the paper's points of coexistence solve.",
        model=[
            Equation("locusts, as printed (1)", r"\dot x = a x - b x^2 + [x(y + c)]^{\alpha}"),
            Equation("locusts, sign changed", r"\dot x = a x - b x^2 - [x(y + c)]^{\alpha}"),
            Equation("bees (1)", r"\dot y = d\,y\,e^{-\delta y} - \beta\,y\,e^{x^2}"),
        ],
        parameters=[Parameter(name, value, meaning, PAPER) for name, (value, meaning) in DEFAULTS.items()],
        claims=claims,
        checks=_checks(rests, alone, run),
        tables=[_rest_points(rests), _jacobian_table()],
        figures=_figures.figures(models, points, run),
        notes=_notes(),
    )


def _jacobian(x: float, y: float, delta: float, sign: int = 1) -> Any:
    """The paper's (A.1), written out, so that it can be evaluated away from rest."""
    a, b, c, alpha, d, beta, _ = (value for value, _ in DEFAULTS.values())
    gain, harm = sign * alpha * (x * (y + c)) ** alpha, beta * math.exp(x**2)
    return np.array(
        [
            [a - 2 * b * x + gain / x, gain / (y + c)],
            [-2 * x * y * harm, d * (1 - delta * y) * math.exp(-delta * y) - harm],
        ]
    )


def _both(rests: Sequence[Any]) -> list[Any]:
    return [e for e in rests if e["x"] > 0 and e["y"] > 0]


def _gap(ours: Any, theirs: Any) -> float:
    """The largest relative difference between entries."""
    size = np.maximum(np.abs(ours), np.abs(theirs))
    return float((np.abs(np.subtract(ours, theirs)) / np.where(size > 0, size, 1)).max())


def _coexistence(delta: float, printed: Any, rests: dict[tuple[str, float], Any]) -> list[Claim]:
    (x, y), kind, label, _ = _COEXISTENCE[delta]
    tested = printed.is_equilibrium({"x": x, "y": y}, values={"delta": delta}, tolerance=0.01)
    (e,) = _both(rests["minus", delta])
    determinant = np.linalg.det(e.jacobian)
    return [
        Claim(
            f"With δ = {delta:g} the two species coexist at ({x}, {y}).",
            f"As printed, x′ = {tested.rates['x']:.2f} there, and {len(_both(rests['printed', delta]))} rest "
            f"points have both species. With the minus sign there is one, at ({e['x']:.4f}, {e['y']:.4f}).",
            Verdict.of_fact(bool(tested)),
            condition="x′ = y′ = 0",
            cause="" if tested else "The point belongs to the system with a minus before the root.",
        ),
        Claim(
            f"With δ = {delta:g} that point is a {kind}.",
            f"With the minus sign, under which it is at rest, it is a {e.kind}: trace "
            f"{np.trace(e.jacobian):.3f}, determinant {determinant:.3f}.",
            Verdict.of_kind(e.kind == kind),
            condition="stable if tr J < 0 < det J; a saddle if det J < 0",
            cause=""
            if e.kind == kind
            else f"{label} is the Jacobian of the plus sign, at a point not at rest under it.",
        ),
    ]


def _regulation(minus: Any) -> Claim:
    deltas = np.linspace(0.25, 1, 7)
    found = [e for delta in deltas for e in _both(minus.equilibria(_FIELD, values={"delta": delta}))]
    lost = found[0].stable and not found[-1].stable
    return Claim(
        "Raising δ from 0.25 to 1 turns stable coexistence into unstable.",
        f"With the minus sign, at {len(deltas)} values across that range, the point is: "
        f"{', '.join(dict.fromkeys(e.kind for e in found))}.",
        Verdict.of_fact(lost),
        cause="" if lost else "Coexistence is not stable to begin with, under either sign.",
    )


def _locusts_alone(alone: Any, run: Any) -> list[Claim]:
    place = Verdict.of_numbers(alone["x"], _ALONE, 0.01)
    end = run.at("x", run.horizon), run.at("y", run.horizon)
    return [
        Claim(
            f"Without bees, locusts rest at x = {_ALONE}.",
            f"As printed, x = {alone['x']:.6f}.",
            place,
            condition="2x − 0.1x² + √x = 0",
            cause=""
            if place is Verdict.REPRODUCED
            else f"A slip of {_gap(alone['x'], _ALONE):.2%}, with no effect on the argument.",
        ),
        Claim(
            "That point is a stable node: the locusts can drive the bees out.",
            f"As printed, a {alone.kind}, with eigenvalues {alone.eigenvalues[0].real:.3g} and "
            f"{alone.eigenvalues[1].real:.3g}. The path from (1, 4) ends at ({end[0]:.4f}, {end[1]:.4f}).",
            Verdict.of_fact(alone.kind == "stable node"),
        ),
    ]


def _published() -> list[tuple[str, Any, Any]]:
    """Each printed Jacobian, with (A.1) at the printed point."""
    pairs = [(label, J, _jacobian(*point, delta)) for delta, (point, _, label, J) in _COEXISTENCE.items()]
    return [*pairs, ("(A.9)", _ALONE_JACOBIAN, _jacobian(_ALONE, 0, 0.25))]


def _jacobians() -> Claim:
    gap = max(_gap(ours, theirs) for _, theirs, ours in _published())
    return Claim(
        "The Jacobians at the paper's three points are (A.5), (A.7) and (A.9).",
        f"With the printed plus sign, at the points as printed, every entry agrees to {gap:.1%}.",
        Verdict.of_numbers(gap, 0, 0.01),
        condition="(A.1), to 1%, since the points are rounded",
    )


def _checks(rests: dict[tuple[str, float], Any], alone: Any, run: Any) -> list[Check]:
    # With y = 0 and s = √x, x′ = 0 is the cubic 2s − 0.1s³ + 1 = 0.
    root = float(np.roots([-0.1, 0, 2, 1]).real.max() ** 2)
    inside = [(form, delta, e) for (form, delta), found in rests.items() for e in found if e["x"] > 0]
    return [
        Check(
            "every rest point balances its equations",
            max(e.residual for f in rests.values() for e in f),
            1e-9,
        ),
        Check(
            "Jacobians by algebra agree with (A.1) written out",
            max(_gap(e.jacobian, _jacobian(e["x"], e["y"], d, _SIGNS[form])) for form, d, e in inside),
            1e-9,
        ),
        Check("locusts alone: the rest point is the root of a cubic", alone["x"] / root - 1, 1e-9),
        Check("the stiff path from (1, 4) arrives there", run.at("x", run.horizon) / root - 1, 1e-4),
    ]


def _rest_points(rests: dict[tuple[str, float], Any]) -> Table:
    rows = [
        [form, delta, e["x"], e["y"], e.kind, *e.eigenvalues.real]
        for (form, delta), found in rests.items()
        for e in found
    ]
    return Table(
        "rest-points",
        "Every rest point with x ≤ 25 and y ≤ 14. At x = 0 the root has infinite slope, and so one "
        "eigenvalue is infinite.",
        pd.DataFrame(rows, columns=["form", "δ", "locusts", "bees", "kind", "eigenvalue 1", "eigenvalue 2"]),
    )


def _jacobian_table() -> Table:
    rows = [
        [label, source, *np.ravel(J), np.trace(J), np.linalg.det(J)]
        for label, theirs, ours in _published()
        for source, J in (("the paper", np.array(theirs)), ("plus sign, at the paper's point", ours))
    ]
    columns = ["Jacobian", "source", "a11", "a12", "a21", "a22", "trace", "determinant"]
    return Table(
        "jacobians", "The paper's Jacobians, and (A.1) at its points.", pd.DataFrame(rows, columns=columns)
    )


def _notes() -> list[Note]:
    limit = math.sqrt(math.log(DEFAULTS["d"][0] / DEFAULTS["beta"][0]))
    return [
        Note(
            "As printed, the species cannot coexist",
            f"Bees are at rest only where x² = ln(d/β) − δy, so x is below {limit:.3f}. But with the plus "
            "sign, x′ is positive for every x between 0 and a/b = 20. No point with both species meets "
            "both conditions.",
        ),
        Note(
            "The points and the Jacobians come from different signs",
            "The two points of coexistence solve the system with a minus before the root: x to the digits "
            "printed, and y to within 1%. The Jacobians (A.5) and (A.7), and the point with locusts alone, "
            "are those of the plus sign. The stable focus appears to come from this mixture. With the "
            "minus sign throughout, bees hold locusts back, and the point is a saddle whose stable arms "
            "decide which species survives.",
        ),
    ]
