"""`Problem`: the statement, and a door to each thing that can be asked of it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from bioecon_opt._calls import explains_calls
from bioecon_opt._errors import Misuse, NoAttribute
from bioecon_opt._statement import inputs, ufuncs
from bioecon_opt._statement.draft import Draft
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Expr, Free
from bioecon_opt._statement.symbols import Name

if TYPE_CHECKING:
    from bioecon_opt._dynamics.equilibria import Claim, Equilibrium
    from bioecon_opt._dynamics.simulation import Simulation
    from bioecon_opt._dynamics.tipping import TippingPoints
    from bioecon_opt._feedback.rule import Feedback
    from bioecon_opt._solution import Solution
    from bioecon_opt._theory.conditions import Conditions
    from bioecon_opt._theory.steady import SteadyStates
    from bioecon_opt._thresholds.curve import SkibaCurve
    from bioecon_opt._thresholds.skiba import SkibaPoints

ufuncs.install()

Overrides = Mapping[Any, Any] | None


def _by_values(name: str, value: object) -> str:
    return (
        f"Assigning to {name!r} cannot change a problem. Declare a symbol with m.parameter, m.state or "
        f"m.control, and give another value for one run as in m.solve({{{name!r}: {value!r:.40}}})."
    )


@explains_calls
class Problem:
    """Maximise ∫ e^(−δt) F(x, u, t) dt subject to x′ = f(x, u, t), or its like in discrete time.

    Parameters
    ----------
    name
        What reports call it.
    time
        ``"continuous"`` or ``"discrete"``.
    horizon
        The final time: a number, `Free`, or None or infinity for no end. A discrete horizon T has controls
        at 0…T−1 and states at 0…T.
    discount
        The rate δ. Weights are e^(−δt), or (1 + δ)^(−t) in discrete time.
    """

    __module__ = "bioecon_opt"

    def __init__(
        self,
        name: str,
        *,
        time: str = "continuous",
        horizon: float | Free | None = math.inf,
        discount: float = 0,
    ) -> None:
        self._draft = Draft(name, time, horizon, discount)
        self._snapshot: Model | None = None

    @classmethod
    def _of(cls, draft: Draft) -> Problem:
        problem = cls.__new__(cls)
        problem._draft, problem._snapshot = draft.copy(), None
        return problem

    @property
    def _model(self) -> Model:
        if self._snapshot is None:
            self._snapshot = Model(self._draft)
        return self._snapshot

    def _edit(self) -> Draft:
        self._snapshot = None
        return self._draft

    @property
    def name(self) -> str:
        """The name given at the start."""
        return self._draft.name

    @property
    def t(self) -> Expr:
        """The symbol for time."""
        return self._draft.t

    @property
    def discount(self) -> Expr:
        """The symbol for the discount rate."""
        return self._draft.discount.symbol

    def __getitem__(self, name: str) -> Any:
        """Any symbol, family or output by name."""
        return self._draft.lookup(name)

    def __contains__(self, name: object) -> bool:
        draft = self._draft
        if isinstance(name, Name):
            return name.name in self and bool(self[name.name] == name)
        names = {*draft.items, *draft.families, *draft.outputs, "t", "discount"}
        return isinstance(name, str) and name in names

    if not TYPE_CHECKING:  # these only explain slips, which type checkers should go on reporting

        def __getattr__(self, name):
            if not name.startswith("_") and name in self:
                raise NoAttribute(f"A problem's symbols are not its attributes. Write m[{name!r}].")
            if name in ("plot", "check", "value", "at", "to_frame", "steady_state"):
                raise NoAttribute(f"{name} belongs to a solution. Write s = m.solve(), and then s.{name}.")
            return object.__getattribute__(self, name)

        def __setitem__(self, name, value):
            raise Misuse(_by_values(str(name), value))

        def __setattr__(self, name, value):
            if name == "discount":
                raise NoAttribute(_by_values(name, value))
            if name in ("horizon", "time"):
                inputs.warn(f"m.{name} = ... does not change the problem. Give {name}= to bo.Problem(...).")
            elif isinstance(value, Real) and "_draft" in vars(self) and name in self:
                inputs.warn(_by_values(name, value))
            super().__setattr__(name, value)

    def __repr__(self) -> str:
        from bioecon_opt._mathematics import problem_text

        return problem_text(self._draft)

    def _repr_latex_(self) -> str:
        from bioecon_opt._mathematics import problem_latex

        return problem_latex(self._draft)

    def copy(self, name: str | None = None) -> Problem:
        """A problem with the same symbols that can be changed by itself."""
        twin = self._of(self._draft)
        twin._draft.name = self.name if name is None else str(name)
        return twin

    # Stating

    def parameter(
        self,
        name: str,
        value: Any,
        *,
        over: Iterable[Any] | None = None,
        unit: Any = "",
        description: Any = "",
    ) -> Any:
        """A constant that `values` can override; with `over`, a mapping of them by label."""
        return self._edit().parameter(name, value, over, unit=unit, description=description)

    def parameters(self, /, **values: float) -> tuple[Expr, ...]:
        """Several parameters, as a tuple of symbols in the order given."""
        return self._edit().parameters(values)

    def series(
        self, name: str, data: Any, *, interpolation: str = "linear", unit: str = "", description: str = ""
    ) -> Expr:
        """Data over time: a sequence by period, a mapping from time to value, or a pandas Series.

        Between knots it is ``"linear"`` or a ``"step"``. Outside them it keeps the nearest value.
        """
        return self._edit().series(name, data, interpolation, unit=unit, description=description)

    def state(
        self,
        name: str,
        initial: Any,
        *,
        lower: Any = None,
        upper: Any = None,
        final: Any = None,
        over: Iterable[Any] | None = None,
        unit: Any = "",
        description: Any = "",
    ) -> Any:
        """A stock. Its bounds may hold parameters and time; `final` fixes its value at the horizon."""
        return self._edit().state(
            name,
            over,
            initial=initial,
            lower=lower,
            upper=upper,
            final=final,
            unit=unit,
            description=description,
        )

    def control(
        self,
        name: str,
        *,
        lower: Any = None,
        upper: Any = None,
        over: Iterable[Any] | None = None,
        unit: Any = "",
        description: Any = "",
    ) -> Any:
        """A choice at each time. Its bounds may hold parameters, time and states."""
        return self._edit().control(name, over, lower=lower, upper=upper, unit=unit, description=description)

    def shock(self, name: str, distribution: Any, *, unit: str = "", description: str = "") -> Expr:
        """An independent draw each period, after the controls are chosen.

        `distribution` is a frozen `scipy.stats` law or a mapping from value to probability.
        """
        return self._edit().shock(name, distribution, unit=unit, description=description)

    def output(self, name: str, expr: Any) -> Expr:
        """Name an expression, so that it is reported with the paths, and return it."""
        return self._edit().output(name, expr)

    def rate(self, state: Any, expr: Any) -> None:
        """dx/dt = `expr`, in continuous time."""
        self._edit().law(state, expr, discrete=False)

    def next(self, state: Any, expr: Any) -> None:
        """x at t + 1 = `expr`, in discrete time."""
        self._edit().law(state, expr, discrete=True)

    def constraint(self, relation: Any, name: str | None = None) -> str:
        """Require ``a <= b``, ``a >= b`` or ``bo.Eq(a, b)`` at all times. Returns the constraint's name."""
        return self._edit().constraint(relation, name, final=False)

    def final_constraint(self, relation: Any, name: str | None = None) -> str:
        """Require a relation among the states at the horizon. Returns the constraint's name."""
        return self._edit().constraint(relation, name, final=True)

    def budget(self, flow: Any, limit: Any, discounted: bool = False, name: str | None = None) -> str:
        """Cap the total of `flow` over time, or its present value, at `limit`. Returns the cap's name."""
        return self._edit().budget(flow, limit, discounted, name)

    def maximize(self, flow: Any, final: Any = 0) -> None:
        """Maximise the present value of `flow`, plus a scrap value in money of the final date."""
        self._edit().aim(1, flow, final)

    def minimize(self, flow: Any, final: Any = 0) -> None:
        """Minimise the present value of `flow`, plus a final cost in money of the final date."""
        self._edit().aim(-1, flow, final)

    # Asking

    def solve(
        self,
        values: Overrides = None,
        *,
        tolerance: float | None = None,
        guess: Mapping[Any, Any] | Solution | None = None,
        starts: int | None = None,
        solver: str | None = None,
        time_limit: float | None = None,
        progress: bool | Callable[[int, int], object] | None = None,
    ) -> Solution:
        """The best path found: optimal, or else approximate with an `AccuracyWarning` that says why.

        It raises `SolveError` if the problem is infeasible, unbounded or divergent, or no plan is found.

        Parameters
        ----------
        values
            Overrides for parameters, ``"discount"`` and, by a state's name, its initial value.
        tolerance
            The relative error allowed in the value and the paths; by default 1e-6. If one is given, a result
            that misses it raises `SolveError`, whose ``best`` is the approximate solution.
        guess
            Where the search starts: a solution, or numbers and expressions in time by name.
        starts
            How many starting paths to try. With 1, the result is the local optimum nearest the first.
        solver
            ``"ipopt"``, or the path of an IPOPT executable, in place of the built-in one.
        time_limit
            Seconds after which to give up, with a `SolveError` whose ``best`` is the best plan by then.
        progress
            As in `sweep`. By default a solve that lasts over two seconds shows it in a terminal or notebook.
        """
        from bioecon_opt._solver import solve

        return solve(self._model, values, tolerance, guess, starts, solver, time_limit, progress)

    def to_pyomo(self, values: Overrides = None) -> Any:
        """The discretised Pyomo model that `solve` starts from, with a starting point. It is yours."""
        from bioecon_opt._solve.entry import starting_model

        return starting_model(self._model, values)

    def conditions(self) -> Conditions:
        """The current-value Hamiltonian and the necessary conditions, as SymPy objects."""
        from bioecon_opt._theory.conditions import Conditions

        return Conditions(self._model)

    def steady_states(self, values: Overrides = None, within: Overrides = None) -> SteadyStates:
        """The rest points of the necessary conditions, optionally only `within` ``{"x": (low, high)}``."""
        from bioecon_opt._theory.steady import steady_states

        return steady_states(self._model, values, within)

    def skiba_points(self, state: Any, between: tuple[float, float], values: Overrides = None) -> SkibaPoints:
        """The initial values of `state` at which two optimal paths tie; ``.plot()`` draws the values."""
        from bioecon_opt._thresholds.skiba import skiba_points

        return skiba_points(self._model, state, between, values)

    def skiba_curve(
        self, within: Mapping[Any, Any], values: Overrides = None, *, points: int = 15
    ) -> SkibaCurve:
        """The curve of indifference in the plane of the two states in `within`, at so many `points`."""
        from bioecon_opt._thresholds.curve import skiba_curve

        return skiba_curve(self._model, within, values, points)

    def break_even(
        self, parameter: Any, between: tuple[float, float], values: Overrides = None
    ) -> SkibaPoints:
        """The values of `parameter` at which the best long run changes, with the solutions there."""
        from bioecon_opt._thresholds.skiba import break_even

        return break_even(self._model, parameter, between, values)

    def feedback(
        self,
        within: Mapping[Any, Any],
        values: Overrides = None,
        *,
        points: int | Mapping[Any, int] | None = None,
        tolerance: float | None = None,
    ) -> Feedback:
        """The optimal rule on the box `within`, from the Bellman equation on a grid of `points` per state."""
        from bioecon_opt._feedback.bellman import feedback

        return feedback(self._model, within, values, points, tolerance)

    def simulate(
        self, until: float, controls: Overrides = None, values: Overrides = None, *, seed: int = 0
    ) -> Simulation:
        """The path up to `until` under `controls`: numbers, schedules, or expressions in time and states.

        `seed` fixes the draws of any shocks.
        """
        from bioecon_opt._dynamics.simulation import simulate

        return simulate(self._model, until, controls, values, seed)

    def equilibria(
        self, within: Mapping[Any, Any], controls: Overrides = None, values: Overrides = None
    ) -> Sequence[Equilibrium]:
        """The rest points in the box `within` under `controls`, with their stability."""
        from bioecon_opt._dynamics.equilibria import equilibria

        return equilibria(self._model, within, controls, values)

    def is_equilibrium(
        self,
        point: Mapping[Any, float],
        controls: Overrides = None,
        values: Overrides = None,
        *,
        tolerance: float = 1e-6,
    ) -> Claim:
        """Whether a rest point lies at `point`, to a relative `tolerance`, with the evidence."""
        from bioecon_opt._dynamics.equilibria import is_equilibrium

        return is_equilibrium(self._model, point, controls, values, tolerance)

    def tipping_points(
        self,
        parameter: Any,
        between: tuple[float, float],
        within: Mapping[Any, Any],
        controls: Overrides = None,
        values: Overrides = None,
        *,
        optimal: bool | None = None,
    ) -> TippingPoints:
        """Where rest points appear, vanish or change stability as `parameter` moves; ``.plot()`` draws them.

        With `optimal`, the rest points are the planner's steady states. That is the default for a problem
        that has an objective and controls when no `controls` are given.
        """
        from bioecon_opt._dynamics.tipping import tipping_points

        return tipping_points(self._model, parameter, between, within, controls, values, optimal)

    def phase_plane(
        self,
        within: Mapping[Any, Any],
        controls: Overrides = None,
        values: Overrides = None,
        *,
        paths: Iterable[Any] = (),
        against: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw nullclines, flow, rest points, separatrices and `paths` (starts or results); return the axes.

        A control problem with one state is drawn `against` ``"costate"`` (the default) or a control.
        """
        from bioecon_opt._dynamics.phase import phase_plane

        return phase_plane(self._model, self.solve, within, controls, values, paths, against, ax)
