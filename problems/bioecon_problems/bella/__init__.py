"""Bella (2007): bees and locusts share a field.

G. Bella, *A Bug's Life: Competition Among Species Towards the Environment*, FEEM Nota di Lavoro 18.2007.
"""

from bioecon_problems.bella._models import bees_and_locusts

__all__ = ["bees_and_locusts"]
