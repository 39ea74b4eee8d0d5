"""Müller and Czado's comparison on the scale of normal scores, which they call the z-scale.

Every copula gets the normal margins of the graphical lasso's model, so that their likelihoods
compare with the lasso's own.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from vinestore.baselines.fitting import lasso_correlation
from vinestore.executor import Executor
from vinestore.graph import Graph

if TYPE_CHECKING:
    from vinestore.vine import Copula


def lasso_variances(graph: Graph) -> np.ndarray:
    """The marginal variances of the graph's Gaussian model, of shape (d,): one plus the penalty."""
    return lasso_correlation(graph).variances


def z_scale_loglik(
    copula: "Copula", u: np.ndarray, variances: np.ndarray, executor: Executor
) -> np.ndarray:
    """The log-density of each row's normal scores, under the copula with normal margins.

    The margins' `variances`, of shape (d,), count as d more parameters.
    """
    standard = ndtri(u) / np.sqrt(variances)
    margins = -(np.sum(standard**2, axis=1) + np.log(2 * np.pi * variances).sum()) / 2
    return copula.logpdf(ndtr(standard), executor) + margins
