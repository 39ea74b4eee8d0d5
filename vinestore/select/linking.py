"""Which of the weighed pairs make up the tree.

Both rules take (pairs, 2) ports ranked from best to worst, and return the indices that they keep.
"""

import numpy as np

from vinestore.numerics.jit import inline, kernel
from vinestore.select.level import Level


def spanning_tree(level: Level, ranked: np.ndarray) -> np.ndarray:
    """Kruskal's algorithm."""
    return np.flatnonzero(_join(np.arange(len(level)), ranked))


def best_in_column(level: Level, ranked: np.ndarray) -> np.ndarray:
    """Each port's best partner to its right."""
    return np.unique(ranked[:, 0], return_index=True)[1]


def neighbours(level: Level) -> np.ndarray:
    """Each port with the next one of its hub: the independent links that complete a tree.

    Paths offer the fewest pairs to later trees.
    """
    first = np.flatnonzero(np.diff(level.hub) == 0)
    return np.column_stack([first, first + 1])


def groups(n_ports: int, links: np.ndarray) -> np.ndarray:
    """A label for each port, shared by those that `links` connect."""
    parent = np.arange(n_ports)
    _join(parent, np.ascontiguousarray(links))
    return parent


@inline
def _root(parent: np.ndarray, port: int) -> int:
    while parent[port] != port:
        parent[port] = parent[parent[port]]
        port = parent[port]
    return port


@kernel
def _join(parent: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Union-find: which pairs joined two groups. Leaves each port's group in `parent`."""
    joined = np.zeros(len(pairs), dtype=np.bool_)
    for i in range(len(pairs)):
        a, b = _root(parent, pairs[i, 0]), _root(parent, pairs[i, 1])
        joined[i] = a != b
        parent[a] = b
    for port in range(len(parent)):
        parent[port] = _root(parent, port)
    return joined
