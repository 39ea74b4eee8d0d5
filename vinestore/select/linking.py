"""Which of the weighed pairs make up the tree.

Both rules take (pairs, 2) arguments, ranked from best to worst, and return the indices of those
that they keep.
"""

import numpy as np

from vinestore.numerics.jit import inline, kernel
from vinestore.select.level import Level


def spanning_tree(level: Level, ranked: np.ndarray) -> np.ndarray:
    """The maximum spanning tree, by Kruskal's algorithm.

    It spans the arguments of each conditioning set. Together, these trees span the nodes.
    """
    return np.flatnonzero(_join(np.arange(len(level)), ranked))


def best_in_column(level: Level, ranked: np.ndarray) -> np.ndarray:
    """Each argument's best partner to its right: the paper's rule for filling a matrix column."""
    best = np.full(len(level), len(ranked))
    np.minimum.at(best, ranked[:, 0], np.arange(len(ranked)))
    return best[best < len(ranked)]


def neighbours(level: Level) -> np.ndarray:
    """Each argument with the next one that has the same conditioning set.

    These links complete a tree where no dependent edge does. They form paths, because a path allows
    the fewest pairs in later trees.
    """
    first = np.flatnonzero(level.given[1:] == level.given[:-1])
    return np.column_stack([first, first + 1])


def connected(n_arguments: int, links: np.ndarray) -> np.ndarray:
    """A label for each argument, shared by those that `links` connect."""
    parent = np.arange(n_arguments)
    _join(parent, np.ascontiguousarray(links))
    return parent


@inline
def _root(parent: np.ndarray, item: int) -> int:
    while parent[item] != item:
        parent[item] = parent[parent[item]]
        item = parent[item]
    return item


@kernel
def _join(parent: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Union-find: which pairs joined two separate sets. Leaves each item's set in `parent`."""
    joined = np.zeros(len(pairs), dtype=np.bool_)
    for i in range(len(pairs)):
        a, b = _root(parent, pairs[i, 0]), _root(parent, pairs[i, 1])
        joined[i] = a != b
        parent[a] = b
    for item in range(len(parent)):
        parent[item] = _root(parent, item)
    return joined
