"""Textbook problems of resource and growth economics.

Each function states one problem. Its keywords set the parameters, the discount rate and the initial stocks.
"""

from bioecon_problems.textbook._climate import dice
from bioecon_problems.textbook._fisheries import fishery, fleet, predator_prey, reed, whales
from bioecon_problems.textbook._growth import brock_mirman, ramsey
from bioecon_problems.textbook._mines import backstop, hotelling, two_mines
from bioecon_problems.textbook._water import groundwater, shallow_lake

__all__ = [
    "backstop",
    "brock_mirman",
    "dice",
    "fishery",
    "fleet",
    "groundwater",
    "hotelling",
    "predator_prey",
    "ramsey",
    "reed",
    "shallow_lake",
    "two_mines",
    "whales",
]
