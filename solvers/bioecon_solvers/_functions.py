"""Assemble the kernels into the scaled objective, rows and derivatives of a whole model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from ._arrays import Floats, Ints, Scaled
from ._shapes import Kernel, kernel, masked
from ._translate import Translation


class Call:
    """A CasADi function bound to NumPy arrays, so that calling it converts and copies nothing."""

    def __init__(self, function: Any, arguments: dict[str, Floats]) -> None:
        self._held, self._points = (function, arguments), 0
        self._buffer, self.run = function.buffer()
        self.results = {name: np.zeros(function.nnz_out(name)) for name in function.name_out()}
        for name, array in arguments.items():
            self._buffer.set_arg(function.index_in(name), memoryview(array.data))
        for position, array in enumerate(self.results.values()):
            self._buffer.set_res(position, memoryview(array.data))

    def outcome(self) -> tuple[str, int, int, int]:
        """A solver's return status, and its counts of iterations, regularised steps and trial points."""
        stats = self._buffer.stats()
        # CasADi counts these over all of a solver's runs.
        before, self._points = self._points, stats.get("n_call_nlp_g", 0)
        # The count is left over from the last solve if this one ended before its first iteration.
        if (steps := stats.get("iterations")) is None:
            return stats["return_status"], 0, 0, 0
        regularised = int(np.count_nonzero(steps["regularization_size"]))
        return stats["return_status"], stats["iter_count"], regularised, self._points - before


@dataclass
class _Batch:
    """Terms of one shape: the row of each, and where its leaves lie in the pool (one line a term)."""

    kernel: Kernel
    rows: Ints
    leaves: Ints
    arguments: Any = None  # the leaves themselves, with a column for each term

    def apply(self, function: Any, *more: Any) -> Any:
        """A function of the kernel at every term, with a column for each."""
        return function.map(len(self.rows)).call([self.arguments, *more])[0]


def _join(arrays: list[Ints]) -> Ints:
    return np.concatenate([np.zeros(0, np.intp), *(array.ravel() for array in arrays)])


def _pattern(height: int, width: int, rows: Ints, columns: Ints) -> tuple[Any, Ints, Ints, Ints]:
    """The sparsity holding these entries, its own rows and columns, and each entry's place in it."""
    keys, places = np.unique(columns * height + rows, return_inverse=True)
    columns, rows = np.divmod(keys, max(height, 1))
    starts = np.searchsorted(columns, np.arange(width + 1))
    return ca.Sparsity(height, width, starts.tolist(), rows.tolist()), rows, columns, places


def _vector(values: Floats) -> Any:
    return ca.DM(values.tolist()) if len(values) else ca.DM(0, 1)


def _add(start: Floats, pieces: list[Any], places: Ints) -> Any:
    """`start`, with each entry of the pieces added at its place."""
    total = ca.MX(_vector(start))
    if not len(places):
        return total
    scatter = ca.Sparsity(len(start), len(places), list(range(len(places) + 1)), places.tolist())
    return ca.mac(ca.MX(ca.DM(scatter, 1.0)), ca.veccat(*pieces), total)


def _batches(
    translation: Translation, poll: Callable[[], object]
) -> tuple[list[_Batch], list[_Batch], Floats]:
    """The batches of rows and objective, and the numbers in the pool ``[x, stretch, p, numbers]``."""
    n, objective = len(translation.variables), len(translation.constants) - 1
    start = 2 * n + len(translation.params)
    numbers: list[float] = []
    found: tuple[list[_Batch], list[_Batch]] = [], []
    for shape, terms in translation.terms.items():
        poll()
        rows = np.array(terms.rows, dtype=np.intp)
        parts = (
            np.array(terms.columns, dtype=np.intp),
            2 * n + np.array(terms.slots, dtype=np.intp),
            start + len(numbers) + np.arange(len(terms.numbers)),
        )
        leaves = np.hstack([part.reshape(len(rows), -1) for part in parts])
        compiled = kernel(shape)
        leaves = np.hstack([leaves, n + leaves[:, : compiled.watched]])
        numbers += terms.numbers
        for batches, chosen in zip(found, (rows < objective, rows == objective), strict=True):
            if chosen.any():
                batches.append(_Batch(compiled, rows[chosen], leaves[chosen]))
    return *found, np.array(numbers, dtype=float)


class _Rows:
    """The values and Jacobian of rows ``first`` up to ``stop``, unscaled."""

    def __init__(
        self, translation: Translation, batches: list[_Batch], first: int, stop: int, pool: Any
    ) -> None:
        n, height = len(translation.variables), stop - first
        rows = np.array(translation.linear_rows, dtype=np.intp)
        chosen = (first <= rows) & (rows < stop)
        rows = rows[chosen] - first
        columns = np.array(translation.linear_columns, dtype=np.intp)[chosen]
        slopes = np.array(translation.linear_values, dtype=float)[chosen]

        self.values = _add(
            np.array(translation.constants[first:stop], dtype=float),
            [batch.apply(batch.kernel.value) for batch in batches],
            _join([batch.rows - first for batch in batches]),
        )
        if len(rows):
            sparsity, _, _, places = _pattern(height, n, rows, columns)
            matrix = ca.DM(sparsity, _vector(np.bincount(places, slopes).astype(float)))
            self.values = ca.mac(ca.MX(matrix), pool[:n], self.values)

        varying = [batch for batch in batches if batch.kernel.gradient is not None]
        self.sparsity, self.rows, self.columns, places = _pattern(
            height,
            n,
            _join([rows, *(np.repeat(b.rows - first, len(b.kernel.gradient_at)) for b in varying)]),
            _join([columns, *(b.leaves[:, b.kernel.gradient_at] for b in varying)]),
        )
        self.slopes = _add(
            np.bincount(places[: len(rows)], slopes, len(self.rows)).astype(float),
            [batch.apply(batch.kernel.gradient) for batch in varying],
            places[len(rows) :],
        )


class Functions:
    """What IPOPT evaluates, as CasADi functions of ``z`` and one vector that holds a `Scaled` problem's data.

    `poll` is called between the steps of the assembly, and may raise to end it.

    Attributes
    ----------
    callbacks
        The functions, under the names that CasADi's IPOPT interface looks for.
    data
        Their second argument, filled by `load`.
    rows, columns
        The structure of the Jacobian, with the objective's gradient as its last row.
    """

    def __init__(self, translation: Translation, poll: Callable[[], object]) -> None:
        n, m = len(translation.variables), len(translation.constants) - 1
        self.n, self.m = n, m
        in_rows, in_objective, numbers = _batches(translation, poll)
        sizes = [len(translation.params) + len(numbers), n, n, m, 1]
        z, data = ca.MX.sym("x", n), ca.MX.sym("p", sum(sizes))
        known, offset, stretch, weight, objective_weight = ca.vertsplit(data, np.cumsum([0, *sizes]).tolist())
        self.data = np.zeros(sum(sizes))
        self._parameters = self.data[: len(translation.params)]
        self.data[len(translation.params) : sizes[0]] = numbers
        self._offset, self._stretch, self._weight = np.split(self.data[sizes[0] :], [n, 2 * n])

        pool = ca.vertcat(offset + stretch * z, stretch, known)
        for batch in in_rows + in_objective:
            poll()
            batch.arguments = ca.reshape(pool.nz[batch.leaves.ravel().tolist()], *batch.leaves.shape[::-1])
        poll()
        g = _Rows(translation, in_rows, 0, m, pool)
        poll()
        f = _Rows(translation, in_objective, m, m + 1, pool)
        self.rows, self.columns = _join([g.rows, f.rows + m]), _join([g.columns, f.columns])

        def pick(vector: Any, at: Ints) -> Any:
            return ca.vec(vector.nz[at.tolist()]) if len(at) else ca.MX(0, 1)

        def matrix(sparsity: Any, factors: Any, values: Any) -> Any:
            return ca.sparsity_cast(masked(factors, values), sparsity) if sparsity.nnz() else ca.MX(sparsity)

        jacobian = matrix(g.sparsity, pick(weight, g.rows) * pick(stretch, g.columns), g.slopes)
        gradient = matrix(f.sparsity, objective_weight * pick(stretch, f.columns), f.slopes)

        poll()
        sigma, multipliers = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", m)
        factors = ca.vertcat(multipliers * weight, sigma * objective_weight).T
        curved = [batch for batch in in_rows + in_objective if batch.kernel.hessian is not None]
        one, other = (_join([b.leaves[:, b.kernel.hessian_at[k]] for b in curved]) for k in (0, 1))
        sparsity, one, other, places = _pattern(n, n, np.minimum(one, other), np.maximum(one, other))
        pieces = [b.apply(b.kernel.hessian, factors.nz[b.rows.tolist()]) for b in curved]
        curvature = _add(np.zeros(len(one)), pieces, places)
        # One stretch at a time, since the product of two could overflow.
        hessian = matrix(sparsity, pick(stretch, one), masked(pick(stretch, other), curvature))

        def function(name: str, results: dict[str, Any], **more: Any) -> Any:
            poll()
            arguments = {"x": z, "p": data, **more}
            return ca.Function(name, [*arguments.values()], [*results.values()], [*arguments], [*results])

        objective = objective_weight * f.values
        body = masked(weight, g.values) if m else g.values
        self.problem = function("nlp", {"f": objective, "g": body})
        # The interface discards the values that come with a derivative, so they are not computed.
        callbacks = (
            function("nlp_f", {"f": objective}),
            function("nlp_g", {"g": body}),
            function("nlp_grad_f", {"f": ca.MX(1, 1), "grad_f_x": ca.densify(gradient.T)}),
            function("nlp_jac_g", {"g": ca.MX(m, 1), "jac_g_x": jacobian}),
            function("nlp_hess_l", {"triu_hess_gamma_x_x": hessian}, lam_f=sigma, lam_g=multipliers),
        )
        self.callbacks = {callback.name(): callback for callback in callbacks}
        natural = {"values": ca.vertcat(g.values, f.values), "slopes": ca.vertcat(g.slopes, f.slopes)}
        self._natural = Call(function("natural", natural), {"x": np.zeros(n), "p": self.data})

    def load(self, problem: Scaled) -> None:
        """Put a problem's parameters and scales into `data`."""
        self._parameters[:] = problem.parameters
        self._offset[:] = problem.offset
        self._stretch[:] = problem.stretch
        self._weight[:] = problem.weight

    def evaluate(self, x: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """The rows followed by the objective, and their Jacobian's nonzeros, all in natural units."""
        self._parameters[:] = parameters
        self._offset[:] = x
        self._stretch[:] = 1.0
        self._natural.run()
        return self._natural.results["values"].copy(), self._natural.results["slopes"].copy()
