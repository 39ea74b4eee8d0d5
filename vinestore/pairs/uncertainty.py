"""Standard errors of a pair copula's parameters, from the observed information."""

from itertools import combinations_with_replacement

import numpy as np

from vinestore.pairs.copula import PairCopula
from vinestore.pairs.families import FAMILIES

# The fit stops up to this far inside a bound where the formulas only have a limit.
_ON_BOUND = 1.001e-4
_RELATIVE_STEP = 1e-3


def standard_errors(
    copula: PairCopula, u: np.ndarray, v: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """One standard error for each stored parameter of a copula fitted to (n,) arrays u and v.

    They take u and v as known, so they leave out the error of the margins and of earlier trees.
    NaN stands for a parameter that is fixed or on a bound, and for all of them if the
    log-likelihood is not concave there.

    Rows in which u or v is missing do not count. `weights` must add up to their effective number;
    the inverse of the weighted information is then the variance of a weighted fit.
    """
    params = np.array(copula.params)
    errors = np.full(params.size, np.nan)
    bounds = np.array([parameter[1:] for parameter in FAMILIES[copula.family].parameters])
    # A difference must not step across a bound, so its size shrinks with the room that is left.
    room = np.abs(bounds.reshape(-1, 2) - params[:, None]).min(axis=1)
    free = np.flatnonzero(room > _ON_BOUND)
    sizes = np.minimum(_RELATIVE_STEP * np.minimum(np.maximum(np.abs(params), 1), 10 * room), room)
    steps = np.diag(sizes)[free]

    def loglik(shift: np.ndarray) -> float:
        terms = PairCopula(copula.family, copula.rotation, tuple(params + shift)).logpdf(u, v)
        return terms.sum() if weights is None else weights @ terms

    # Minus the Hessian, by central differences and in units of the steps.
    information = np.empty((free.size, free.size))
    for i, j in combinations_with_replacement(range(free.size), 2):
        along, across = (steps[i] + steps[j]) / 2, (steps[i] - steps[j]) / 2
        curvature = loglik(across) + loglik(-across) - loglik(along) - loglik(-along)
        information[i, j] = information[j, i] = curvature
    if free.size and np.linalg.eigvalsh(information)[0] > 0:
        errors[free] = sizes[free] * np.sqrt(np.diag(np.linalg.inv(information)))
    return errors
