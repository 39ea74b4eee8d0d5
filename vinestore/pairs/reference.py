"""Fitting a pair with pyvinecopulib, as a check on the native engine."""

from collections.abc import Iterator

import numpy as np

from vinestore.pairs.conversion import pyvinecopulib_family
from vinestore.pairs.copula import INDEPENDENCE, PairCopula
from vinestore.pairs.families import FAMILIES


def fit_with_pyvinecopulib(
    u: np.ndarray,
    v: np.ndarray,
    weights: np.ndarray,
    family_margins: tuple[tuple[str, float], ...],
    rotations: tuple[int, ...],
    cost: float,
    score_to_beat: float,
) -> tuple[PairCopula, float]:
    """The copula with the highest loglik - cost k - margin, and its log-likelihood.

    It is independence if none scores above `score_to_beat`. Either Tawn type stands for
    pyvinecopulib's one Tawn family, which has three parameters.
    """
    data = np.asfortranarray(np.column_stack([u, v]))
    best, best_loglik, best_score = INDEPENDENCE, 0.0, score_to_beat
    margins = {"tawn" if "tawn" in name else name: margin for name, margin in family_margins}
    margins.pop("independence", None)
    for name, margin in margins.items():
        for copula in _fits(name, rotations, data, weights):
            # Our own density gives the log-likelihood, so that a vine's edges add up to its total.
            loglik = float((weights * copula.logpdf(u, v)).sum())
            score = loglik - cost * copula.n_parameters - margin
            if score > best_score:
                best, best_loglik, best_score = copula, loglik, score
    return best, best_loglik


def _fits(
    name: str, rotations: tuple[int, ...], data: np.ndarray, weights: np.ndarray
) -> Iterator[PairCopula]:
    """One family in the rotation that pyvinecopulib chooses, or else in each allowed rotation."""
    import pyvinecopulib as pv

    family = pyvinecopulib_family(name)
    controls = pv.FitControlsBicop(family_set=[family], preselect_families=False)
    if (weights != 1).any():
        controls.weights = weights
    own = FAMILIES[name].rotations
    if len(own) == 1 or own == rotations:
        yield PairCopula.from_pyvinecopulib(pv.Bicop.from_data(data, controls=controls))
        return
    for rotation in rotations:
        bicop = pv.Bicop(family=family, rotation=rotation)
        bicop.fit(data, controls=controls)
        yield PairCopula.from_pyvinecopulib(bicop)
