"""Regular vines: structure, density, sampling, latent factors and criteria.

A `Vine` is a `Structure` and its dependent `Edges`. To evaluate or sample it, `columns` works out
which edge reads which h-function, and `tape` turns that into a table of compiled calls. A `Program`
holds both for one vine. `latent` integrates the latent factors out.
"""

from vinestore.vine.copula import Copula
from vinestore.vine.criteria import Criteria, information_criteria
from vinestore.vine.edge import Edge, Edges
from vinestore.vine.structure import Structure
from vinestore.vine.vine import LATENT_NAMES, Vine

__all__ = [
    "LATENT_NAMES",
    "Copula",
    "Criteria",
    "Edge",
    "Edges",
    "Structure",
    "Vine",
    "information_criteria",
]
