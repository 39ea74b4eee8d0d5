"""A vine on each component of the graph. All grow at once, so that each tree is one batch."""

import numpy as np

from vinestore.executor import Executor
from vinestore.graph import Graph
from vinestore.graph.separation import adjacency_bits, separated
from vinestore.select.ebic import Search
from vinestore.select.growth import Grown, Growth, reporter
from vinestore.select.level import Level
from vinestore.select.options import SelectOptions


def fit_components(
    u: np.ndarray, graph: Graph, options: SelectOptions, executor: Executor, first_tree: int = 1
) -> Grown:
    """Fit the pairs of `u`, (n, d), that the graph does not declare conditionally independent."""
    n, d = u.shape
    size = np.bincount(graph.component)[graph.component]
    # The paper's diagonal: small components first, and ties in input order.
    diagonal = np.lexsort((graph.component, size))
    members = diagonal[size[diagonal] > 1]
    group = np.cumsum(np.diff(graph.component[members], prepend=0) != 0)
    growth = Growth(Level.first(u, members, group), "component", first_tree, executor)

    # Bit sets leave the single variables out, which makes them several times shorter.
    bit = np.zeros(d, dtype=np.int64)
    bit[members] = np.arange(len(members))
    graph_edges = np.unique(np.sort(bit[graph.edges], axis=1), axis=0)
    adjacency = adjacency_bits(len(members), graph_edges)
    node_sets = adjacency_bits(len(members), np.column_stack([bit[members]] * 2))
    hub_sets = node_sets

    n_trees = options.truncated(int(size.max()) - 1)
    # The pairs that stay connected thin out roughly as 1 / sqrt(tree).
    costs = 1 / np.sqrt(np.arange(1, n_trees + 1))
    for depth in range(n_trees):
        level = growth.level
        pairs = graph_edges
        if depth:
            pairs = level.allowed()
            a, b = bit[level.variable[pairs.T]]
            pairs = pairs[~separated(adjacency, a, b, hub_sets, level.hub[pairs[:, 0]])]
        report = reporter(executor, "components", costs, depth)
        # The graph has picked the strongest of all pairs, for whichever tree they turn up in.
        earlier = sum(count.dependent for count in growth.counts)
        search = Search(d * (d - 1) // 2, earlier) if options.uses_ebic() else None
        tree = growth.propose(pairs, options.for_tree(growth.tree, n), report, search=search)
        growth.count(tree, level.n_allowed, level.n_allowed - len(pairs))
        growth.adopt(tree, last=depth == n_trees - 1)
        first, second = level.node[tree.links.T]
        hub_sets, node_sets = node_sets, node_sets[first] | node_sets[second]
        report(1.0)
    return growth.finish(diagonal, graph.component)
