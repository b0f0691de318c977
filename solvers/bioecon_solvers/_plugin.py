"""``SolverFactory("bioecon_ipopt")``."""

from __future__ import annotations

import logging
import os
import re
import tempfile
import time
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.core import ConcreteModel, Objective, Suffix, SymbolMap, Var
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.opt import (
    OptSolver,
    ProblemFormat,
    ProblemSense,
    ResultsFormat,
    Solution,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

from _bioecon_signals import Guard, check

from . import _executable, _ipopt
from ._arrays import Floats, Inputs, Result
from ._model import Model
from ._options import STATUSES, settle
from ._printing import listening
from ._program import Program
from ._turns import turn

_NAME = "bioecon_ipopt"
_STATUSES = {
    TerminationCondition.optimal: (SolverStatus.ok, SolutionStatus.optimal),
    TerminationCondition.infeasible: (SolverStatus.warning, SolutionStatus.infeasible),
    TerminationCondition.unbounded: (SolverStatus.warning, SolutionStatus.unbounded),
    TerminationCondition.maxIterations: (SolverStatus.warning, SolutionStatus.stoppedByLimit),
    TerminationCondition.maxTimeLimit: (SolverStatus.warning, SolutionStatus.stoppedByLimit),
    TerminationCondition.internalSolverError: (SolverStatus.error, SolutionStatus.error),
}
_SUFFIXES = ("dual", "ipopt_zL_out", "ipopt_zU_out")
# The keywords with which Pyomo's ipopt arranges its files and its process. None changes a result.
_WITHOUT_EFFECT = frozenset(
    {"available", "solnfile", "solver_io", "use_signal_handling"}
    | {"column_order", "row_order", "file_determinism", "symbolic_solver_labels", "show_section_timing"}
    | {"export_defined_variables", "export_nonlinear_variables", "skip_trivial_constraints"}
    | {"linear_presolve", "scale_model"}
)
_LOGGER = logging.getLogger("pyomo.solvers")


def _exported(model: Any, name: str, components: list[Any]) -> Floats:
    suffix = model.component(name)
    if not (isinstance(suffix, Suffix) and suffix.active and suffix.export_enabled()):
        return np.zeros(len(components))
    return np.array([suffix.get(component, 0.0) for component in components], dtype=float)


def _report(model: Model, inputs: Inputs, result: Result) -> Any:
    """A result in the form that ``model.solutions.load_from`` takes."""
    results, solution, symbols = SolverResults(), Solution(), SymbolMap()
    results.solver.name = _NAME
    results.solver.status, solution.status = _STATUSES[result.termination]
    results.solver.termination_condition = result.termination
    results.solver.message = solution.message = result.status
    results.solver.id, results.solver.error_rc = STATUSES.get(result.status, STATUSES["Internal_Error"])[0], 0
    results.solver.iterations = result.iterations
    results.problem.name = model.block.name
    results.problem.sense = ProblemSense.minimize if model.sign > 0 else ProblemSense.maximize
    results.problem.number_of_objectives = len(model.objectives)
    results.problem.number_of_constraints = len(model.constraints)
    results.problem.number_of_variables = sum(not variable.fixed for variable in model.variables)

    def entry(table: dict[str, Any], symbol: str, component: Any, numbers: dict[str, float]) -> None:
        symbols.addSymbol(component, symbol)
        table[symbol] = numbers

    variables, constraints = solution.variable, solution.constraint
    for column, (x, slope) in enumerate(zip(result.x.tolist(), result.bound_duals.tolist(), strict=True)):
        if model.variables[column].fixed:
            continue
        numbers, on_lower = {"Value": x}, model.sign * slope > 0
        if inputs.lower[column] > -np.inf:
            numbers["ipopt_zL_out"] = slope if on_lower else 0.0
        if inputs.upper[column] < np.inf:
            numbers["ipopt_zU_out"] = 0.0 if on_lower else slope
        entry(variables, f"v{column}", model.variables[column], numbers)
    for row, dual in enumerate(result.duals.tolist()):
        entry(constraints, f"c{row}", model.constraints[row], {"Dual": dual})
    for objective in model.objectives:
        entry(solution.objective, "o0", objective, {"Value": result.objective})
    results.solution.insert(solution)
    results._smap = symbols
    return results


def _log_path(logfile: str | os.PathLike[str] | None, keepfiles: bool) -> Path | None:
    if keepfiles:
        if logfile is None:
            handle, logfile = tempfile.mkstemp("_ipopt.log", dir=TempfileManager.tempdir)
            os.close(handle)
        print(f"Solver log file: '{logfile}'")
    return None if logfile is None else Path(logfile)


def _run(
    program: Program,
    inputs: Inputs,
    options: dict[str, Any],
    tee: bool,
    limit: float | None,
    log: Path | None,
) -> Result:
    """Solve, and write the `log` however that ends."""
    if log is None:
        return program.solve(inputs, options, tee=tee, time_limit=limit)
    with log.open("w", encoding="utf-8") as file, listening(echo=tee) as said:
        print("Solver command line:", [_NAME, *(f"{k}={v}" for k, v in options.items())], "\n", file=file)
        try:
            result = program.solve(inputs, options, tee=True, time_limit=limit)
        finally:
            file.write(said.getvalue())
        print(f"\n{_NAME}: {result.status}", file=file)
    return result


class Solver(OptSolver):  # type: ignore[misc]
    """IPOPT in process, behind the interface of Pyomo's ``ipopt``.

    It keeps the translation of the last model, and reuses it until that model's structure changes.
    Threads may share it: each solve has the turn from reading the model to loading the solution.

    Parameters
    ----------
    options
        IPOPT's options for every solve, kept in the attribute of that name.
    executable, validate
        As in `set_executable`.
    **keywords
        Those of any Pyomo solver. As for ``ipopt``, ``solver_io`` has no effect.
    """

    def __init__(
        self,
        options: Mapping[str, Any] | None = None,
        *,
        executable: str | os.PathLike[str] | None = None,
        validate: bool = True,
        **keywords: Any,
    ) -> None:
        super().__init__(**keywords | {"type": _NAME, "options": options})
        self._valid_problem_formats = [ProblemFormat.nl]
        self._valid_result_formats = {ProblemFormat.nl: [ResultsFormat.sol]}
        self._problem_format, self._results_format = ProblemFormat.nl, ResultsFormat.sol
        self._capabilities.update({"linear": True, "quadratic_objective": True, "quadratic_constraint": True})
        self._program: Program | None = None
        self.set_executable(executable, validate)

    def __exit__(self, *exception: object) -> None:
        self._program = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_program": None}

    def set_executable(self, name: str | os.PathLike[str] | None = None, validate: bool = True) -> None:
        """Run an AMPL-protocol solver, or with None the IPOPT in process. `validate` looks for it at once."""
        path = None if name is None else os.fspath(name)
        if path is not None and validate:
            try:
                path = _executable.locate(path)
            except FileNotFoundError as error:
                raise ValueError(str(error)) from None
        self._path, self._program = path, None

    def executable(self) -> str | None:
        """The executable that was set, if any."""
        return self._path

    def available(self, exception_flag: bool = False) -> bool:
        """Whether IPOPT loads, or the executable exists; with `exception_flag`, raise if not."""
        try:
            if self._path is not None:
                _executable.locate(self._path)
            elif not _ipopt.load():
                raise FileNotFoundError(_ipopt.MISSING)
        except FileNotFoundError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from None
            return False
        return True

    def version(self) -> tuple[int, ...]:
        """IPOPT's version, or the executable's."""
        return _ipopt.version() if self._path is None else _executable.version(self._path)

    def has_linear_solver(self, linear_solver: str) -> bool:
        """Whether IPOPT runs with that value of the option ``linear_solver``."""
        model = ConcreteModel()
        model.x = Var(initialize=1)
        model.square = Objective(expr=model.x**2)
        with Guard(holding=True), listening() as log, warnings.catch_warnings(action="ignore"):
            program = Program(model, self._path)
            with suppress(ValueError):
                program.solve(program.read(), {"linear_solver": linear_solver}, tee=True)
        return f"running with linear solver {linear_solver.lower()}" in log.getvalue().lower()

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        options_string: str = "",
        tee: bool = False,
        logfile: str | os.PathLike[str] | None = None,
        keepfiles: bool = False,
        report_timing: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        select: int | None = 0,
        suffixes: Iterable[str] = (),
        **without_effect: Any,
    ) -> Any:
        """Find a local optimum of a smooth model, starting from its Vars' values.

        Parameters
        ----------
        model
            A ``ConcreteModel`` or block.
        options
            IPOPT's options for this solve, on top of the attribute's.
        options_string
            More on top of those, as in ``"tol=1e-10 max_iter=50"``.
        tee
            Whether to print IPOPT's log.
        logfile
            A file to write that log to.
        keepfiles
            Whether to print the name of the log's file, which is a new temporary one by default.
        report_timing
            Whether to print the seconds spent before, in and after IPOPT.
        timelimit
            Seconds on the clock, not counting translation, after which IPOPT stops at its next iteration.
        load_solutions
            If false, leave the model alone until ``model.solutions.load_from(results)``.
        select
            Passed to ``load_from``.
        suffixes
            Names or patterns. ``dual``, ``ipopt_zL_out`` and ``ipopt_zU_out`` are always returned, and
            nothing else is.
        **without_effect
            The keywords for the files of Pyomo's ``ipopt``, such as ``symbolic_solver_labels``.

        Returns
        -------
        pyomo.opt.SolverResults
        """
        if unknown := sorted(without_effect.keys() - _WITHOUT_EFFECT):
            raise TypeError(f"solve() has no argument {unknown[0]!r}. IPOPT's own options go in options=.")
        if absent := [name for name in suffixes if not any(re.match(name, ours) for ours in _SUFFIXES)]:
            _LOGGER.warning("%s cannot return the suffixes %s, only %s.", _NAME, absent, list(_SUFFIXES))
        parser = OptSolver(type=_NAME)
        parser.set_options(options_string)
        chosen = {**self.options, **(options or {}), **parser.options}
        times = [time.perf_counter()]

        def finish(stage: str) -> None:
            check()
            times.append(time.perf_counter())
            if report_timing:
                print(f"      {times[-1] - times[-2]:6.2f} seconds required for {stage}")

        with Guard(holding=True), turn():
            program = self._program
            if program is None or program._model.block is not model or not program._model.is_current():
                program = self._program = Program(model, self._path)
            parts, inputs = program._model, program.read()
            if settle(chosen, warm=False).get("warm_start_init_point") == "yes":
                inputs.duals = _exported(model, "dual", parts.constraints)
                inputs.bound_duals = _exported(model, "ipopt_zL_in", parts.variables)
                inputs.bound_duals += _exported(model, "ipopt_zU_in", parts.variables)
            finish("presolve")
            result = _run(program, inputs, chosen, tee, timelimit, _log_path(logfile, keepfiles))
            finish("solver")
            results = _report(parts, inputs, result)
            results.solver.time = time.perf_counter() - times[0]
            if not hasattr(model, "solutions"):
                model.solutions = ModelSolutions(model)
            if load_solutions:
                model.solutions.load_from(results, select=select)
                results.solution.clear()
            finish("postsolve")
        return results


SolverFactory.register(_NAME, doc="IPOPT in process, with exact derivatives from CasADi")(Solver)
