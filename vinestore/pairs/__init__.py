"""Pair copulas: the bivariate building blocks of a vine, and fitting them to data.

Where to start reading:

- `copula`: `PairCopula`, with its density and h-functions under vinecopulib's names.
  `arrays` holds many of them at once.
- `families/`: the formulas of each family, which `compiled` turns into machine code.
- `selection`: choosing a family, rotation and parameters for many pairs at once.
- `estimation`: new parameters for pairs whose family is already known.
- `fitting`: `fit_pair`, the public function for one pair.

`selection` and `estimation` run the kernels of `search`, which maximise the likelihood of each of
the `candidates` by the steps of `newton`.

"Müller and Czado" in this package is D. Müller and C. Czado, "Dependence Modeling in Ultra High
Dimensions with Vine Copulas and the Graphical Lasso".
"""

from vinestore.pairs.compiled import normal_cdf, normal_scores
from vinestore.pairs.copula import INDEPENDENCE, PairCopula, pack, unpack
from vinestore.pairs.criteria import edge_penalties
from vinestore.pairs.estimation import fit_parameters
from vinestore.pairs.families import FAMILY_NAMES, N_PARAMETERS, resolve_families
from vinestore.pairs.fitting import PairFit, fit_pair
from vinestore.pairs.kendall import kendall_taus
from vinestore.pairs.selection import FitOptions, PairFits, fit_pairs, resolve_rotations
from vinestore.pairs.uncertainty import standard_errors

__all__ = [
    "FAMILY_NAMES",
    "INDEPENDENCE",
    "N_PARAMETERS",
    "FitOptions",
    "PairCopula",
    "PairFit",
    "PairFits",
    "edge_penalties",
    "fit_pair",
    "fit_pairs",
    "fit_parameters",
    "kendall_taus",
    "normal_cdf",
    "normal_scores",
    "pack",
    "resolve_families",
    "resolve_rotations",
    "standard_errors",
    "unpack",
]
