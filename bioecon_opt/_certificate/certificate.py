"""Testing a solution against the maximum principle."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bioecon_opt._certificate import destination, ends, gap, matching, pointwise, tails
from bioecon_opt._certificate.drift import Drift
from bioecon_opt._certificate.maximum import maximum
from bioecon_opt._certificate.rows import Certificate, Finding, Row, largest, ratio
from bioecon_opt._certificate.samples import Samples
from bioecon_opt._certificate.singular import legendre_clebsch
from bioecon_opt._certificate.totals import Totals, laps
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Array, Free, Values
from bioecon_opt._theory import approach
from bioecon_opt._trajectory.optimum import Optimum
from bioecon_opt._trajectory.path import Path

__all__ = ["Certificate", "certify", "failing"]

_TIGHTEST, _LOOSEST = 1e-9, 1e-4
# The gap can be a bound although these rows fail. Slackness is then tested again, for the states alone.
_ON_CONTROLS = (
    "first-order condition",
    "maximum of H",
    "continuity of H",
    "Legendre-Clebsch",
    "complementary slackness",
)


class _Tested(NamedTuple):
    """A path as it was read for the tests."""

    at: Samples
    totals: Totals
    end: ends.End


def certify(model: Model, values: Values, optimum: Optimum) -> Certificate:
    """The certificate of `optimum` as an answer to `model` at `values`."""
    tested, rows = _tested(model, values, optimum)
    if tested is None:
        return Certificate(model.name, rows, cause=optimum.cause)
    at, limit = tested.at, rows[0].limit
    optimal = optimum.cause is None and all(row.passed for row in rows)
    with np.errstate(all="ignore"):
        found = gap.measure(at, limit)
        share = float(ratio(found.total, tested.totals.scale[0] + abs(tested.end.scrap)))
        bounds = found.exhaustive and _bounds_if_concave(tested, rows)
    theorem = _theorem(at, limit) if optimal or bounds else None
    notes = [_gap_note(share, found.total, bounds=bounds and theorem is not None, discrete=model.discrete)]
    if optimal and theorem is None:
        theorem = approach.proof(model, values, at.path)
    if 10 * optimum.tolerance > _LOOSEST * (1 + 1e-9):
        notes.append(
            f"This was solved to a tolerance of {optimum.tolerance:g}, but no limit is above {_LOOSEST:g}."
        )
    return Certificate(model.name, rows, theorem if optimal else None, " ".join(notes), share, optimum.cause)


def failing(optimum: Optimum) -> list[str]:
    """The names of the rows that `optimum` fails as an answer to its own problem."""
    return [row.name for row in _tested(optimum.model, optimum.values, optimum)[1] if not row.passed]


def _tested(model: Model, values: Values, optimum: Optimum) -> tuple[_Tested | None, list[Row]]:
    limit = min(max(10 * optimum.tolerance, _TIGHTEST), _LOOSEST)
    path = matching.matched(model, optimum)
    if not _is_finite(path):
        return None, [Row("path", math.nan, limit, "it holds NaN or infinity")]
    with np.errstate(all="ignore"):
        breaks = np.empty(0) if model.discrete else model.breaks(values, 0, path.end)
        at = Samples(model, values, matching.cut(path, np.concatenate([breaks, laps(model, path)])))
        totals = Totals(at, limit)
        tested = _Tested(at, totals, ends.End(at, totals))
        findings = _findings(tested, optimum, breaks, limit)
        return tested, [Row(name, f.residual, limit, f.note) for name, f in findings]


def _findings(
    tested: _Tested, optimum: Optimum, breaks: Array, limit: float
) -> Iterator[tuple[str, Finding]]:
    at, totals, end = tested
    model, tail, drift = at.model, at.path.tail, Drift(at, limit)
    horizon = ends.horizon(model, math.inf if optimum.model.infinite else at.path.end)
    if horizon.residual:
        yield "horizon", horizon
    if at.visible:
        yield "state equations", largest(pointwise.start(at), drift.states())
    constrained = model.constraints or model.final_constraints
    if constrained:
        yield "feasibility", largest(pointwise.feasibility(at), end.feasibility())
    yield "value", totals.value(optimum.model.sense * optimum.value, end.scrap)
    if at.n:
        yield "adjoint equations", drift.costates()
    if model.u:
        yield "first-order condition", pointwise.stationarity(at)
    if model.u and not model.discrete:
        yield "maximum of H", maximum(at, limit)
        yield "continuity of H", pointwise.continuity(at, breaks)
        if (singular := legendre_clebsch(at)) is not None:
            yield "Legendre-Clebsch", singular
    if constrained:
        slackness = pointwise.slackness(at, own=model is optimum.model and at.values is optimum.values)
        yield "complementary slackness", largest(slackness, end.slackness())
    if model.infinite:
        yield "transversality", tails.vanishing(at, totals)
    elif at.n:
        yield "transversality", end.transversality()
    if isinstance(model.horizon, Free) and not model.discrete:
        yield "final time", end.stopping(model.horizon)
    if tail is not None and tail.period:
        yield "cycle", tails.cycle(at, tail)
    elif tail is not None:
        yield "golden rule", tails.golden_rule(at)
        yield "arrival", tails.arrival(at)
    elif at.path.destination is not None:
        there = destination.reached(at)
        yield "golden rule", destination.golden_rule(there)
        yield "approach", destination.approach(there)


def _is_finite(path: Path) -> bool:
    # In discrete time nothing is chosen at an interval's far end.
    parts = [
        terms[:, :, 0] if path.discrete and key in ("u", "multiplier") else terms
        for key, terms in path.series.items()
    ]
    parts += [
        path.knots,
        path.atoms,
        path.final_multipliers,
        *(path.tail.limits if path.tail else path.destination or {}).values(),
    ]
    return all(np.isfinite(part).all() for part in parts)


def _bounds_if_concave(tested: _Tested, rows: list[Row]) -> bool:
    """Whether all else holds that makes the gap a bound on the shortfall in value."""
    at, limit = tested.at, rows[0].limit
    if not all(row.passed or row.name in _ON_CONTROLS for row in rows) or not gap.separable(at.model):
        return False
    slackness = largest(pointwise.slackness(at, own=False, among=at.pure[:, None]), tested.end.slackness())
    return slackness.residual <= limit and gap.closes(at, _signs(*_costates(at, limit)))


def _gap_note(share: float, total: float, *, bounds: bool, discrete: bool) -> str:
    if math.isnan(share):
        return "The gap is undefined, as H is somewhere on the path."
    if math.isinf(total):
        note = "The gap is infinite, so it says nothing of the shortfall in value."
    else:
        note = f"The gap is {share:.1e} of the money at stake, or {total:.3g}. "
        if bounds:
            return note + "By concavity it bounds the shortfall in value."
        note += "It is only a first-order estimate of the shortfall in value."
    return note + " In discrete time even the best path need not maximise H." * discrete


def _costates(at: Samples, limit: float) -> tuple[Array, Array]:
    """The costates at all samples and at the end, and the error allowed in them."""
    sizes = np.hstack([at.costate_size, at.sizes.costate[:, -1:]])
    return np.hstack([at.costate, at.final("costate")]), limit * sizes


def _signs(costates: Array, noise: Array) -> list[int | None]:
    """The sign that each costate keeps: 0 if it is always zero, None if it changes."""
    pairs = zip(costates > noise, costates < -noise, strict=True)
    return [None if up.any() and down.any() else int(up.any()) - int(down.any()) for up, down in pairs]


def _theorem(at: Samples, limit: float) -> str | None:
    """The sufficiency theorem that holds, given the signs and ranges that the costates keep."""
    from bioecon_opt._theory.concavity import sufficiency

    costates, noise = _costates(at, limit)
    ranges = None
    if not at.model.infinite or (at.path.tail is not None and at.visible == at.n):
        margin = noise + 0.01 * np.ptp(costates, axis=1, keepdims=True)  # for peaks between the samples
        ranges = np.column_stack([(costates - margin).min(axis=1), (costates + margin).max(axis=1)]).tolist()
    return sufficiency(at.model, at.values, _signs(costates, noise), ranges)
