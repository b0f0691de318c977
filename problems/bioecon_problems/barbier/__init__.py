"""Barbier (2007): land clearing lets an invader drive out a native plant.

E. B. Barbier, *Land Conversion, Interspecific Competition, and Bioinvasion in a Tropical Ecosystem*.
"""

from bioecon_problems.barbier._models import competition, land_clearing
from bioecon_problems.barbier._stability import StabilityTest, stability_test

__all__ = ["StabilityTest", "competition", "land_clearing", "stability_test"]
