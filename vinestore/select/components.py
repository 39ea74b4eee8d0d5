"""A vine on each component of the graph.

This is section 4.2 of Müller and Czado, and the main loop of their Algorithm 1. All components grow
at once, so that each tree is one batch of work for the executor.
"""

import numpy as np

from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.graph.separation import adjacency_bits, separated
from vinestore.select.ebic import ExtendedBic
from vinestore.select.growth import Grown, Growth, reporter
from vinestore.select.level import Level
from vinestore.select.options import SelectOptions


def fit_components(
    u: np.ndarray, graph: Graph, options: SelectOptions, executor: Executor, first_tree: int = 1
) -> Grown:
    """Fit the pairs of `u`, (n, d), that the graph does not declare conditionally independent."""
    n, d = u.shape
    size = np.bincount(graph.component)[graph.component]
    diagonal = _diagonal(u, graph.component, size)
    members = diagonal[size[diagonal] > 1]
    group = np.cumsum(np.diff(graph.component[members], prepend=0) != 0)
    growth = Growth(u, Level.first(members, group), "component", first_tree, options, executor)

    # Sets of variables are bit sets. Leaving the single variables out makes them much shorter.
    bit = np.zeros(d, dtype=np.int64)
    bit[members] = np.arange(len(members))
    graph_edges = np.unique(np.sort(bit[graph.edges], axis=1), axis=0)
    adjacency = adjacency_bits(len(members), graph_edges)
    # The variables of each node (the paper's complete union), in this tree and in the one below.
    unions = adjacency_bits(len(members), np.column_stack([bit[members]] * 2))
    unions_below = unions

    n_trees = options.truncated(int(size.max()) - 1)
    # The number of pairs that the graph does not separate falls roughly as 1 / sqrt(tree).
    costs = 1 / np.sqrt(np.arange(1, n_trees + 1))
    for depth in range(n_trees):
        level = growth.level
        if depth == 0:
            # Equation 4.5: only the edges of the graph are fitted.
            pairs = graph_edges
        else:
            # Equation 4.6: a pair is independent if its conditioning set separates it in the graph.
            pairs = level.allowed()
            a, b = bit[level.variable[pairs.T]]
            pairs = pairs[~separated(adjacency, a, b, unions_below, level.given[pairs[:, 0]])]
        # The graph has picked the strongest of all pairs, whichever tree they turn up in.
        ebic = ExtendedBic(d * (d - 1) // 2, growth.n_found) if options.uses_ebic() else None
        report = reporter(executor, "components", costs, depth)
        tree = growth.propose(pairs, options.for_tree(growth.tree, n), report, ebic=ebic)
        growth.count(tree, level.n_allowed, level.n_allowed - len(pairs))
        growth.adopt(tree, last=depth == n_trees - 1)
        first, second = level.node[tree.links.T]
        unions_below, unions = unions, unions.take(first, axis=0) | unions.take(second, axis=0)
        report(1.0)
    return growth.finish(diagonal, graph.component)


def _diagonal(u: np.ndarray, component: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The paper's order of the variables: small components first, and ties in input order.

    A column of the matrix is conditioned only on variables to its right. So where values are
    missing, ties go by the number of rows instead, and the longest histories stand last.
    """
    rows = (~np.isnan(u)).sum(axis=0)
    longest = np.zeros(component.max() + 1, dtype=np.int64)
    np.maximum.at(longest, component, rows)
    return np.lexsort((rows, component, longest[component], size))
