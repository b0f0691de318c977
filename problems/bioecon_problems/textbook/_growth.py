"""Saving and growth."""

from __future__ import annotations

import bioecon_opt as bo


def ramsey(
    *,
    A: float = 1,
    alpha: float = 0.3,
    depreciation: float = 0.05,
    sigma: float = 0.3,
    discount: float = 0.04,
    k0: float = 0.5,
) -> bo.Problem:
    """Ramsey's growth model: how much to consume and how much to save.

    Maximise ∫₀^∞ e^(−δt) c^(1−σ)/(1 − σ) dt subject to k′ = A·k^α − depreciation·k − c and k(0) = `k0`.
    With ``sigma=1`` utility is ln c, and σ is no parameter. When σ = α, as by default, consumption is the
    share (δ + depreciation)/α − depreciation of capital.

    Source: Ramsey (1928), "A mathematical theory of saving", Economic Journal 38, with discounting as in
    Cass (1965), Review of Economic Studies 32.
    """
    m = bo.Problem("Ramsey growth", discount=discount)
    A = m.parameter("A", A, description="productivity")
    alpha = m.parameter("alpha", alpha, description="capital's share of output")
    wear = m.parameter("depreciation", depreciation, unit="1/year", description="rate of depreciation")
    k = m.state("k", k0, lower=0, unit="goods", description="capital")
    c = m.control("c", lower=0, unit="goods/year", description="consumption")
    m.rate(k, m.output("output", A * k**alpha) - wear * k - c)
    if sigma == 1:
        m.maximize(bo.log(c))
    else:
        sigma = m.parameter("sigma", sigma, description="elasticity of marginal utility")
        m.maximize(c ** (1 - sigma) / (1 - sigma))
    return m


def brock_mirman(*, A: float = 1, alpha: float = 0.36, discount: float = 0.04, k0: float = 0.1) -> bo.Problem:
    """Brock and Mirman's growth model in discrete time, with logarithmic utility and full depreciation.

    Maximise Σ₀^∞ (1 + δ)^(−t) ln c subject to k⁺ = A·k^α − c and k₀ = `k0`. The planner saves the share
    α/(1 + δ) of output.

    Source: Brock and Mirman (1972), "Optimal economic growth and uncertainty: the discounted case",
    Journal of Economic Theory 4. This is the case without shocks.
    """
    m = bo.Problem("Brock–Mirman growth", time="discrete", discount=discount)
    A = m.parameter("A", A, description="productivity")
    alpha = m.parameter("alpha", alpha, description="capital's share of output")
    k = m.state("k", k0, lower=0, unit="goods", description="capital")
    c = m.control("c", lower=0, unit="goods", description="consumption")
    m.next(k, m.output("output", A * k**alpha) - c)
    m.maximize(bo.log(c))
    return m
