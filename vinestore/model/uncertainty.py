"""Standard errors of one edge's parameters."""

from dataclasses import replace

import numpy as np

from vinestore.pairs import PairCopula, standard_errors
from vinestore.pairs.batch import as_batch
from vinestore.pairs.families import FAMILIES
from vinestore.select import Factors, SelectOptions
from vinestore.select.factors.volatility import df_standard_error
from vinestore.vine import Edge, Vine


def edge_standard_errors(
    vine: Vine,
    edge: Edge,
    u: np.ndarray,
    proxies: np.ndarray | None,
    half_life: float | None = None,
) -> np.ndarray:
    """One value per stored parameter, from the training rows `u` and the factors' `proxies`."""
    proxies = np.empty((len(u), 0)) if proxies is None else proxies
    weights = SelectOptions(half_life=half_life).weights(len(u))
    if edge.copula.family == "scale":
        residuals = Factors(vine.edges[vine.edges.tree == 1], proxies[:, :1]).residuals(u)
        return np.array([df_standard_error(residuals, edge.copula.params[0], weights)])
    arguments = vine.arguments(edge, np.column_stack([u, proxies]))
    # The rows that have both arguments, with weights that add up to their effective number.
    rows = as_batch(arguments, [0, 1], weights).rows_of(0)
    if edge.copula.family == "student_clayton":
        return _mixture_errors(edge.copula, *rows)
    return standard_errors(edge.copula, *rows[:2], None if weights is None else rows[2])


def _mixture_errors(
    copula: PairCopula, u: np.ndarray, v: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Of rho and df, from the outer product of the scores. The common weight counts as fixed."""
    scores = []
    for i, (_, low, high) in enumerate(FAMILIES[copula.family].parameters[:2]):
        ends = np.tile(copula.params, (2, 1))
        ends[:, i] = np.clip(ends[:, i] + [-1e-4, 1e-4], low, high)
        below, above = (replace(copula, params=tuple(end)).logpdf(u, v) for end in ends)
        scores.append((above - below) / (ends[1, i] - ends[0, i]))
    covariance = np.linalg.inv(np.array(scores) * weights @ np.array(scores).T)
    return np.append(np.sqrt(covariance.diagonal()), np.nan)
