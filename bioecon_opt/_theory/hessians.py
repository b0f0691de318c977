"""Proofs of concavity for sums that no rule settles term by term, from bounds on their Hessians."""

from __future__ import annotations

import math
from collections import ChainMap
from collections.abc import Sequence

import numpy as np

from bioecon_opt._statement.parts import Expr
from bioecon_opt._theory import intervals
from bioecon_opt._theory.curvature import AFFINE, CONCAVE, Curvature, times
from bioecon_opt._theory.intervals import Interval, Ranges

_PIECES = 48  # the most ranges of one variable that a proof may look at


def concave(rules: Curvature, terms: Sequence[tuple[Interval, Expr]]) -> bool:
    """Whether Σ weight·term is proved concave for all weights in their ranges."""
    calculus = rules.calculus
    shapes = [times(rules.shape(term), weight) for weight, term in terms]
    doubtful = [term for (_, term), shape in zip(terms, shapes, strict=True) if not shape & CONCAVE]
    if not doubtful:
        return True
    if not all((len(rules.held(t)) <= 2 or calculus.degree(t) <= 2) and rules.smooth(t) for t in doubtful):
        return False
    cells: dict[tuple[int, int], list[tuple[Interval, Expr, bool]]] = {}
    for (weight, term), shape in zip(terms, shapes, strict=True):
        # A concave term can only help, so one whose bounds would be crude is left out.
        simple = calculus.degree(term) <= 2 or (len(rules.held(term)) == 1 and rules.smooth(term))
        if shape != AFFINE and (simple or not shape & CONCAVE):
            for cell, entry in calculus.hessian(term).items():
                cells.setdefault(cell, []).append((weight, entry, cell[0] == cell[1] and shape == CONCAVE))

    def bound(ranges: Ranges, cell: tuple[int, int]) -> Interval:
        parts = [(intervals.multiply([w, ranges(e)]), known) for w, e, known in cells.get(cell, ())]
        return intervals.add((min(a, 0.0), min(b, 0.0)) if known else (a, b) for (a, b), known in parts)

    crossed = {cell: span for cell in cells if cell[0] != cell[1] and (span := bound(rules, cell)) != (0, 0)}
    coupled = sorted({j for cell in crossed for j in cell})
    if coupled and not _negative({j: bound(rules, (j, j))[1] for j in coupled}, crossed):
        return False
    for j in {j for cell in cells for j in cell}.difference(coupled):
        if bound(rules, (j, j))[1] <= 0:
            continue
        symbol = calculus.variables[j]
        pending = [rules(symbol)]
        for _ in range(_PIECES):
            low, high = pending.pop()
            middle = (low + high) / 2
            if not math.isfinite(middle):
                return False
            piece, point = (
                Ranges(ChainMap({symbol: span}, rules.symbols))  # type: ignore[arg-type]
                for span in ((low, high), (middle, middle))
            )
            if not bound(piece, (j, j))[1] <= 0:
                if not bound(point, (j, j))[1] <= 0:
                    return False
                pending += [(low, middle), (middle, high)]
            if not pending:
                break
        else:
            return False
    return True


def _negative(diagonal: dict[int, float], crossed: dict[tuple[int, int], Interval]) -> bool:
    """Whether every matrix with at most this diagonal and these cross terms is negative semidefinite."""
    if not all(-math.inf < top < 0 for top in diagonal.values()):
        return False
    place = {j: k for k, j in enumerate(diagonal)}
    sizes, entries = np.zeros(len(place)), []
    for (i, j), (low, high) in crossed.items():
        unit = math.sqrt(-diagonal[i]) * math.sqrt(-diagonal[j])
        if not max(-low, high) <= unit * (1 + 1e-13):
            return False
        sizes[[place[i], place[j]]] += max(-low, high) / unit
        entries.append((place[i], place[j], (low + high) / 2 / unit, (high - low) / 2 / unit))
    if sizes.max() <= 1 + 1e-13:  # Gershgorin's discs
        return True
    matrix = -np.eye(len(place))
    for i, j, middle, radius in entries:
        matrix[i, j] = matrix[j, i] = middle
        matrix[[i, j], [i, j]] += radius
    return bool(np.linalg.eigvalsh(matrix)[-1] <= 1e-13)
