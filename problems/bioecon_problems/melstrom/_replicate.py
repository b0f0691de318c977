"""Melstrom's findings and conditions, against our solutions of our own calibration."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

import bioecon_opt as bo
from bioecon_problems._replication.results import (
    ASSUMED,
    Check,
    Claim,
    Equation,
    Parameter,
    Progress,
    Replication,
    Table,
    Verdict,
)
from bioecon_problems.melstrom import _figures
from bioecon_problems.melstrom._conditions import Conditions
from bioecon_problems.melstrom._model import (
    CONTROL_FLOOR,
    eradication,
    fastest_removal,
    perpetual_control,
    problem,
)
from bioecon_problems.melstrom._solves import BREAK_EVEN, SOLVES

_LIMIT = 1e-6
_PATH_LIMIT = 1e-5  # for costates along a path solved to 1e-6

_MODEL = (
    Equation(
        "Objective, (3)",
        r"\max_{0\, \leq\, h\, \leq\, h_{\max}}\ \int_0^\infty e^{-\rho t}\,[\,V(f) - c(p)\,h\,]\,dt",
    ),
    Equation("Stocks, (1) and (2)", r"\dot{f} = g(f) - m(f, p),\qquad \dot{p} = q(p) - n(f, p) - h"),
    Equation("Switching function, (5)", r"\partial H / \partial h = -c(p) - \mu"),
    Equation("Singular arc, (6)", r"\mu = -c(p)"),
    Equation("Foxes' costate, (7)", r"\dot{\lambda} = \rho\lambda - V_f - \lambda\,(g_f - m_f) + \mu\, n_f"),
    Equation("Pigs' costate, (8)", r"\dot{\mu} = \rho\mu + c_p\, h + \lambda\, m_p - \mu\,(q_p - n_p)"),
    Equation(
        "Our forms: growth",
        r"g = r_f\, f\,(1 - f/K_f),\qquad q = r_p\, p\,(1 - p/K_p),\qquad m = a_f\, f p,\qquad n = a_p\, f p",
    ),
    Equation("Our forms: money", r"V = \mathrm{worth} \cdot \ln f,\qquad c = \mathrm{cost}\,/\,(p + 1)"),
)

_ROEMER = "Roemer, Donlan and Courchamp (2002), PNAS 99:791"
_AT_REST = "set so that the unmanaged island rests at the start values"
_ORIGINS = {
    "r_f": ("foxes' growth rate", _ROEMER),
    "K_f": ("foxes' capacity", _ROEMER),
    "r_p": ("pigs' growth rate", _ROEMER),
    "K_p": ("pigs' capacity", _AT_REST),
    "a_f": ("harm of pigs to foxes", _AT_REST),
    "a_p": ("harm of foxes to pigs", ASSUMED),
    "f": ("foxes at the start", f"the 1999 count, in {_ROEMER}"),
    "p": ("pigs at the start", "the number removed in 2005–06"),
    "cost": (
        "cost of removing the last pig, in $",
        "form assumed; integrates to the US$3.9m removal contract",
    ),
    "worth": ("yearly worth of foxes, in $ per unit of ln f", ASSUMED),
    "h_max": ("most pigs removed in a year", ASSUMED),
    "discount": ("discount rate ρ", ASSUMED),
}


def replicate(progress: Progress, solved: Mapping[str, bo.Solution] | None = None) -> Replication:
    """Solve the three policies, and test the paper's conditions along them. `solved` is from `SOLVES`."""
    free, floored = problem(), perpetual_control()
    progress("solving perpetual control")
    control = floored.solve(progress=False)
    progress("solving with eradication allowed")
    best = free.solve(progress=False)
    gone = eradication(best)
    if gone is None:
        raise bo.SolveError("No local optimum that was found leaves no pigs, so there is none to report.")
    idle = free.simulate(math.inf, {"h": 0})
    results: dict[str, Any] = {"do nothing": idle, "perpetual control": control, "eradication": gone}
    compared = bo.compare(results).to_frame()

    progress("testing equations (5) to (8)")
    switches = {label: results[label].arcs("h")[0].end for label in ("perpetual control", "eradication")}
    conditions = {
        "perpetual control": Conditions(floored, control),
        "eradication": Conditions(free, gone, until=switches["eradication"]),
    }
    signs, adjoints = [], []
    for label, tested in conditions.items():
        signs.append(Check(f"{label}: sign of the switching function (5)", tested.sign_rule(), _PATH_LIMIT))
        for number, gap in zip((7, 8), tested.adjoint_rules(), strict=True):
            adjoints.append(Check(f"{label}: adjoint equation ({number})", gap, _PATH_LIMIT))
    singular = Check(
        "perpetual control: μ = −c(p) on the singular arc (6)",
        conditions["perpetual control"].singular_rule(),
        _PATH_LIMIT,
    )
    lowest = control.to_frame()["p"].min()
    progress("comparing the policies where they break even")
    tie = (solved or {}).get(BREAK_EVEN) or SOLVES[BREAK_EVEN]()
    rival = floored.solve({"worth": tie.values["worth"]}, starts=1, progress=False)
    tied = Check("break-even: perpetual control is worth as much", abs(rival.value / tie.value - 1), _LIMIT)
    return Replication(
        title="Melstrom (2014): feral pigs and island foxes",
        citation="R. T. Melstrom, Managing apparent competition between the feral pigs and native foxes of "
        "Santa Cruz Island. Ecological Economics, 2014.",
        caveat="The calibration is ours, not Melstrom's.",
        summary="Feral pigs depress an island's foxes, which are valued for their existence. Pigs can be "
        "removed, at a unit cost that rises as they grow scarce. The text that we had ends at equation (9), "
        "before the paper's functional forms and numbers. So we test its general conditions, and the two "
        "findings of its abstract, on forms and numbers of our own. Perpetual control is the optimum when at "
        f"least {CONTROL_FLOOR} pigs must remain; its lowest point is {lowest:.0f} pigs.",
        model=_MODEL,
        parameters=[Parameter(name, best.values[name], *words) for name, words in _ORIGINS.items()],
        claims=[
            *_findings(control, compared["value"], switches, lowest),
            *_condition_claims(signs, singular, adjoints),
            Claim(
                "The paper's own present values and paths.",
                "None: its forms and numbers lie beyond the text that we had.",
                Verdict.NOT_CHECKABLE,
            ),
        ],
        checks=[*signs, singular, *adjoints, tied, *_other_roads(free, floored, best, results, switches)],
        tables=[
            _policies(compared, switches),
            Table(
                "break-even",
                "The foxes' worth, in dollars a year, above which eradication beats perpetual control.",
                pd.DataFrame(
                    {
                        "break-even worth": tie.values["worth"],
                        "assumed": best.values["worth"],
                        "value": tie.value,
                    },
                    index=[0],
                ),
            ),
            Table("path-do-nothing", "do nothing", idle.to_frame(np.linspace(0, 30, 31)), shown=False),
            *(
                Table(f"path-{label.replace(' ', '-')}", label, tested.along(None), shown=False)
                for label, tested in conditions.items()
            ),
        ],
        figures=[_figures.paths(results, switches), _figures.switching(conditions, switches)],
        certificates={label: results[label].check() for label in conditions},
    )


def _findings(control: Any, values: Any, switches: Mapping[str, float], lowest: float) -> Iterator[Claim]:
    rest = control.steady_state
    yield Claim(
        "Perpetual control first culls the pigs below their long-run level.",
        f"Pigs are removed as fast as possible for {switches['perpetual control']:.6f} years, down to "
        f"{lowest:,.3f}. They then recover to {rest['p']:,.4f}, beside {rest['f']:,.3f} foxes.",
        Verdict.of_kind(lowest < 0.99 * rest["p"]),
        "the least p on the path lies below p at rest",
    )
    yield Claim(
        "Eradication is better than perpetual control, and than doing nothing.",
        "Net benefits: " + "; ".join(f"{label} ${value:,.0f}" for label, value in values.items()) + ".",
        Verdict.of_kind(values.idxmax() == "eradication"),
        "the greatest present value",
    )


def _condition_claims(signs: list[Check], singular: Check, adjoints: list[Check]) -> Iterator[Claim]:
    for statement, words, condition, checks in (
        (
            "Pigs are removed as fast as possible while the switching function (5) is positive.",
            "On both paths it is never of the wrong sign by more than {:.0e} of c(p).",
            "−c(p) − μ ≥ 0 where h = h_max",
            signs,
        ),
        (
            "On the singular arc a pig's shadow price is minus the cost of removing it, equation (6).",
            "Under perpetual control they agree to {:.0e}, relatively.",
            "μ = −c(p)",
            [singular],
        ),
        (
            "The shadow prices follow the adjoint equations (7) and (8).",
            "On both paths, while pigs remain, they match the integrals of these equations to {:.0e}.",
            "λ′ = ρλ − V_f − λ(g_f − m_f) + μ·n_f and μ′ = ρμ + c_p·h + λ·m_p − μ(q_p − n_p)",
            adjoints,
        ),
    ):
        worst = max(np.max([check.residual for check in checks]), np.finfo(float).eps)
        yield Claim(statement, words.format(worst), Verdict.of_fact(all(c.passed for c in checks)), condition)


def _other_roads(
    free: bo.Problem,
    floored: bo.Problem,
    best: Any,
    results: Mapping[str, Any],
    switches: Mapping[str, float],
) -> Iterator[Check]:
    """The same figures by simulation, by algebra and by the other solve."""
    control, run = results["perpetual control"], fastest_removal(free)
    gap = results["eradication"].value / run.value - 1
    yield Check("eradication: value against a simulation of the fastest removal", abs(gap), _LIMIT)
    gap = switches["eradication"] / run.extinctions["p"] - 1
    yield Check("eradication: date against that simulation", abs(gap), _PATH_LIMIT)
    gaps = [max(abs(e[x] / control.steady_state[x] - 1) for x in "fph") for e in floored.steady_states()]
    yield Check("perpetual control: rest point against algebra", min(gaps, default=math.inf), _LIMIT)
    gap = min(abs(s.value / control.value - 1) for s in (best, *best.alternatives))
    yield Check("perpetual control: also a local optimum without its floor", gap, _LIMIT)


def _policies(compared: pd.DataFrame, switches: Mapping[str, float]) -> Table:
    names = {
        "value": "net benefit",
        "loss": "loss against the best",
        "f": "foxes at rest",
        "p": "pigs at rest",
    }
    frame = compared.rename(columns=names).rename_axis("policy")
    frame["years at h_max"] = [switches.get(label, 0.0) for label in frame.index]
    return Table("policies", "The three policies; money is in dollars.", frame)
