"""The ways in which one attempt can end without a result. None of them is yet an error for the user."""

from __future__ import annotations

import contextlib
import enum
import logging
from collections.abc import Iterator

from bioecon_opt._errors import ModelError
from bioecon_opt._transcription.trial import Trial

LOGGER = logging.getLogger("bioecon_opt")
_SAFETY, _MOST_CAUTION = 3, 30  # more doubt of a terminal value would leave nothing of a window to keep


class Reason(enum.Enum):
    """Why an attempt failed. Code branches on the member, and users read its value."""

    INFEASIBLE = "IPOPT found no feasible path"
    RUNAWAY = "IPOPT's iterates ran away"
    ITERATIONS = "IPOPT ran out of iterations"
    NO_STEP = "IPOPT could not take a step, as when the objective has the wrong sign"
    RESTORATION = "IPOPT could not get back to a feasible path"
    NOT_A_NUMBER = "a formula gave NaN or infinity, as a logarithm or root of a negative does"
    OVERDETERMINED = "there are more equalities than controls to meet them"
    STALLED = "IPOPT stalled"
    JUNCTIONS = "Newton's method did not converge on the arcs found"
    ARCS = "no sequence of arcs met the necessary conditions"
    CHATTERING = "no finite list of arcs exists"
    MESH = "no mesh brought the error within the tolerance"
    IMPULSE = "a linear control with no bound tends to an impulse"
    HORIZON = "the path depends on how the horizon is closed, however far off that is"
    UNSETTLED = "the path neither settled nor faded out"
    OVERFLOW = "the path outgrows the range of floating-point numbers before discounting overtakes it"
    NOT_MAXIMAL = "no path found maximises the Hamiltonian"
    CERTIFICATE = "the path found fails its certificate"
    OVERTAKEN = "solving the arcs led to a path that earns less"
    EFFORT = "the effort allowed was spent"
    FAULT = "the method broke down"


_BY_STATUS = {
    "Infeasible_Problem_Detected": Reason.INFEASIBLE,
    "Diverging_Iterates": Reason.RUNAWAY,
    "Maximum_Iterations_Exceeded": Reason.ITERATIONS,
    "Error_In_Step_Computation": Reason.NO_STEP,
    "Restoration_Failed": Reason.RESTORATION,
    "Invalid_Number_Detected": Reason.NOT_A_NUMBER,
    "Not_Enough_Degrees_Of_Freedom": Reason.OVERDETERMINED,
}


class Failure(Exception):
    """An attempt's end. `trial` is where IPOPT stopped, and `detail` adds to the reason's words."""

    def __init__(self, reason: Reason, trial: Trial | None = None, detail: str = "") -> None:
        super().__init__(f"{reason.value} ({detail})" if detail else reason.value)
        self.reason, self.trial, self.detail = reason, trial, detail


class Unresolved(Failure):
    """This attempt led nowhere. Another mesh or start may do better."""

    @classmethod
    def of(cls, trial: Trial) -> Unresolved:
        """The failure that an unsolved run of IPOPT stands for."""
        return cls(_BY_STATUS.get(trial.status, Reason.STALLED), trial)


class Overtrusted(Unresolved):
    """Two windows disagree where they meet, by `excess` times the tolerance."""

    def __init__(self, excess: float) -> None:
        super().__init__(Reason.HORIZON)
        self.caution = min(_SAFETY * excess, _MOST_CAUTION)  # by how much more to doubt their ends


class OutOfEffort(Failure):
    """The work allowed is spent. That says nothing about the problem, so no method takes it as evidence."""

    def __init__(self) -> None:
        super().__init__(Reason.EFFORT)


@contextlib.contextmanager
def contained() -> Iterator[None]:
    """If a method breaks down on a case that it did not foresee, only that attempt fails."""
    try:
        yield
    except ModelError:
        raise
    except (ArithmeticError, AssertionError, LookupError, ValueError) as error:
        LOGGER.debug("A method broke down", exc_info=True)
        raise Unresolved(Reason.FAULT, detail=repr(error)) from error
