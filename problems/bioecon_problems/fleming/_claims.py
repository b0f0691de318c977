"""What Fleming and Alexander report of their eight cases, against our solutions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

import bioecon_opt as bo
from bioecon_problems._replication.results import Claim, Verdict
from bioecon_problems.fleming._model import CASES, LAND_FLOOR, PARK_AREA, STOCK_FLOOR

# The long run is read here: after the transition, and before the stocks are sold off for the horizon.
FIRST, LAST = 40, 120


class Cases:
    """The solutions' paths, in animals in the park."""

    def __init__(self, solutions: Mapping[str, bo.Solution]) -> None:
        self.solutions = {name: solutions[name] for name in CASES}
        self.paths = {name: solution.to_frame() for name, solution in self.solutions.items()}

    def stock(self, case: str, species: str | None = None) -> Any:
        return PARK_AREA * self.paths[case][f"x[{species or case}]"]

    def harvest(self, case: str, species: str | None = None) -> Any:
        return PARK_AREA * self.paths[case][f"h[{species or case}]"]

    def land(self, case: str) -> Any:
        return self.paths[case]["L"]

    def all_land_from(self, case: str) -> float:
        """The first period in which all the land is kept; NaN if there is none."""
        land = self.land(case)
        return float(land.index[land > 1 - 1e-6].min())

    def loses_land(self, case: str) -> bool:
        return bool(late(self.land(case)).max() < 1.001 * LAND_FLOOR)

    def keeps_land(self, case: str) -> bool:
        return bool(late(self.land(case)).min() > 0.9)

    def cycle(self, case: str, species: str) -> float:
        """The mean time between harvests after the first period; NaN unless they come in pulses."""
        harvest = self.harvest(case, species).loc[1:LAST]
        times = harvest.index[harvest > 0.01 * self.stock(case, species).loc[1:LAST]]
        gaps = np.diff(times)
        return float(gaps.mean()) if len(gaps) and gaps.min() > 1 else np.nan


def late(path: Any) -> Any:
    return path.loc[FIRST:LAST]


def _swing(path: Any) -> float:
    return float(late(path).std() / late(path).mean())


def _span(path: Any) -> str:
    low, high = (f"{end:,.0f}" for end in (late(path).min(), late(path).max()))
    return low if low == high else f"{low} to {high}"


def _claim(statement: str, ours: str, verdict: Verdict, cause: str = "") -> Claim:
    return Claim(statement, ours, verdict, cause=cause if verdict is Verdict.DIFFERS else "")


def independent(c: Cases) -> Iterator[Claim]:
    both = "elephant + rhino"
    alone, shared = c.stock("elephant"), c.stock(both, "elephant")
    yield _claim(
        "Alone, the elephant is harvested at once and loses its land (Figures 2 and 4).",
        f"{alone[0]:,.0f} elephants fall to {alone[1]:,.0f} in one period. "
        f"Land is at most {late(c.land('elephant')).max():.3f} in the long run.",
        Verdict.of_kind(alone[1] < 0.1 * alone[0] and c.loses_land("elephant")),
    )
    yield _claim(
        "540 elephants remain after that harvest.",
        f"{alone[1]:,.0f} remain, and {_span(alone)} in the long run.",
        Verdict.of_numbers(float(alone[1]), 540, within=5),
        "Equation (15) prices a period's whole harvest at its opening stock, so nothing but a floor stops "
        f"the harvest. The paper states none; ours is {STOCK_FLOOR * PARK_AREA:.0f} animals.",
    )
    cycle = c.cycle(both, "elephant")
    yield _claim(
        "With the rhino, the elephant survives. It is harvested about every 35 periods, and its stock cycles "
        "between 4,500 and 30,400 (Figure 2).",
        f"Harvested every {cycle:.0f} periods, with a stock of {_span(shared)}.",
        Verdict.of_kind(cycle > 10 and late(shared).min() > 0.25 * shared[0]),
    )
    stocks = c.stock("rhino"), c.stock(both, "rhino")
    means = [late(stock).mean() for stock in stocks]
    yield _claim(
        "The elephant's presence changes the rhino's stock little (Figure 3).",
        f"A mean of {means[0]:,.0f} rhinos alone, and {means[1]:,.0f} with elephants.",
        Verdict.of_kind(abs(means[1] / means[0] - 1) < 0.05),
    )
    # A pulse more or less inside the window would swamp so small a difference, so take the whole run.
    harvests = c.harvest("rhino").mean(), c.harvest(both, "rhino").mean()
    yield _claim(
        "With elephants the rhino's stock is steadier, and its mean harvest over the run slightly larger.",
        f"The stock's standard deviation is {_swing(stocks[0]):.1%} of its mean alone and "
        f"{_swing(stocks[1]):.1%} with elephants; the mean harvests are "
        f"{harvests[0]:,.0f} and {harvests[1]:,.0f}.",
        Verdict.of_kind(_swing(stocks[1]) < _swing(stocks[0]) and harvests[1] > harvests[0]),
        "The problem has many local optima, and the paper does not say where its solver started.",
    )
    times = c.all_land_from("rhino"), c.all_land_from(both)
    yield _claim(
        "The rhino earns back all the land, and sooner with the elephant's help (Figure 4).",
        f"Land returns to 1 in period {times[0]:.0f} for the rhino alone, and {times[1]:.0f} for both.",
        Verdict.of_kind(times[1] < times[0] and c.keeps_land("rhino") and c.keeps_land(both)),
    )


def predation(c: Cases) -> Iterator[Claim]:
    both = "wild dog + impala"
    alone, hunted = c.stock("wild dog"), c.stock(both, "wild dog")
    yield _claim(
        "Alone, the wild dog loses its land, while the impala keeps it with or without dogs (Figure 7).",
        "Mean land in the long run: "
        + ", ".join(f"{late(c.land(case)).mean():.3f} for {case}" for case in ("wild dog", "impala", both))
        + ".",
        Verdict.of_kind(c.loses_land("wild dog") and c.keeps_land("impala") and c.keeps_land(both)),
    )
    taken = c.harvest("wild dog")[0]
    yield _claim(
        "Alone, the wild dog is cropped heavily at once, and then held below 20 animals (Figure 5).",
        f"{taken:,.0f} of {alone[0]:,.0f} dogs are cropped at once; {_span(alone)} remain in the long run.",
        Verdict.of_kind(taken > alone[0] / 2 and late(alone).max() < 20),
        "Much the same number remains, but by another route. A harvest costs money and earns none, so "
        f"ours fall to what the least land allowed can carry, {LAND_FLOOR * PARK_AREA:.1f} dogs.",
    )
    yield _claim(
        "With impala, dogs are culled to protect the prey, and stay below half their number (Figure 5).",
        f"{hunted[0]:,.0f} dogs fall to at most {hunted.loc[1:LAST].max():,.0f}.",
        Verdict.of_kind(hunted.loc[1:LAST].max() < hunted[0] / 2 and c.harvest(both, "wild dog").sum() > 0),
    )
    culls = int((late(c.harvest(both, "wild dog")) > 0.01 * late(hunted)).sum())
    yield _claim(
        "That cull is periodic.",
        f"Dogs are culled in {culls} of the {LAST - FIRST + 1} periods from {FIRST} to {LAST}.",
        Verdict.of_kind(c.cycle(both, "wild dog") > 1),
        "Ours are held at the assumed floor. The paper prints neither its floor nor its α.",
    )
    impala, preyed = c.stock("impala"), c.stock(both, "impala")
    yield _claim(
        "Alone, the impala's stock oscillates (Figure 6).",
        f"{_span(impala)} impala, with a standard deviation of {_swing(impala):.1%} of the mean.",
        Verdict.of_kind(_swing(impala) > 0.01),
        "Not known. Our best path rests where the paper's own golden rule, (13), holds.",
    )
    yield _claim(
        "With dogs the impala's stock is large and steady, and lower than without them (Figure 6).",
        f"{_span(preyed)} impala, against {_span(impala)}: the few dogs left take few.",
        Verdict.of_kind(_swing(preyed) < 0.01 and impala[0] < late(preyed).mean() < late(impala).mean()),
    )


def competition(c: Cases) -> Iterator[Claim]:
    both = "impala + kudu"

    def means(paths: Any, species: str) -> tuple[float, float, str]:
        alone, shared = late(paths(species)).mean(), late(paths(both, species)).mean()
        return alone, shared, f"{alone:,.0f} alone and {shared:,.0f} in competition"

    stock, harvest = means(c.stock, "kudu"), means(c.harvest, "kudu")
    yield _claim(
        "Competition lowers the kudu's stock and harvest (Figure 8).",
        f"The mean stock is {stock[2]}; the mean harvest is {harvest[2]}.",
        Verdict.of_kind(stock[1] < stock[0] and harvest[1] < harvest[0]),
    )
    stock, harvest = means(c.stock, "impala"), means(c.harvest, "impala")
    yield _claim(
        "Competition lowers the impala's stock (Figure 9).",
        f"The mean stock is {stock[2]}.",
        Verdict.of_kind(stock[1] < stock[0]),
    )
    yield _claim(
        "Competition raises the impala's mean harvest.",
        f"The mean harvest is {harvest[2]}.",
        Verdict.of_kind(harvest[1] > harvest[0]),
        "Kudu lower the impala's growth at every stock, and our impala alone is already near its largest "
        "yield. The paper's benchmark is its oscillating path.",
    )
    cases = "impala", "kudu", both
    yield _claim(
        "At the lower land price, impala and kudu keep all the land, alone or together.",
        "Least land in the long run: "
        + ", ".join(f"{late(c.land(n)).min():.3f} for {n}" for n in cases)
        + ".",
        Verdict.of_kind(all(late(c.land(case)).min() > 0.999 for case in cases)),
    )
