"""``bioecon switching-point``."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import bioecon_opt as bo
from bioecon_problems.cacho._entries import write_template
from bioecon_problems.cacho._worksheet import worksheet


def _rate(text: str) -> float:
    try:
        return float(text.strip()[:-1]) / 100 if text.strip().endswith("%") else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a number such as 0.05 or 5%.") from None


def _fraction(words: str) -> Any:
    return typer.Option(parser=_rate, metavar="RATE", help=words)


def _amount(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words)


def switching_point(
    table: Annotated[
        Path | None, typer.Argument(help="A CSV or xlsx worksheet. Options replace its entries.")
    ] = None,
    template: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a .csv or .xlsx worksheet to fill in, and stop."),
    ] = None,
    area_at_risk: Annotated[float | None, _amount("HA", "The area that the invader could occupy.")] = None,
    invaded: Annotated[float | None, _amount("HA", "The area invaded now.")] = None,
    growth_rate: Annotated[float | None, _fraction("The specific growth rate a year.")] = None,
    share: Annotated[float | None, _fraction("Or an expert's view: this share is invaded...")] = None,
    years: Annotated[float | None, _amount("N", "...after so many years...")] = None,
    start_area: Annotated[float | None, _amount("HA", "...counted from this area, by default 1 ha.")] = None,
    discount: Annotated[float | None, _fraction("The discount rate a year, such as 0.05 or 5%.")] = None,
    damage: Annotated[
        float | None, _amount("MONEY", "Damage a hectare a year, instead of D1 to D11.")
    ] = None,
    cost: Annotated[
        float | None, _amount("MONEY", "Cost of clearing a hectare, instead of C1 to C6.")
    ] = None,
    treated: Annotated[
        float | None, _amount("HA", "The area treated in a year, to spread C5 and C6.")
    ] = None,
    budget: Annotated[float | None, _amount("MONEY", "The money for clearing.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the results and the pictures to this folder.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help="The table's decimal mark, if it is in doubt.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The table's code page, such as cp1250.")] = None,
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet, if it has several.")] = None,
) -> None:
    """Decide whether to eradicate an invasion, by Cacho's worksheet."""
    numbers: dict[str, Any] = {
        "area_at_risk": area_at_risk,
        "invaded": invaded,
        "growth_rate": growth_rate,
        "share": share,
        "years": years,
        "start_area": start_area,
        "discount": discount,
        "damage": damage,
        "cost": cost,
        "treated": treated,
        "budget": budget,
    }
    asked = table is not None or any(number is not None for number in numbers.values())
    if template is not None:
        if asked or out is not None:
            raise bo.ModelError("--template only writes the example worksheet. Give it by itself.")
        write_template(template)
        print(f"Wrote {template}. Put in your own figures, then run: bioecon switching-point {template}")
        return
    if not asked:
        raise bo.ModelError(
            "Give a worksheet, or its numbers as options (see --help). To start one, run: "
            "bioecon switching-point --template worksheet.csv"
        )
    result = worksheet(table, **numbers, decimal=decimal, encoding=encoding, sheet=sheet)
    print(result)
    if out is not None:
        from matplotlib.figure import Figure

        results, picture = out / "switching-point-results.csv", out / "switching-point.png"
        if table is not None and results.exists() and results.samefile(table):
            raise bo.ModelError(f"The results would replace the worksheet {table}. Choose another folder.")
        out.mkdir(parents=True, exist_ok=True)
        bo.write_table(result.to_frame(), results)
        figure = Figure(figsize=(14, 4.6), layout="constrained")
        result.plot(figure.subplots(1, 3))
        figure.savefig(picture, dpi=150)
        print(f"\nWrote {results} and {picture}.")
