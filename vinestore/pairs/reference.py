"""Fitting a pair with pyvinecopulib, as a check on the native engine."""

import numpy as np

from vinestore.pairs.conversion import pyvinecopulib_family
from vinestore.pairs.copula import INDEPENDENCE, PairCopula


def fit_with_pyvinecopulib(
    data: np.ndarray, handicaps: tuple[tuple[str, float], ...], cost: float, floor: float
) -> tuple[PairCopula, float]:
    """The copula of (n, 2) data with the highest loglik - cost k - handicap above `floor`.

    Either Tawn type stands for pyvinecopulib's one Tawn family, which has three parameters.
    """
    import pyvinecopulib as pv

    data = np.asfortranarray(data)
    best, best_loglik, best_score = INDEPENDENCE, 0.0, floor
    dependent = {pyvinecopulib_family(name): h for name, h in handicaps if name != "independence"}
    for family, handicap in dependent.items():
        controls = pv.FitControlsBicop(family_set=[family], preselect_families=False)
        copula = PairCopula.from_pyvinecopulib(pv.Bicop.from_data(data, controls=controls))
        # Our own density gives the log-likelihood, so that a vine's edges add up to its total.
        loglik = float(copula.logpdf(data[:, 0], data[:, 1]).sum())
        score = loglik - cost * copula.n_parameters - handicap
        if score > best_score:
            best, best_loglik, best_score = copula, loglik, score
    return best, best_loglik
