"""Growing a vine's trees: the factors, the components, the fill, and Dissmann's algorithm."""

from vinestore.select.components import fit_components
from vinestore.select.dissmann import fit_dissmann
from vinestore.select.factors import Factors, fit_factors
from vinestore.select.filling import fill
from vinestore.select.growth import Grown, TreeCount
from vinestore.select.options import SelectOptions

__all__ = [
    "Factors",
    "Grown",
    "SelectOptions",
    "TreeCount",
    "fill",
    "fit_components",
    "fit_dissmann",
    "fit_factors",
]
