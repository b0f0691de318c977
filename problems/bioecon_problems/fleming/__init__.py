"""Fleming and Alexander (2002): land and harvest with several species."""

from bioecon_problems.fleming._model import CASES, PARK_AREA, SPECIES, Species, case, problem

__all__ = ["CASES", "PARK_AREA", "SPECIES", "Species", "case", "problem"]
