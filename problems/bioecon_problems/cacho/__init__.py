"""Cacho (2010): eradicate an invasion, or leave it.

O. Cacho, *A tool to support the decision to switch between eradication and containment of an invasion:
Switching Point Model Version 2.0, User Manual*, ACERA Project 1004.
"""

from bioecon_problems.cacho._models import invasion, random_invasion

__all__ = ["invasion", "random_invasion"]
