"""The Gaussian model of a given graph by maximum likelihood, free of the lasso's shrinkage.

References
----------
.. [1] Hastie, Tibshirani and Friedman (2009). The Elements of Statistical Learning, 2nd edition,
       Algorithm 17.1.
"""

import numpy as np

from vinestore.baselines.correlations import GraphCorrelation, component_edges
from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.graph.screening import unit_rows

# Added to the variances, so that exactly dependent columns have a maximum too.
RIDGE = 1e-6
# The largest change of a covariance in the last sweep.
TOLERANCE = 1e-8
MAX_SWEEPS = 2000
# Each step is lengthened by this factor (over-relaxation). Any value below 2 converges, and on
# stocks this one needs a seventh of the sweeps that 1 does.
OVERSHOOT = 1.8


def refit_graph(scores: np.ndarray, graph: Graph, executor: Executor) -> GraphCorrelation:
    """Keep the graph's zeros in the precision matrix, and fit the rest to scores (n, d)."""
    rows = unit_rows(scores)
    groups = list(component_edges(graph.component, graph.edges))
    values, diagonal = np.empty(len(graph.edges)), np.ones(len(rows))
    solved = executor.each(_refit, ((rows[members], pairs) for members, pairs, _ in groups))
    for (members, pairs, chosen), precision in zip(groups, solved, strict=True):
        values[chosen] = precision[pairs[:, 0], pairs[:, 1]]
        diagonal[members] = precision.diagonal()
    return GraphCorrelation(graph.component, graph.edges, values, diagonal)


def _refit(rows: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Regress each variable on its neighbours in turn, until the implied covariances settle.

    The covariances on the edges stay the sample's, and the determinant grows with each step.
    """
    p, n = rows.shape
    covariance = rows @ rows.T + RIDGE * np.eye(p)
    joined = np.eye(p, dtype=bool)
    joined[pairs[:, 0], pairs[:, 1]] = joined[pairs[:, 1], pairs[:, 0]] = True
    neighbours = [np.setdiff1d(np.flatnonzero(joined[j]), j) for j in range(p)]
    for _ in range(MAX_SWEEPS):
        before = covariance.copy()
        for j, near in enumerate(neighbours):
            known = covariance[near]
            implied = np.linalg.solve(known[:, near], known[:, j]) @ known
            implied[j] = covariance[j, j]
            covariance[j] += OVERSHOOT * (implied - covariance[j])
            covariance[:, j] = covariance[j]
        if np.abs(covariance - before).max() < TOLERANCE:
            precision = np.where(joined, np.linalg.inv(covariance), 0.0)
            if np.linalg.eigvalsh(precision)[0] > 0:
                return precision
    raise InputError(
        "the graph must be sparse enough to fit without a penalty; got a component of "
        f"{p} variables and {len(pairs)} edges for {n} rows. Lower max_component or graph_index"
    )
