"""Pair copulas: their families, densities and conditional laws, and choosing one for data."""

from vinestore.pairs.compiled import normal_cdf, normal_scores
from vinestore.pairs.copula import INDEPENDENCE, PairCopula, unpack
from vinestore.pairs.criteria import edge_penalties
from vinestore.pairs.families import FAMILY_NAMES, N_PARAMETERS, resolve_families
from vinestore.pairs.fitting import FitOptions, PairFit, fit_pair, fit_pairs
from vinestore.pairs.kendall import kendall_taus
from vinestore.pairs.uncertainty import standard_errors

__all__ = [
    "FAMILY_NAMES",
    "INDEPENDENCE",
    "N_PARAMETERS",
    "FitOptions",
    "PairCopula",
    "PairFit",
    "edge_penalties",
    "fit_pair",
    "fit_pairs",
    "kendall_taus",
    "normal_cdf",
    "normal_scores",
    "resolve_families",
    "standard_errors",
    "unpack",
]
