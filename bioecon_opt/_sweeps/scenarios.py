"""Grids, tables and random draws, as one table of inputs."""

from __future__ import annotations

import hashlib
import itertools
import math
import os
from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bioecon_opt._errors import ModelError, nearest
from bioecon_opt._files.disk import FileName
from bioecon_opt._files.reading import read_table
from bioecon_opt._problem import Problem
from bioecon_opt._spelling import verbatim
from bioecon_opt._statement.inputs import quietly, warn
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Parameter, State
from bioecon_opt._statement.symbols import Family, find
from bioecon_opt._statement.validation import overrides

MAX_SCENARIOS = 1_000_000

# A scenario's numbers under their full names, sorted by name.
Key: TypeAlias = tuple[tuple[str, float], ...]


def whole(value: Any, what: str, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ModelError(f"{what} must be a whole number, {least} or more, but got {value!r}.")
    return int(value)


def require_within_limit(count: int) -> None:
    if count > MAX_SCENARIOS:
        raise ModelError(
            f"The sweep has {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}. Use fewer values for "
            "each name, or random draws, or split it."
        )


def read(problem: Problem, path: FileName, labels: Sequence[str], **options: Any) -> pd.DataFrame:
    try:
        return read_table(path, problem, text=labels, **options)
    except ModelError as error:
        if " is unknown." not in str(error):
            raise
        raise ModelError(
            f"{error} If it only describes the rows, name it in labels= (--label on the command line)."
        ) from None


def table(
    problem: Problem, scenarios: Any, values: Any, labels: Sequence[str], draws: Any, seed: Any
) -> pd.DataFrame:
    """One row for each scenario, and one column for each name, spelt as the problem spells it."""
    model = problem._model
    if isinstance(scenarios, str | os.PathLike):
        scenarios = read(problem, scenarios, labels)
    elif isinstance(scenarios, pd.Series) and scenarios.name is not None:
        scenarios = scenarios.to_frame()
    elif isinstance(scenarios, list | tuple) and all(isinstance(row, Mapping) for row in scenarios):
        scenarios = pd.DataFrame(list(scenarios))
    if isinstance(scenarios, Mapping):
        names = _names(model, scenarios, labels)
        frame = _grid(dict(zip(names, scenarios.values(), strict=True)), draws, seed)
    elif not isinstance(scenarios, pd.DataFrame):
        raise ModelError(
            "scenarios must be a mapping such as {'r': [0.1, 0.2]}, a DataFrame or a file's name, but got "
            f"{scenarios!r:.80}."
        )
    elif draws is not None:
        raise ModelError("draws= goes with a mapping from names to scipy.stats laws, not with a table.")
    else:
        require_within_limit(len(scenarios))
        frame = scenarios.set_axis(_names(model, scenarios.columns, labels), axis=1).copy()
    if frame.empty:
        raise ModelError("There are no scenarios. Give at least one name with at least one value.")
    for label in labels:
        if label not in frame.columns:
            raise ModelError(f"The scenarios have no column {label!r}. {nearest(label, frame.columns)}")
    swept = _members(model, frame.columns.difference(labels))
    for name, value in overrides(model, values).items():
        if name in swept:
            raise ModelError(f"{name!r} is both swept and given a fixed value. Keep one.")
        frame[name] = value
    return frame


def _members(model: Model, names: Iterable[str]) -> set[str]:
    families = model.draft.families
    return {m for n in names for m in ([s.name for s in families[n].values()] if n in families else [n])}


def _names(model: Model, given: Iterable[Any], labels: Sequence[str]) -> list[str]:
    draft = model.draft
    known = {name: name for name in (*draft.items, *draft.families, "discount")}
    names: list[str] = []
    for key in given:
        if isinstance(key, str) and key in labels:
            if key in known:
                raise ModelError(f"The label {key!r} is also a name in the problem. Rename the column.")
            name = key
        else:
            name = find(key._name if isinstance(key, Family) else key, known, "parameter or state")
            item = draft.items.get(min(_members(model, [name])), draft.discount)
            if not isinstance(item, Parameter | State):
                raise ModelError(
                    f"{name!r} is a {type(item).__name__.lower()}. A sweep can vary only parameters, "
                    "'discount' and the initial values of states."
                )
        if name in names:
            raise ModelError(f"The scenarios give {name!r} twice. Keep one.")
        names.append(name)
    return names


def _grid(given: dict[str, Any], draws: Any, seed: Any) -> pd.DataFrame:
    """Every combination of the lists, the last running fastest, and at each the same random draws."""
    laws = {name: law for name, law in given.items() if hasattr(law, "ppf") or hasattr(law, "icdf")}
    if laws and draws is None:
        raise ModelError(f"{next(iter(laws))!r} has a random law, so say how many scenarios: draws=1000.")
    if draws is not None and not laws:
        raise ModelError("draws= needs a law to draw from, as in {'r': scipy.stats.uniform(0.05, 0.1)}.")
    axes = {name: _axis(name, entry) for name, entry in given.items() if name not in laws}
    shape = [*map(len, axes.values()), whole(draws, "draws") if laws else 1]
    require_within_limit(math.prod(shape))
    *picks, drawn = np.unravel_index(np.arange(math.prod(shape)), shape)
    columns = {
        name: pd.Series(list(axis)).iloc[pick].to_numpy()
        for (name, axis), pick in zip(axes.items(), picks, strict=True)
    }
    columns |= {name: _sample(name, law, shape[-1], seed)[drawn] for name, law in laws.items()}
    return pd.DataFrame({name: columns[name] for name in given})


def _axis(name: str, entry: Any) -> Any:
    if isinstance(entry, np.ndarray) and entry.ndim == 0:
        return [entry.item()]
    if isinstance(entry, str | bytes | Mapping) or not isinstance(entry, Iterable):
        return [entry]
    if isinstance(entry, range):  # whose length may be too great for len()
        require_within_limit(-((entry.start - entry.stop) // entry.step))
    if isinstance(entry, Set):
        entry = pd.Series(list(entry)).sort_values(key=lambda s: pd.to_numeric(s, errors="coerce"))
    axis = entry if isinstance(entry, Sized) else list(itertools.islice(entry, MAX_SCENARIOS + 1))
    if not len(axis):
        raise ModelError(f"{name!r} has no values, so there are no scenarios. Give at least one.")
    return axis


def _sample(name: str, law: Any, count: int, seed: Any) -> Any:
    """Draws from a stream of the name's own, so that neither more draws nor more names change them."""
    stream = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
    chances = np.random.default_rng([whole(seed, "seed", 0), stream]).random(count)
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    try:
        with np.errstate(all="ignore"):
            valid = np.ndim(middle := inverse(0.5)) == 0 and np.isfinite(middle)
    except TypeError:
        valid = False
    if not valid or (callable(law) and hasattr(law, "freeze")):
        raise ModelError(
            f"The law of {name!r} needs valid parameters, one number each and a positive scale, as in "
            "scipy.stats.norm(0.05, 0.01)."
        )
    return np.asarray(inverse(chances), dtype=float)


def keys(model: Model, frame: pd.DataFrame) -> list[Key | str]:
    """For each row its numbers, or else what is wrong with them."""
    # A member's own column overrides its family's.
    names = sorted(frame.columns, key=lambda name: name not in model.draft.families)
    columns = [frame[name].tolist() for name in names]
    found: list[Key | str] = []
    with quietly() as doubts:
        for i in range(len(frame)):
            try:
                given = overrides(model, {n: column[i] for n, column in zip(names, columns, strict=True)})
                found.append(tuple(sorted(given.items())))
            except (ModelError, OverflowError) as error:
                found.append(verbatim(error))
            del doubts[1:]
    if doubts:
        warn(doubts[0])
    return found


def tour(scenarios: Sequence[Key]) -> list[Key]:
    """The scenarios in an order that winds back and forth, so that each is close to the one before."""
    if len(scenarios) < 3:
        return list(scenarios)
    names = sorted({name for key in scenarios for name, _ in key})
    numbers = np.array([[given.get(name, np.nan) for name in names] for given in map(dict, scenarios)])
    ranks = [np.unique(column, return_inverse=True)[1] for column in numbers.T]
    ranks = sorted((rank for rank in ranks if rank.any()), key=np.max)
    place = np.zeros(len(scenarios), dtype=np.int64)
    for k, rank in enumerate(ranks):
        # Values that all differ, as draws do, are cut into bands, to leave room for the later names.
        bands = math.ceil((len(scenarios) / (place.max() + 1)) ** (1 / (len(ranks) - k)))
        if k < len(ranks) - 1 and rank.max() >= 2 * bands:
            rank = rank * bands // (rank.max() + 1)
        size = rank.max() + 1
        place = np.unique(place * size + np.where(place % 2, size - 1 - rank, rank), return_inverse=True)[1]
    return [scenarios[i] for i in np.argsort(place, kind="stable")]
