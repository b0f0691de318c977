"""Kinks and jumps in time, separated from the smooth rest of an expression."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy

from bioecon_opt._statement.parts import Array, Expr

_STEPS = (sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling, sympy.KroneckerDelta)
KINKS = (sympy.Abs, sympy.Min, sympy.Max, sympy.Piecewise, sympy.Mod, sympy.frac, *_STEPS)
_SAMPLES = 20_001


def split(expr: Expr, switches: dict[Expr, Expr]) -> Expr:
    """`expr` with each discrete choice replaced by a symbol.

    `switches` gains those symbols, each under the piecewise-constant expression that it stands for, inner
    choices first. While they keep their values, the result is smooth.
    """
    if not expr.has(*KINKS):
        return expr

    def switch(step: Expr) -> Expr:
        return switches.setdefault(step, sympy.Dummy(f"switch{len(switches)}", real=True))

    def holds(condition: Expr) -> Expr:
        for relation in sorted(condition.atoms(sympy.Rel), key=sympy.default_sort_key):
            split(relation.lhs - relation.rhs, switches)
            switch(sympy.Piecewise((1, relation), (0, True), evaluate=False))
        return switch(sympy.Piecewise((1, condition), (0, True), evaluate=False)) > sympy.S.Half

    if isinstance(expr, sympy.Piecewise):
        cases = [(split(a, switches), c if c is sympy.true else holds(c)) for a, c in expr.args]
        return sympy.Piecewise(*cases, evaluate=False)
    args = [split(a, switches) for a in expr.args]
    if isinstance(expr, _STEPS):
        return switch(expr)
    if isinstance(expr, sympy.Abs):
        return switch(sympy.sign(expr.args[0])) * args[0]
    if isinstance(expr, sympy.frac):
        return args[0] - switch(sympy.floor(expr.args[0]))
    if isinstance(expr, sympy.Mod):
        return args[0] - args[1] * switch(sympy.floor(expr.args[0] / expr.args[1]))
    if isinstance(expr, sympy.Min | sympy.Max):
        beats = sympy.Le if isinstance(expr, sympy.Min) else sympy.Ge
        wins = [sympy.And(*(beats(a, b) for b in expr.args[i + 1 :])) for i, a in enumerate(expr.args[:-1])]
        return sympy.Piecewise(*zip(args, [*map(holds, wins), True], strict=True), evaluate=False)
    return expr.func(*args)


def changes(step: Callable[[Array], Array], start: float, end: float, known: Array) -> Array:
    """The times in (start, end) at which a piecewise-constant function changes, by bisection."""
    nudge = 1e-9 * (end - start)
    grid = np.concatenate([np.linspace(start + nudge, end - nudge, _SAMPLES), known - nudge, known + nudge])
    grid = np.sort(grid[(grid > start) & (grid < end)])
    level = np.nan_to_num(step(grid))
    where = np.flatnonzero(level[1:] != level[:-1])
    low, high = grid[where], grid[where + 1]
    for _ in range(60 if where.size else 0):
        middle = (low + high) / 2
        same = np.nan_to_num(step(middle)) == level[where]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return np.array([float(f"{t:.14g}") for t in high])
