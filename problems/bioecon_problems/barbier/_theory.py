"""The claims about the continuous model (1), (2), for which the paper gives no numbers."""

from __future__ import annotations

from typing import Any

import numpy as np

from bioecon_problems._replication.results import Check, Claim, Verdict
from bioecon_problems.barbier._models import DEFAULTS, competition
from bioecon_problems.barbier._stability import stability_test

BOX = {"x1": (0, 1.2), "x2": (0, 1.6)}
# The paper says that these cases can occur, so each needs one example. Here both b are 3.5 times their r.
STRONG = {"b1": 3.85, "b2": 5.25}
CLEARINGS = (0.0, 0.25, 0.65)


def logistic(x: Any, r: Any, K: Any) -> Any:
    return r * (1 - x / K)


def interior(rests: Any) -> list[Any]:
    return [e for e in rests if e["x1"] > 0]


def findings() -> tuple[list[Claim], list[Check]]:
    m = competition()
    single, several = (interior(m.equilibria(BOX, values=values)) for values in ({}, STRONG))
    points = [*single, *several]
    tests = [stability_test(e) for e in points]
    agree = sum(e.stable == test.crosses_from_above for e, test in zip(points, tests, strict=True))
    falling = all(max(test.native_slope, test.invader_slope) < 0 for test in tests)
    cleared = competition(growth=logistic)
    ends = [next(e for e in cleared.equilibria(BOX, values={"clearing": b}) if e.stable) for b in CLEARINGS]
    native, invader = (np.array([e[name] for e in ends]) for name in ("x1", "x2"))
    claims = [
        Claim(
            "Both isoclines slope down, and an interior rest point is stable just when the native's "
            "crosses the invader's from above.",
            f"The slopes and the eigenvalues agree at {agree} of {len(points)} rest points.",
            Verdict.of_fact(falling and agree == len(points)),
            condition="(A1), (A2): tr J < 0 and g′(j′ − c/x₂²) > h′k′",
        ),
        Claim(
            "There may be one stable interior rest point, or three, of which the middle one is unstable "
            "(Figure 1).",
            f"Base case: {_kinds(single)}. With b₁ = {STRONG['b1']:g} and b₂ = {STRONG['b2']:g}: "
            f"{_kinds(several)}.",
            Verdict.of_kind([e.stable for e in points] == [True, True, False, True]),
        ),
        Claim(
            "Land conversion lowers the native and raises the invader, and enough of it removes the native "
            "(Figure 2).",
            "With logistic growth, "
            + "; ".join(
                f"β = {b:g}: ({e['x1']:.3f}, {e['x2']:.3f})" for b, e in zip(CLEARINGS, ends, strict=True)
            )
            + ".",
            Verdict.of_kind(bool(all(np.diff(native) < 0) and all(np.diff(invader) > 0) and native[-1] == 0)),
        ),
    ]
    gap = max(_from_appendix(e, values) for found, values in ((single, {}), (several, STRONG)) for e in found)
    return claims, [Check("Jacobians by algebra agree with (A2) written out", gap, 1e-9)]


def _kinds(rests: list[Any]) -> str:
    return ", ".join(e.kind for e in rests)


def _from_appendix(e: Any, values: dict[str, float]) -> float:
    p = {name: value for name, (value, _) in DEFAULTS.items()} | values
    x1, x2 = e["x1"], e["x2"]
    written = np.array([[-p["r1"], -x1 * p["b1"]], [-x2 * p["b2"], -p["r2"] - p["c"] / x2]])
    return float(np.abs(e.jacobian / written - 1).max())
