"""Cacho (2010): eradicate an invasion, or leave it.

O. Cacho, *A tool to support the decision to switch between eradication and containment of an invasion:
Switching Point Model Version 2.0, User Manual*, ACERA Project 1004.
"""

from bioecon_problems.cacho._advice import Worksheet
from bioecon_problems.cacho._economics import expert_growth_rate
from bioecon_problems.cacho._entries import write_template
from bioecon_problems.cacho._models import invasion, random_invasion
from bioecon_problems.cacho._worksheet import worksheet

__all__ = ["Worksheet", "expert_growth_rate", "invasion", "random_invasion", "worksheet", "write_template"]
