"""The Pyomo models of a statement, each built and translated once, and solved many times."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from _bioecon_signals import Guard
from bioecon_opt._errors import ModelError, SolveError
from bioecon_opt._statement.model import Model
from bioecon_opt._statement.parts import Values
from bioecon_opt._transcription import loading, unloading
from bioecon_opt._transcription.layout import Layout
from bioecon_opt._transcription.pyomo_model import Shape
from bioecon_opt._transcription.schemes import scheme_of
from bioecon_opt._transcription.trial import Setup, Trial
from bioecon_solvers import Program, turn

_KEPT = 24  # Pyomo models for each statement: enough for the meshes of a solve, so that the next builds none

# Gives the seconds left, and raises if there are none.
Clock = Callable[[], float]


def solve(
    model: Model,
    shape: Shape,
    values: Values,
    setup: Setup,
    options: Mapping[str, Any],
    resume: Trial | None,
    executable: str | None,
    clock: Clock,
) -> Trial:
    """Run IPOPT from `setup.start`, or from where it stopped in `resume`."""
    # The turn covers the cache and Pyomo's build too, so threads that want one model build it once.
    # A signal's exception waits for the `clock`, since Pyomo would log it as a fault in the model.
    with Guard(holding=True), turn(clock):
        cache: dict[tuple[Shape, str | None], _Transcript] = model.cached("transcripts", dict)
        built = cache.pop((shape, executable), None) or _Transcript(model, shape, executable, clock)
        cache[shape, executable] = built
        if len(cache) > _KEPT:
            del cache[next(iter(cache))]
        return built.solve(values, setup, options, resume, clock)


def spelled_out(model: Model, shape: Shape, values: Values, setup: Setup) -> Any:
    """The model of that shape as a user would write it in pyomo.dae, holding `setup`."""
    shape = replace(shape, smoothed=tuple(sorted(shape.smoothed + shape.stepped)), stepped=(), spelled=True)
    with Guard(holding=True), turn():
        return _Transcript(model, shape, None, lambda: math.inf).loaded(values, replace(setup, pinned=None))


class _Transcript:
    """One Pyomo model, translated for the solver once."""

    def __init__(self, model: Model, shape: Shape, executable: str | None, clock: Clock) -> None:
        with PauseGC():
            self._build = scheme_of(model).build(model, shape, clock)
            try:
                self._program = Program(self._build.pyomo, executable, poll=clock)
            except ValueError as error:
                raise ModelError(str(error)) from None
            clock()
            self._layout = Layout(self._build, self._program)

    def solve(
        self, values: Values, setup: Setup, options: Mapping[str, Any], resume: Trial | None, clock: Clock
    ) -> Trial:
        bounds = loading.limits_of(self._layout, values, setup)
        inputs = loading.inputs(self._layout, values, setup, bounds)
        if resume is not None:
            inputs = replace(
                inputs, x=resume.raw.x, duals=resume.raw.duals, bound_duals=resume.raw.bound_duals
            )
        left = clock()
        try:
            result = self._program.solve(inputs, options, time_limit=left if left < math.inf else None)
        except RuntimeError as error:
            raise SolveError(f"The solver failed to run. {error}", "no solver") from None
        with np.errstate(all="ignore"):
            return unloading.trial(self._layout, values, setup, bounds, result)

    def loaded(self, values: Values, setup: Setup) -> Any:
        """The Pyomo model itself, holding `setup`."""
        layout = self._layout
        self._program.write(loading.inputs(layout, values, setup, loading.limits_of(layout, values, setup)))
        for param, value in zip(self._build.params["parameters"], values.p.tolist(), strict=True):
            param.set_value(value)
        scheme_of(layout.model).complete(self._build, setup.start.u)
        return self._build.pyomo
