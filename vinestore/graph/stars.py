"""StARS (Liu, Roeder and Wasserman 2010): the densest graph whose edges survive subsampling."""

import math

import numpy as np

from vinestore.executor import Executor
from vinestore.graph.correlations import correlation_rows
from vinestore.graph.lasso import lasso_by_component
from vinestore.graph.screening import Screening, screen
from vinestore.graph.splitting import split_components

SUBSAMPLES = 20
# The accepted chance that two subsamples disagree about a pair, averaged over all pairs.
MAX_INSTABILITY = 0.05


def last_stable_graph(
    scores: np.ndarray,
    penalties: np.ndarray,
    limit: int | None,
    seed: int,
    executor: Executor,
    weights: np.ndarray | None = None,
) -> int:
    """The j, counted from 1, of the graph before the first unstable one.

    Parameters
    ----------
    scores : ndarray of shape (n, d)
    penalties : ndarray of shape (J,)
        The candidates, in descending order.
    limit : int or None
        The size above which a component is split again.
    """
    n, d = scores.shape
    rng = np.random.default_rng(seed)
    size = min(int(10 * math.sqrt(n)), math.ceil(0.8 * n))
    subsamples = [rng.choice(n, size, replace=False) for _ in range(SUBSAMPLES)]

    def correlations(rows: np.ndarray) -> np.ndarray:
        return correlation_rows(scores[rows], None if weights is None else weights[rows])

    screenings = [screen(correlations(rows), executor) for rows in subsamples]

    def edge_codes(rows: np.ndarray, screening: Screening, j: int) -> np.ndarray:
        component, penalty = split_components(screening, penalties[:j], limit)
        edges, _, _ = lasso_by_component(correlations(rows), component, penalty, Executor(1))
        return edges[:, 0] * d + edges[:, 1]

    for j in range(2, len(penalties) + 1):
        tasks = [(*pair, j) for pair in zip(subsamples, screenings, strict=True)]
        stable = instability(list(executor.each(edge_codes, tasks)), d) <= MAX_INSTABILITY
        executor.progress("stability", j if stable else len(penalties), len(penalties))
        if not stable:
            return j - 1
    return len(penalties)


def instability(graphs: list[np.ndarray], d: int) -> float:
    """The mean over all pairs of 2 s (1 - s), s being the share of `graphs` with that edge."""
    share = np.unique(np.concatenate(graphs), return_counts=True)[1] / len(graphs)
    return float(np.sum(2 * share * (1 - share))) / max(math.comb(d, 2), 1)
