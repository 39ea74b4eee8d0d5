"""Fitting a baseline by its name, and rebuilding a stored one."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from vinestore.baselines.correlations import DenseCorrelation, FactorCorrelation, GraphCorrelation
from vinestore.baselines.dcc import DccBaseline
from vinestore.baselines.elliptical import Baseline
from vinestore.baselines.moving import Decay
from vinestore.data import check_memory
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import Graph

BASELINES = (
    "gaussian_graph",
    "gaussian_graph_refit",
    "gaussian_factor",
    "student_factor",
    "student_shrunk",
    "student_dcc",
)
# Four folds must each leave enough rows for a correlation matrix.
MIN_ROWS_TO_SHRINK = 8
# The bytes that those fits hold at once for each entry of the matrix.
BYTES_PER_PAIR = 160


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
    check_complete(method, u)
    executor = executor or Executor()
    if method in ("student_shrunk", "student_dcc"):
        return _fit_shrunk(method, u, executor)
    if method.endswith("factor"):
        return _fit_factors(method, u, n_factors, executor)
    if graph is None:
        raise InputError(f"graph must be the data's partition for method {method}; got none")
    if method == "gaussian_graph":
        return Baseline(method, lasso_correlation(graph))
    from vinestore.baselines.refit import refit_graph

    return Baseline(method, refit_graph(ndtri(u), graph, executor))


def check_complete(method: str, u: np.ndarray) -> None:
    """Refuse training rows with missing cells."""
    if incomplete := int(np.isnan(u).any(axis=0).sum()):
        raise InputError(
            f"the baseline {method} needs complete training rows; got missing cells in "
            f"{incomplete:,} of {u.shape[1]:,} variables. Set incomplete: drop_variables, also for "
            "the models that you compare it with"
        )


def baseline_from_arrays(method: str, arrays: Mapping[str, np.ndarray]) -> Baseline:
    """Rebuild a baseline from what its `to_arrays` gave."""
    if "precision" in arrays:
        return Baseline(method, GraphCorrelation(**arrays))
    df = float(arrays["df"][0]) if "df" in arrays else None
    if "loadings" in arrays:
        return Baseline(method, FactorCorrelation(arrays["loadings"]), df)
    correlation = DenseCorrelation.of_pairs(arrays["correlations"])
    if df is not None and "decay" in arrays:
        return DccBaseline(method, correlation, df, decay=Decay(*arrays["decay"].tolist()))
    return Baseline(method, correlation, df)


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


def _fit_shrunk(method: str, u: np.ndarray, executor: Executor) -> Baseline:
    from vinestore.baselines.student import fit_student_dcc, fit_student_shrunk

    n, d = u.shape
    if n < MIN_ROWS_TO_SHRINK:
        raise InputError(f"{method} needs at least {MIN_ROWS_TO_SHRINK} training rows; got {n}")
    check_memory(BYTES_PER_PAIR * d * d, f"the baseline {method} on {d:,} variables")
    return (fit_student_dcc if method == "student_dcc" else fit_student_shrunk)(u, executor)
