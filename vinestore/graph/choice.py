"""From copula data to one graph of the path."""

import numpy as np
from scipy.special import ndtri

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.graph.correlations import correlation_rows
from vinestore.graph.lasso import lasso_by_component
from vinestore.graph.result import Graph, PathStep
from vinestore.graph.screening import screen
from vinestore.graph.splitting import split_components
from vinestore.graph.stars import last_stable_graph


def partition(
    u: np.ndarray,
    *,
    path_length: int = 30,
    max_component: int = 75,
    graph_index: int | None = None,
    graph_select: str = "size",
    split_large: bool = False,
    seed: int = 0,
    weights: np.ndarray | None = None,
    executor: Executor | None = None,
) -> Graph:
    """Cut the variables into components by the graphical lasso on their normal scores.

    This is section 4.1 of Müller and Czado, and the first two steps of their Algorithm 1.

    Parameters
    ----------
    u : ndarray of shape (n, d)
        Data on the copula scale, with NaN for a missing value.
    path_length : int
        The number of penalties, from the largest |correlation| down to a tenth of it.
    max_component : int
        A graph is a candidate if none of its components is larger.
    graph_index : int, optional
        Take this graph, counted from 1, whether it is a candidate or not.
    graph_select : {"size", "stars"}
        Take the last candidate, or the last that is stable under subsampling.
    split_large : bool
        Split each component above `max_component` again at higher penalties. Every graph of
        the path is then a candidate.
    seed : int
        Draws the subsamples of ``"stars"``.
    weights : ndarray of shape (n,), optional
        The rows' weights in the correlations.
    """
    _check(u, path_length, max_component, graph_index, graph_select)
    executor = executor or Executor()
    scores = ndtri(u)
    rows = correlation_rows(scores, weights)
    screening = screen(rows, executor)
    penalties = screening.penalties(path_length)
    sizes = (np.bincount(screening.components(penalty))[1:] for penalty in penalties)
    path = tuple(
        PathStep(j, float(penalties[j - 1]), len(size), int(size[0]))
        for j, size in enumerate(sizes, start=1)
    )

    limit = max_component if split_large else None
    # Equation 4.3: the last graph whose largest component is within the threshold dimension.
    chosen = graph_index or sum(split_large or step.largest <= max_component for step in path)
    if graph_index is None and graph_select == "stars" and penalties[0] > 0:
        chosen = last_stable_graph(scores, penalties[:chosen], limit, seed, executor, weights)
    component, penalty = split_components(screening, penalties[:chosen], limit)
    return Graph(path, chosen, component, *lasso_by_component(rows, component, penalty, executor))


def _check(
    u: np.ndarray, path_length: int, max_component: int, graph_index: int | None, graph_select: str
) -> None:
    if u.ndim != 2 or len(u) < 2 or u.shape[1] < 1:
        raise InputError(f"u must be a matrix of two or more rows; got shape {u.shape}")
    low, high = np.fmin.reduce(u, axis=None), np.fmax.reduce(u, axis=None)
    if not (low > 0 and high < 1):
        raise InputError(f"u must be strictly between 0 and 1; got {low} to {high}")
    for name, value in (("path_length", path_length), ("max_component", max_component)):
        if value < 1:
            raise InputError(f"{name} must be at least 1; got {value}")
    if graph_index is not None and not 1 <= graph_index <= path_length:
        raise InputError(
            f"graph_index must be between 1 and path_length ({path_length}); got {graph_index}"
        )
    if graph_select not in ("size", "stars"):
        raise InputError(f"graph_select must be size or stars; got {graph_select!r}")
