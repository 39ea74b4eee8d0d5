"""Penalised likelihoods, of a whole model and of one edge."""

import math
from typing import NamedTuple

MBICV_PRIOR = 0.9


class Criteria(NamedTuple):
    """Information criteria; smaller is better."""

    aic: float
    bic: float
    gic: float


def information_criteria(loglik: float, n_parameters: int, n: int) -> Criteria:
    """AIC, BIC and GIC of a model with this log-likelihood on `n` rows."""
    p = n_parameters
    gic_penalty = math.log(math.log(n)) * math.log(p) * p if p else 0.0
    return Criteria(-2 * loglik + 2 * p, -2 * loglik + math.log(n) * p, -2 * loglik + gic_penalty)


def edge_penalties(criterion: str, n: int, tree: int) -> tuple[float, float]:
    """What the criterion adds to -2 loglik for each parameter, and for not being independent.

    Under mBICV an edge of tree t is dependent with prior probability 0.9^t.
    """
    if criterion == "aic":
        return 2.0, 0.0
    if criterion == "bic":
        return math.log(n), 0.0
    log_prior = tree * math.log(MBICV_PRIOR)
    return math.log(n), 2 * (math.log1p(-math.exp(log_prior)) - log_prior)
