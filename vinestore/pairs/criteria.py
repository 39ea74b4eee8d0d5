"""The penalties of the information criteria that choose a pair copula."""

import math

from vinestore.errors import InputError

MBICV_PRIOR = 0.9


def edge_penalties(criterion: str, n: float, tree: int) -> tuple[float, float]:
    """What the criterion adds to -2 loglik for each parameter, and for not being independent.

    AIC and BIC are as in Müller and Czado, section 2.1. Under mBICV an edge of tree t is dependent
    with prior probability 0.9^t: see Nagler, Bumann and Czado (2019), "Model selection in sparse
    high-dimensional vine copula models with an application to portfolio risk".
    """
    if criterion == "aic":
        return 2.0, 0.0
    if criterion == "bic":
        return math.log(n), 0.0
    if criterion != "mbicv":
        raise InputError(f"criterion must be aic, bic or mbicv; got {criterion!r}")
    log_prior = tree * math.log(MBICV_PRIOR)
    return math.log(n), 2 * (math.log1p(-math.exp(log_prior)) - log_prior)
