"""Penalised likelihoods of a whole model: equation 2.4 of Müller and Czado."""

import math
from typing import NamedTuple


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
