"""Selecting a vine's trees and pair copulas, and estimating their parameters.

Start with `level`, which lists the pairs that the proximity condition allows in a tree, and
`growth`, which fits some of them and keeps the best as the tree. `components`, `filling`,
`dissmann` and `fixed` each decide which pairs are fitted. `factors` fits the trees below them all.

"Müller and Czado" is D. Müller and C. Czado, "Dependence Modeling in Ultra High Dimensions with
Vine Copulas and the Graphical Lasso". Sections and equations are numbered as in the preprint.
"""

from vinestore.select.components import fit_components
from vinestore.select.dissmann import fit_dissmann
from vinestore.select.factors import Factors, fit_factors
from vinestore.select.filling import fill
from vinestore.select.fixed import refit_parameters, select_families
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
    "refit_parameters",
    "select_families",
]
