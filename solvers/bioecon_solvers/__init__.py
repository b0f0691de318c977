"""IPOPT for any smooth Pyomo model, in process and with exact derivatives.

Importing this package registers ``SolverFactory("bioecon_ipopt")``. `Program` is the same solver behind
an array interface, for those who solve one model many times.
"""

from ._arrays import Inputs, Result
from ._program import Program

__all__ = ["Inputs", "Program", "Result"]
