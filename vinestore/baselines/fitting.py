"""Fitting a baseline by its name."""

import numpy as np
from scipy.special import ndtri

from vinestore.baselines.correlations import GraphCorrelation
from vinestore.baselines.elliptical import Baseline
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import Graph

BASELINES = ("gaussian_graph", "gaussian_graph_refit", "gaussian_factor", "student_factor")


def fit_baseline(
    method: str,
    u: np.ndarray,
    *,
    graph: Graph | None = None,
    n_factors: int | None = None,
    executor: Executor | None = None,
) -> Baseline:
    """Fit one of the `BASELINES` to copula data of shape (n, d).

    Parameters
    ----------
    graph : Graph, optional
        The partition of `u`, for ``gaussian_graph`` (the lasso's own estimate) and
        ``gaussian_graph_refit`` (the same edges without the penalty).
    n_factors : int, optional
        For ``gaussian_factor`` and ``student_factor``.
    """
    if method not in BASELINES:
        raise InputError(f"method must be one of {', '.join(BASELINES)}; got {method!r}")
    executor = executor or Executor()
    if method.endswith("factor"):
        return _fit_factors(method, u, n_factors, executor)
    if graph is None:
        raise InputError(f"graph must be the data's partition for method {method}; got none")
    if method == "gaussian_graph":
        return Baseline(method, lasso_correlation(graph))
    from vinestore.baselines.refit import refit_graph

    return Baseline(method, refit_graph(ndtri(u), graph, executor))


def lasso_correlation(graph: Graph) -> GraphCorrelation:
    return GraphCorrelation(graph.component, graph.edges, graph.precision, graph.precision_diagonal)


def _fit_factors(method: str, u: np.ndarray, k: int | None, executor: Executor) -> Baseline:
    from vinestore.baselines.factors import fit_gaussian_factors, fit_student_factors

    n, d = u.shape
    if k is None or not 1 <= k < min(n, d):
        raise InputError(
            f"n_factors must be at least 1, and below the number of variables ({d}) "
            f"and of training rows ({n}); got {k}"
        )
    if method == "gaussian_factor":
        return Baseline(method, fit_gaussian_factors(u, k))
    return Baseline(method, *fit_student_factors(u, k, executor))
