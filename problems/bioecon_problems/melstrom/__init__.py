"""Melstrom (2014): feral pigs and island foxes. The calibration is ours, not the paper's."""

from bioecon_problems.melstrom._model import perpetual_control, policies, problem

__all__ = ["perpetual_control", "policies", "problem"]
