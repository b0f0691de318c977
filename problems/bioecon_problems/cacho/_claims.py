"""What the manual says, against what the solved model shows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bioecon_problems._replication.results import Claim, Note, Verdict
from bioecon_problems.cacho._economics import Economy, continuous_path, expert_growth_rate, yearly_path

SHARE, YEARS = 0.4, 20


def claims(e: Economy, solved: dict[str, Any], tie: float, holding: Any, moved: Any) -> list[Claim]:
    return [*_policy(e, solved), *_formulas(e, tie, holding), *_growth(e), _noise(moved)]


def _claim(statement: str, ours: str, holds: bool, condition: str, cause: str) -> Claim:
    return Claim(statement, ours, Verdict.of_fact(holds), condition, "" if holds else cause)


def _policy(e: Economy, solved: dict[str, Any]) -> list[Claim]:
    small, large, years = solved["small"], solved["large"], np.arange(60)
    corners = small.at("x", years).max() <= 1e-6 * e.K and large.at("u", years).max() <= 1e-6 * e.K
    cleared, left = small.costate("y", 0), large.costate("y", years)
    return [
        Claim(
            "Control is bang-bang: a small invasion is removed, and a large one is left to spread.",
            f"From {small.at('y', 0):,.0f} ha, {small.at('u', 0):,.0f} ha are cleared at once, at a cost of "
            f"${small.value:,.0f}. From {large.at('y', 0):,.0f} ha, {large.at('u', years).sum():,.0f} ha "
            f"are cleared, and the damage is ${large.value:,.0f}.",
            Verdict.of_kind(bool(corners)),
            condition="u = y or u = 0",
        ),
        Claim(
            "Where the invader is removed, the shadow cost of a hectare is the cost of clearing it.",
            f"λ = {cleared:,.3f} against β_C = {e.beta_C:,.0f}.",
            Verdict.of_numbers(cleared / e.beta_C, 1, 1e-6),
            condition="(9): λ = β_C",
        ),
        _claim(
            "Equation (9) holds at all times.",
            f"On the large invasion λ falls from {left[0]:,.1f} to {left[-1]:,.1f}.",
            bool(np.allclose(left, e.beta_C, rtol=1e-6)),
            "(9): λ = β_C",
            "With u at its lower bound the condition is an inequality, λ ≤ β_C.",
        ),
    ]


def _formulas(e: Economy, tie: float, holding: Any) -> list[Claim]:
    benefit, cost = e.marginal_benefit(e.equation_13), e.discount * e.beta_C
    return [
        _claim(
            "The first-order conditions reduce to (12).",
            f"They give x = {holding['x']:,.3f} ha, and (12) gives {e.equation_12:,.3f} ha.",
            math.isclose(holding["x"], e.equation_12, rel_tol=1e-6),
            "(1 + δ)β_D + β_C·r(1 − 2x/K) = δβ_C",
            "A small matter of timing: (12) discounts the damage by one year more than the objective (1) "
            "does.",
        ),
        _claim(
            "Equation (13) is the solution of (12).",
            f"(13) gives {e.equation_13:,.3f} ha, where MB = {benefit:,.0f} and MC = {cost:,.0f}.",
            math.isclose(benefit, cost, rel_tol=1e-6),
            "x = K(β_D + (r − δ)β_C)/(2rβ_C)",
            "(13) has δ where (12) gives r − δ.",
        ),
        _claim(
            "Eradication stops being optimal where MB = MC.",
            f"The two solved policies tie at {tie:,.3f} ha; MB = MC at {e.equation_12:,.3f} ha.",
            math.isclose(tie, e.equation_12, rel_tol=1e-3),
            "equal total cost",
            "The choice is between two corners, so it turns on total costs, not marginal ones.",
        ),
    ]


def _growth(e: Economy) -> list[Claim]:
    smooth, yearly = float(continuous_path(e.r, 1 / e.K, YEARS)), yearly_path(e.r, 1 / e.K, YEARS)[-1]
    fitted = expert_growth_rate(SHARE, YEARS, e.K, curve="continuous")
    return [
        Claim(
            "From one hectare, r = 0.42 invades 40% of the area at risk in 20 years.",
            f"The continuous logistic curve reaches {smooth:.1%}; exactly 40% needs r = {fitted:.4f}.",
            Verdict.of_numbers(fitted, e.r, 0.005),
            condition="x′ = r·x(1 − x/K), with r to two decimals",
        ),
        _claim(
            "The same holds for the yearly equation (7), on which the costs rest.",
            f"It reaches {yearly:.1%}; 40% needs r = "
            f"{(needed := expert_growth_rate(SHARE, YEARS, e.K)):.5f}.",
            abs(needed - e.r) <= 0.005,
            "x⁺ = x + r·x(1 − x/K)",
            "Yearly steps compound more slowly than the continuous curve.",
        ),
    ]


def _noise(moved: Any) -> Claim:
    change = moved.iloc[-1] / moved.iloc[0] - 1
    return Claim(
        "The shock can be set to 1 in order to solve the problem.",
        f"As its variance goes from 0 to {moved.index[-1]:g}, the switching point moves from "
        f"{moved.iloc[0]:,.1f} to {moved.iloc[-1]:,.1f} ha ({change:+.1%}).",
        Verdict.of_kind(bool(abs(change) < 0.05)),
        condition="the expectation in (1), by dynamic programming; we count under 5% as small",
    )


def notes(e: Economy, tie: float, cases: dict[str, Economy]) -> list[Note]:
    at = e.equation_12
    loss = e.beta_C * at - float(e.cost_of_leaving(at))
    label, other = next(
        (label, case) for label, case in cases.items() if case.indifference() > case.equation_12
    )
    return [
        Note(
            "Equation (13) does not follow from (12)",
            f"Solved for x, (12) gives K(β_D + (r − δ)β_C)/(2rβ_C), or {at:,.1f} ha here. As printed, (13) "
            f"gives {e.equation_13:,.1f} ha. They agree only if r = 2δ. The manual's text and figure "
            "describe (12).",
        ),
        Note(
            "MB = MC is not where the two policies tie",
            "The manual rightly notes that the problem has no interior minimum. Its first-order condition "
            f"therefore marks a size that is not worth holding, while the policies tie at {tie:,.1f} ha. "
            f"Eradicating at {at:,.1f} ha would cost ${loss:,.0f} more than leaving the invasion. The gap "
            f"can have either sign: with {label}, the tie is at {other.indifference():,.1f} ha and MB = MC "
            f"at {other.equation_12:,.1f} ha.",
        ),
        Note(
            "Two readings of the print",
            "Equation (2) adds the shock ρ, but (7) follows from ρ = 1 only if it multiplies the year's "
            "spread, so we multiply. Equation (10) has δλ where (12) needs (1 + δ)λ; we follow (12).",
        ),
    ]
