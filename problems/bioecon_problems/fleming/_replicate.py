"""Fleming and Alexander's results, against ours."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

import bioecon_opt as bo
from bioecon_problems._replication.results import Check, Claim, Progress, Replication, Table, Verdict
from bioecon_problems.fleming import _claims, _figures, _inputs
from bioecon_problems.fleming._claims import FIRST, LAST, Cases, late
from bioecon_problems.fleming._model import CASES, PERIODS, problem
from bioecon_problems.fleming._rules import Rules
from bioecon_problems.fleming._solves import BREAK_EVEN, CONTINUOUS

_PAIR = CASES["elephant + rhino"]
_LIMIT = 1e-6
_PATH_LIMIT = 1e-5  # for costates along a path solved to 1e-6


def replicate(progress: Progress, solved: Mapping[str, bo.Solution]) -> Replication:
    """The replication, given the solutions that `SOLVES` lists."""
    progress("testing equations (8) to (10)")
    cases, solution = Cases(solved), solved[CONTINUOUS]
    rules, rest = Rules(_PAIR, solution.values), solution.steady_state
    if rest is None:
        raise bo.SolveError("The continuous path for elephant and rhino does not come to rest.")
    x, land = rules.stocks(rest), rest["L"]
    terms = rules.terms(x, land)
    returns = terms["return to land"]
    golden, on_the_way = rules.golden_gap(x, land), rules.land_gap(solution)
    surplus = (returns.sum() - solution.multiplier("L.upper", np.inf)) / rules.rent - 1
    stocks = ", ".join(f"{name} {stock:.7g}" for name, stock in zip(_PAIR, x, strict=True))
    claims = [
        Claim(
            "In the long run each stock obeys a modified golden rule, equations (9) and (10).",
            f"The path rests at {stocks} per km². Marginal growth + stock effect + interdependence = "
            + "; ".join(
                f"{row.iloc[0]:.6f} + {row.iloc[1]:.6f} + {row.iloc[2] + 0:g} = {row['sum']:.6f} ({name})"
                for name, row in terms.iterrows()
            )
            + ".",
            Verdict.of_fact(golden <= _LIMIT),
            f"each sum equals δ = {rules.discount:g}",
        ),
        Claim(
            "Land is kept only as far as all its species together pay its rent, equation (8).",
            f"At rest L = {land:g}, and a km² returns ${returns.sum():,.2f} a year against a rent of "
            f"${rules.rent:,.0f}. While L < 1 on the way there, return and rent agree to {on_the_way:.0e}.",
            Verdict.of_fact(on_the_way <= _PATH_LIMIT and returns.sum() >= rules.rent * (1 - _LIMIT)),
            "Σ λᵢ·∂Fᵢ/∂L = δ·p_L while L < 1, and Σ Rᵢ·∂Fᵢ/∂L ≥ δ·p_L at rest with L = 1",
        ),
        Claim(
            "The elephant cannot pay for the land by itself, and the rhino can.",
            f"The elephant returns ${returns['elephant']:,.2f}, and the rhino ${returns['rhino']:,.2f}.",
            Verdict.of_fact(returns["elephant"] < rules.rent <= returns["rhino"]),
            f"Rᵢ·∂Fᵢ/∂L against δ·p_L = {rules.rent:,.0f}",
        ),
        *_claims.independent(cases),
        *_claims.predation(cases),
        *_claims.competition(cases),
    ]
    kept = solved[BREAK_EVEN]
    checks = [
        Check("continuous: golden rules (9) and (10) at rest", golden, _LIMIT),
        Check("continuous: land rule (8) at rest, with the price of L ≤ 1", abs(surplus), _LIMIT),
        Check("continuous: land rule (8) with costates, while L < 1", on_the_way, _PATH_LIMIT),
        Check("continuous: the rest point is one that algebra finds", _from_algebra(rules, x), _LIMIT),
        *_discrete_checks(cases),
    ]
    tables = [
        Table(
            "golden-rules",
            f"Equations (8) to (10) term by term, where the continuous path rests. Each sum should be δ = "
            f"{rules.discount:g}. Returns to land are in $ per km² a year.",
            terms,
        ),
        *_comparisons(cases),
        _long_runs(cases),
        Table(
            "break-even",
            "The price of land, in $ per km², above which the rhino alone is given up in continuous time.",
            pd.DataFrame(
                {
                    "break-even price": kept.values["p_L"],
                    "the paper's": solution.values["p_L"],
                    "value": kept.value,
                },
                index=[0],
            ),
        ),
        Table("path-continuous", CONTINUOUS, solution.to_frame(), shown=False),
        *(
            Table(f"path-{name.replace(' + ', '-').replace(' ', '-')}", name, path, shown=False)
            for name, path in cases.paths.items()
        ),
    ]
    progress("checking certificates")
    return Replication(
        title="Fleming and Alexander (2002): land and harvest with several species",
        citation="C. M. Fleming and R. R. Alexander, The Economic Implications of a Multiple Species "
        "Approach to Bioeconomic Modelling. AARES 46th Annual Conference, Canberra, February 2002.",
        summary="An owner chooses each species' harvest, and how much land to keep for wildlife. Land costs "
        "its rent and carries all the species at once, so one that cannot pay for it alone may survive "
        f"beside one that can. We solve the paper's eight cases over {PERIODS} periods, and its continuous "
        "model for elephant and rhino. The discrete problems are not concave: each result is the best local "
        f"optimum of a seeded search. For them “the long run” means periods {FIRST} to {LAST}. The paper "
        "omits several inputs, so its numerical results can be reproduced only in kind.",
        model=_inputs.MODEL,
        parameters=list(_inputs.parameters(rules.discount)),
        claims=claims,
        checks=checks,
        tables=tables,
        figures=[*_figures.discrete(cases), _figures.continuous(solution, _PAIR)],
        certificates={name: solved[name].check() for name in (CONTINUOUS, BREAK_EVEN, *CASES)},
        notes=_inputs.notes(returns.sum(), rules.rent),
    )


def _from_algebra(rules: Rules, x: object) -> float:
    """The relative distance from `x` to the nearest saddle of the necessary conditions."""
    saddles = [rules.stocks(e) for e in problem(_PAIR).steady_states() if e.kind == "saddle"]
    return min((float(np.abs(saddle / x - 1).max()) for saddle in saddles), default=np.inf)


def _discrete_checks(cases: Cases) -> list[Check]:
    rules = {name: Rules(CASES[name], s.values) for name, s in cases.solutions.items()}
    checks = [
        Check(f"{name}: path and value recomputed from the equations", rules[name].replay_gap(s), _LIMIT)
        for name, s in cases.solutions.items()
    ]
    for name in ("impala", "kudu"):
        point = cases.paths[name].loc[(FIRST + LAST) // 2]
        gap = rules[name].golden_gap(rules[name].stocks(point), point["L"])
        checks.append(Check(f"{name}: golden rule (13) in period {point.name}", gap, _LIMIT))
    return checks


def _comparisons(cases: Cases) -> list[Table]:
    rows = []
    for both, names in CASES.items():
        if len(names) > 1:
            table = bo.compare({name: cases.solutions[name] for name in (*names, both)}).to_frame()
            first, second, joint = (table.loc[name, "value"] for name in (*names, both))
            rows.append((both, first, second, joint, joint - first - second))
    columns = ["case", "first alone", "second alone", "together", "together less both alone"]
    frame = pd.DataFrame(rows, columns=columns).set_index("case")
    caption = (
        "Single-species against multi-species models: present values in $ per km². Two single-species models "
        "each pay the rent, and ignore what the species do to one another."
    )
    return [Table("single-against-multiple", caption, frame)]


def _long_runs(cases: Cases) -> Table:
    rows = []
    for name, names in CASES.items():
        for species in names:
            stock = late(cases.stock(name, species))
            rows.append(
                {
                    "case": name,
                    "species": species,
                    "least stock": round(stock.min()),
                    "mean stock": round(stock.mean()),
                    "greatest stock": round(stock.max()),
                    "mean harvest": round(late(cases.harvest(name, species)).mean()),
                    "mean land": round(late(cases.land(name)).mean(), 3),
                }
            )
    return Table("long-run", f"Animals in the park in periods {FIRST} to {LAST}.", pd.DataFrame(rows))
