"""``where=``: the rows of one country, stock or scenario, and the choices when it is left out."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from typing import Any, TypeAlias

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files import headings
from bioecon_opt._files.cells import Names, as_text, is_data, readings, trimmed
from bioecon_opt._files.tables import Table

Picks: TypeAlias = dict[str, list[str]]
_LISTED = 30  # labels in a message; the World Bank has 266 countries and regions


def checked(where: Any) -> Picks:
    if where is None:
        return {}
    if not isinstance(where, Mapping):
        raise ModelError(f"where must map columns to labels, as in {{'Country': 'Peru'}}, but got {where!r}.")
    picks = {}
    for column, label in where.items():
        labels = label if isinstance(label, Iterable) and not isinstance(label, str) else [label]
        picks[str(column)] = [as_text(float(one)) if isinstance(one, float) else str(one) for one in labels]
        if not picks[str(column)]:
            raise ModelError(f"where gives no label for {column!r}. Give one, or leave the column out.")
    return picks


def pick(table: Table, picks: Picks) -> list[int]:
    """Keep the rows that `picks` asks for, and return the columns that it names."""
    positions = {table.position(column): labels for column, labels in picks.items()}
    among = ""
    for j, labels in positions.items():
        texts = [as_text(cell) for cell in table.column(j)]
        names, wanted = Names(texts), set[str]()
        for label in labels:
            found = names.matches(label) or names.matches(trimmed(label))
            if len(found) > 1:
                raise ModelError(
                    f"{table.grid.source}: {label!r} could be {_listed(found)}. Spell it exactly."
                )
            if not found and (number := readings(label)[0]) is not None:
                found = [
                    text for text in names.all if readings(text.lstrip("'"))[0] == number
                ]  # 4 for the code 004
            if not found:
                close = nearest(label, names.all)
                offer = f"{close} " * close.startswith("Did")
                raise ModelError(
                    f"{table.grid.source} has no row{among} whose {table.names[j]!r} is {label!r}. {offer}"
                    f"That column has {_listed(names.all) or 'no rows'}.{table.encoding_hint(label)}"
                )
            wanted.update(found)
        table.left_out += [row for row, text in zip(table.rows, texts, strict=True) if text not in wanted]
        table.rows = [row for row, text in zip(table.rows, texts, strict=True) if text in wanted]
        among = ", among those picked so far,"
    return list(positions)


def advice(table: Table, keys: Sequence[Hashable], spared: Set[int], picks: Picks) -> str:
    """How to pick among rows that share their `keys`, or "" if only `spared` columns tell them apart."""
    columns = {j: table.column(j) for j in table.names if j not in spared}
    wordy = {j for j, column in columns.items() if not any(map(is_data, column))}
    # Numbers label groups only if they recur.
    usable = [j for j, column in columns.items() if j in wordy or 2 * len(set(column)) <= len(column)]
    groups, choices = list(keys), {}
    for j in sorted(usable, key=lambda j: (j not in wordy, headings.is_code(table.names[j]))):
        finer: list[Hashable] = list(zip(groups, columns[j], strict=True))
        if len(set(finer)) > len(set(groups)):
            groups, choices[table.names[j]] = finer, dict.fromkeys(map(as_text, columns[j]))
    if not choices:
        return ""
    example = {name: next(iter(labels)) for name, labels in (picks | choices).items()}
    listed = " ".join(f"{name!r} has {_listed(labels)}." for name, labels in choices.items())
    return f"Pick one, as in where={example!r} (--where on the command line). {listed}"


def _listed(labels: Iterable[str]) -> str:
    shown = [f"{label!r:.80}" for label in labels]
    return ", ".join(shown[:_LISTED]) + (f" and {len(shown) - _LISTED:,} more" if shown[_LISTED:] else "")
