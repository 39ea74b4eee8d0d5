"""Standard errors of one edge's parameters."""

import numpy as np

from vinestore.pairs import standard_errors
from vinestore.select import Factors
from vinestore.select.factors.volatility import df_standard_error
from vinestore.vine import Edge, Vine


def edge_standard_errors(
    vine: Vine, edge: Edge, u: np.ndarray, proxies: np.ndarray | None
) -> np.ndarray:
    """One value per stored parameter, from the training rows `u` and the factors' `proxies`."""
    proxies = np.empty((len(u), 0)) if proxies is None else proxies
    if edge.copula.family == "scale":
        links = tuple(link for link in vine.edges if link.tree == 1)
        residuals = Factors(links, proxies[:, :1]).residuals(u)
        return np.array([df_standard_error(residuals, edge.copula.params[0])])
    return standard_errors(edge.copula, *vine.arguments(edge, np.column_stack([u, proxies])))
