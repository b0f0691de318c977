"""A candidate's last step: its arcs are solved, and the certificate says whether it is optimal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from bioecon_opt._solve import exact
from bioecon_opt._solve.candidate import Candidate
from bioecon_opt._solve.collocation import hamiltonian, inspection, transfer
from bioecon_opt._solve.context.failures import Reason, Unresolved
from bioecon_opt._solve.context.task import Task
from bioecon_opt._solve.structure import ties
from bioecon_opt._trajectory.optimum import Optimum

_MOST_ESCAPES = 4  # from controls that are only local maxima of the Hamiltonian
_TIGHTER = 30  # by how much the tolerance is cut for a second try at the certificate
# A path that passes these rows of the certificate is a feasible plan that attains its value.
_PRIMAL_ROWS = {"path", "horizon", "state equations", "feasibility", "value"}

# The names of the certificate's rows that an optimum fails. The solver knows no more of it than that.
Judge = Callable[[Optimum], list[str]]


def certify(candidate: Candidate, judge: Judge) -> None:
    """Set `candidate.exact`, and raise unless that passes. A narrow miss needs only more care."""
    own = candidate.task
    for task in (own, replace(own, tolerance=own.tolerance / _TIGHTER).using(detail=1)):
        with task.effort.attempt("switching times", candidate.origin) as attempt:
            solved = replace(_exactly(candidate, task), tolerance=own.tolerance)
            attempt.value, attempt.mesh = solved.value, len(solved.path.knots) - 1
            if not (rows := judge(solved)):
                candidate.exact, attempt.outcome = solved, "optimal"
                return
            failure = Unresolved(Reason.CERTIFICATE, detail=", ".join(rows))
            failure = Unresolved(Reason.NOT_MAXIMAL) if rows == ["maximum of H"] else failure
            attempt.outcome = str(failure)
        if _PRIMAL_ROWS.isdisjoint(rows):
            lost = inspection.shortfall(own, solved.path)
            lost /= transfer.yardstick_of_value(own, solved.path, solved.value)
            candidate.exact = replace(solved, error=max(solved.error, lost), cause=str(failure))
        if failure.reason is Reason.NOT_MAXIMAL:
            break
    raise failure


def _exactly(candidate: Candidate, task: Task) -> Optimum:
    """Its optimum, or a better one, whose controls maximise H and do not merely level it."""
    choice = ties.broken(task, candidate.collocation)
    optimum, candidate.tied = exact.finish(*choice or (task, candidate.collocation)), bool(choice)
    for _ in range(_MOST_ESCAPES):
        if hamiltonian.concave(task, optimum.path) == "Mangasarian":
            return optimum
        if (better := hamiltonian.improvement(task, optimum.path)) is None:
            return optimum
        try:
            optimum = exact.finish(task, exact.opening(task, better, warm=True))
        except Unresolved:
            break
    raise Unresolved(Reason.NOT_MAXIMAL)
