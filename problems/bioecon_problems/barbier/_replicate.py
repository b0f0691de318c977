"""Barbier's five runs in both forms, his tipping points, and his continuous model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd

from bioecon_problems._replication.results import (
    ASSUMED,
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
from bioecon_problems.barbier import _figures, _theory
from bioecon_problems.barbier._models import DEFAULTS, land_clearing
from bioecon_problems.barbier._published import BASE, RISES, RUNS, Run

_P = {name: value for name, (value, _) in DEFAULTS.items()}
_PERIODS = 600  # the printed form closes in slowly at the two large shocks
_DIGIT = 0.001  # one unit in the last place of the paper's densities
Runs = dict[Run, dict[str, Any]]


def replicate(progress: Progress) -> Replication:
    progress("running the five cases in both forms")
    models = {form: land_clearing(form) for form in ("additive", "printed")}
    runs: Runs = {BASE: {form: m.simulate(_PERIODS) for form, m in models.items()}}
    for run in RUNS[1:]:
        runs[run] = {
            form: m.simulate(_PERIODS, values={"clearing": run.beta, **_end(runs[BASE][form])})
            for form, m in models.items()
        }
    progress("locating the tipping points")
    box = {"x1": (0, 1.1), "x2": (0.4, 1)}
    tipping = {
        name: models["additive"].tipping_points(name, (0, 1.25 * fatal), box)
        for name, (_, fatal) in RISES.items()
    }
    folds = {name: next(p for p in found if p.kind == "fold") for name, found in tipping.items()}
    progress("testing the continuous model")
    theory, theory_checks = _theory.findings()
    claims = [_link(), _printed(runs), *(_outcome(run, runs[run]["additive"]) for run in RUNS)]
    claims += [_timing(run, runs[run]["additive"], folds["price"]["beta"]) for run in RUNS if run.gone]
    claims += [_jumps(runs), *(_tipping(name, fold) for name, fold in folds.items()), *theory]
    progress("drawing")
    return Replication(
        title="Barbier (2007): land clearing and an invader",
        citation="Barbier, E. B. (2007). Land Conversion, Interspecific Competition, and Bioinvasion in a "
        "Tropical Ecosystem.",
        summary="A native plant (x₁) competes with an invader (x₂); nobody optimises. Higher farm prices "
        "or easier access raise land clearing by β, which favours the invader. We run the yearly map as "
        "printed, and in the additive form that gives the paper's numbers. Each shocked run starts from "
        "its own form's base rest point.",
        model=_equations(),
        parameters=_parameters(),
        claims=claims,
        checks=[*_checks(models, runs, folds), *theory_checks],
        tables=_tables(runs, folds),
        figures=_figures.figures(runs, tipping),
        notes=_notes(),
    )


def _end(path: Any) -> dict[str, float]:
    return {name: path.at(name, _PERIODS) for name in ("x1", "x2")}


def _pair(numbers: Any, digits: int = 5) -> str:
    return f"({', '.join(f'{number:.{digits}f}' for number in numbers)})"


def _link() -> Claim:
    base = np.array([_P[name] for name in ("K1", "b1", "b2", "c")])
    slopes = np.array([-_P["gamma1"], _P["gamma2"], -_P["gamma3"], _P["gamma4"]])
    betas = [_P[f"{name}_elasticity"] * rise for name, rises in RISES.items() for rise in rises]
    gap = max(
        float(np.abs(np.append(base + beta * slopes, beta) - [*run.parameters, run.beta]).max())
        for beta, run in zip(betas, RUNS[1:], strict=True)
    )
    return Claim(
        "The rises in prices and access give the β, K₁, b₁, b₂ and c listed in Figures 4 and 5.",
        f"The linear link gives all 20 numbers to within {gap:.4f}.",
        Verdict.of_numbers(gap, 0, _DIGIT),
        condition="β = 1.147 × the price rise, or 8.58 × the access rise",
    )


def _printed(runs: Runs) -> Claim:
    ends = [list(_end(runs[run]["printed"]).values()) for run in RUNS]
    verdict = Verdict.of_numbers(
        [x for end in ends for x in end], [x for run in RUNS for x in run.end], _DIGIT
    )
    return Claim(
        "Equations (11) and (12) give the five published runs.",
        f"As printed, the base case ends at {_pair(ends[0])}, and the native ends no lower than "
        f"{min(end[0] for end in ends):.3f} in any run.",
        verdict,
        cause="The runs appear to use the additive form; see the notes."
        if verdict is Verdict.DIFFERS
        else "",
    )


def _outcome(run: Run, path: Any) -> Claim:
    end = list(_end(path).values())
    outcome = (
        "the invader takes over and the native is lost"
        if run.gone
        else f"the species settle at {_pair(run.end, 3)}"
    )
    return Claim(
        f"{run.label.capitalize()}: {outcome}.",
        f"{_pair(end)} in the additive form.",
        Verdict.of_numbers(end, run.end, _DIGIT),
        condition="a rest point of the map, to one unit in the last digit printed",
    )


def _timing(run: Run, path: Any, fold: float) -> Claim:
    period = path.extinctions.get("x1", math.inf)
    in_time = period <= (run.gone or 0)
    cause = (
        f"Not known. The paper's first period could not be rebuilt, and β = {run.beta} is so near the "
        f"tipping point, {fold:.4f}, that small differences move the date."
    )
    return Claim(
        f"{run.label.capitalize()}: the native is gone by period {run.gone}.",
        f"Gone in period {period:g} in the additive form.",
        Verdict.of_fact(in_time),
        cause="" if in_time else cause,
    )


def _jumps(runs: Runs) -> Claim:
    highest = max(path.at("x2", 1) for run in RUNS if run.jump for path in runs[run].values())
    printed = [run.jump[1] for run in RUNS if run.jump]
    return Claim(
        f"On impact the invader jumps to between {min(printed):.1%} and {max(printed):.1%} of its capacity.",
        f"One step of either map takes it to {highest:.1%} at most.",
        Verdict.NOT_CHECKABLE,
        cause="The paper treats the impact apart from the map, and gives no formula for it.",
    )


def _tipping(name: str, fold: Any) -> Claim:
    survived, fatal = (f"{100 * rise:g}%" for rise in RISES[name])
    return Claim(
        f"The native survives a {survived} rise in {'prices' if name == 'price' else name}, but not one of "
        f"{fatal}.",
        f"In the additive form its rest point vanishes at a rise of {fold.location:.3%}, where β = "
        f"{fold['beta']:.6f}.",
        Verdict.of_fact(RISES[name][0] < fold.location <= RISES[name][1]),
        condition="a fold: r₁K₁/e = b₁K₂",
    )


def _checks(models: dict[str, Any], runs: Runs, folds: dict[str, Any]) -> list[Check]:
    # With the invader at K₂, the native's greatest growth, r₁K₁/e, must cover its loss, b₁K₂.
    peak = _P["r1"] / math.e
    exact = (peak * _P["K1"] - _P["b1"] * _P["K2"]) / (peak * _P["gamma1"] + _P["gamma2"] * _P["K2"])
    distances = [
        models[form].is_equilibrium(_end(path), values={"clearing": run.beta}).distance
        for run, paths in runs.items()
        for form, path in paths.items()
    ]
    return [
        Check("all ten runs end at rest points that root finding confirms", max(distances), 1e-6),
        *(
            Check(f"the tipping point in {name} agrees with its closed form", fold["beta"] / exact - 1, 1e-6)
            for name, fold in folds.items()
        ),
    ]


def _tables(runs: Runs, folds: dict[str, Any]) -> list[Table]:
    rows = [
        [run.label, run.beta, *run.end, *_end(paths["additive"]).values(), *_end(paths["printed"]).values()]
        for run, paths in runs.items()
    ]
    columns = [
        f"{x}, {source}" for source in ("paper", "additive", "as printed") for x in ("native", "invader")
    ]
    paths = pd.concat(
        {
            (run.label, form): path.to_frame(range(_figures.PERIODS + 1))[["x1", "x2"]]
            for run, both in runs.items()
            for form, path in both.items()
        },
        names=["case", "form"],
    )
    tips = [[name, 100 * fold.location, fold["beta"], fold["x1"]] for name, fold in folds.items()]
    return [
        Table("runs", "Where the five runs end.", pd.DataFrame(rows, columns=["case", "β", *columns])),
        Table(
            "tipping-points",
            "The rises beyond which the native is lost, in the additive form.",
            pd.DataFrame(tips, columns=["cause", "rise (%)", "β", "native there"]),
        ),
        Table("paths", "The five runs in both forms.", paths.reset_index(), shown=False),
    ]


def _equations() -> list[Equation]:
    return [
        Equation(
            "continuous (1), (2)",
            r"\dot x_1 = x_1[g(x_1) - h(x_2)],\quad \dot x_2 = x_2[j(x_2) - k(x_1)] + c",
        ),
        Equation("native, as printed (11)", r"\Delta x_1 = r_1 x_1 \ln(K_1/x_1) - b_1 x_1 x_2"),
        Equation("invader, as printed (12)", r"\Delta x_2 = r_2 x_2 \ln(K_2/x_2) - b_2 x_1 x_2 + c"),
        Equation("native, additive", r"\Delta x_1 = r_1 x_1 \ln(K_1/x_1) - b_1 x_2,\quad x_1 \geq 0"),
        Equation(
            "invader, additive", r"\Delta x_2 = r_2 x_2 \ln(K_2/x_2) - b_2 x_1 + c,\quad 0 \leq x_2 \leq K_2"
        ),
        Equation(
            "land clearing",
            r"(K_1, b_1, b_2, c) = \mathrm{base} + \beta\,(-\gamma_1, \gamma_2, -\gamma_3, \gamma_4)",
        ),
    ]


def _parameters() -> list[Parameter]:
    sources = {
        "price_elasticity": "Barbier (2002), as the paper cites it",
        "access_elasticity": "the paper's reading of Cropper, Puri and Griffiths (2001)",
    }
    return [
        *(
            Parameter(name, value, meaning, sources.get(name, PAPER))
            for name, (value, meaning) in DEFAULTS.items()
            if name not in (*RISES, "clearing")
        ),
        Parameter("x1, x2", "0.5, 0.15", "densities at the start of the base case", PAPER),
        Parameter(
            "b1, b2", ", ".join(f"{b:g}" for b in _theory.STRONG.values()), "in Figure 1(b) only", ASSUMED
        ),
        Parameter("g, j", "r(1 − x/K)", "logistic growth, in Figure 2 only", ASSUMED),
        Parameter("β", ", ".join(f"{b:g}" for b in _theory.CLEARINGS), "in Figure 2 only", ASSUMED),
    ]


def _notes() -> list[Note]:
    return [
        Note(
            "The published runs follow a different competition term",
            "In (11) and (12) each species' loss to its rival is multiplied by its own density. The "
            "native's growth rate, r₁ ln(K₁/x₁), then rises without limit as it becomes rare, so it "
            "recovers from any low density. If the losses are b₁x₂ and b₂x₁ alone, with x₁ ≥ 0 and x₂ ≤ "
            "K₂, all three published rest points and both extinctions appear. So the extinctions rest on "
            "that form. The table of runs gives both.",
        ),
        Note(
            "The link to land clearing is linear",
            "The text makes ln K₁ fall with clearing. The figures list K₁ = 1 − γ₁β: 0.8164 at β = 0.2295, "
            f"where the logarithm would give {math.exp(-_P['gamma1'] * 0.2295):.4f}. We follow the figures. "
            "The access elasticity is printed as 0.0858, which is the rise in clearing, as a fraction, for "
            "each 1% of access.",
        ),
        Note(
            "The invader can exceed K₂",
            "Equation (2) requires j(K₂) + c/K₂ = 0, but the j of (12) is zero at K₂. With immigration the "
            "invader therefore settles above K₂ when the native is scarce. The paper's runs end at K₂, and "
            "so does our additive form.",
        ),
    ]
