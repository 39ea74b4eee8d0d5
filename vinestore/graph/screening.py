"""The components of the graphical lasso at any penalty, without solving it.

They are those of the graph that joins two variables when their |correlation| is above the penalty:
the screening rule, equation 3.7 of Müller and Czado. Cutting the weak edges of a maximum spanning
tree gives the same components at every penalty. So it is enough to keep such a tree for each tile
of the correlation matrix, and the matrix is never held whole.

The paper also joins a pair whose |correlation| equals the penalty. The lasso's solution does not,
and neither does this, so that the first graph of the path is empty, as it is in the paper.
"""

from dataclasses import dataclass

import numpy as np

from vinestore.executor import Executor
from vinestore.graph.result import number_by_size
from vinestore.numerics.jit import kernel

# Variables on a side of a tile: 2 MB of correlations, which stay in the cache.
TILE = 512
# The path ends at this share of its first penalty.
LAST_PENALTY_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Screening:
    """Enough pairs, with their |correlation|, to give the components at every penalty."""

    d: int
    first: np.ndarray
    second: np.ndarray
    strength: np.ndarray

    def penalties(self, path_length: int) -> np.ndarray:
        """Log-spaced penalties, from the largest |correlation| down."""
        largest = self.strength.max(initial=0.0)
        return largest * LAST_PENALTY_SHARE ** np.linspace(0.0, 1.0, path_length)

    def components(self, penalty: float) -> np.ndarray:
        """Each variable's component at this penalty, of shape (d,), numbered by size."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        kept = self.strength > penalty
        ends = (self.first[kept], self.second[kept])
        graph = coo_array((self.strength[kept], ends), shape=(self.d, self.d))
        return number_by_size(connected_components(graph, directed=False)[1])


def unit_rows(scores: np.ndarray) -> np.ndarray:
    """Turn scores of shape (n, d) into rows of shape (d, n) whose dot products are correlations.

    A constant variable becomes zero, and so is correlated with nothing.
    """
    rows = np.array(scores.T, dtype=np.float64, order="C")
    constant = np.ptp(rows, axis=1) == 0
    rows -= rows.mean(axis=1, keepdims=True)
    length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows /= np.where(constant, np.inf, length)[:, None]
    return rows


def screen(rows: np.ndarray, executor: Executor) -> Screening:
    """Screen the variables whose `correlation_rows` of shape (d, n) are given."""
    starts = range(0, len(rows), TILE)
    tiles = [(rows, top, left) for top in starts for left in starts if top <= left]
    first, second, strength = map(
        np.concatenate, zip(*executor.each(_screen_tile, tiles), strict=True)
    )
    distinct = first != second
    return Screening(len(rows), first[distinct], second[distinct], strength[distinct])


def _screen_tile(rows: np.ndarray, top: int, left: int) -> tuple[np.ndarray, ...]:
    tile = np.abs(rows[top : top + TILE] @ rows[left : left + TILE].T)
    row, column = _bipartite_spanning_tree(tile)
    return row + top, column + left, np.minimum(tile[row, column], 1.0)


@kernel
def _bipartite_spanning_tree(weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Prim's maximum spanning tree between the rows and the columns of non-negative weights."""
    height, width = weight.shape
    size = height + width
    best = np.full(size, -1.0)
    link = np.zeros(size, np.int64)
    waiting = np.ones(size, np.bool_)
    row = np.empty(size - 1, np.int64)
    column = np.empty(size - 1, np.int64)
    node = 0
    for step in range(size - 1):
        waiting[node] = False
        best[node] = -2.0
        is_row = node < height
        for other in range(height if is_row else 0, size if is_row else height):
            if waiting[other]:
                value = weight[node, other - height] if is_row else weight[other, node - height]
                if value > best[other]:
                    best[other] = value
                    link[other] = node
        top = -2.0
        for other in range(size):
            if best[other] > top:
                top = best[other]
                node = other
        row[step] = min(node, link[node])
        column[step] = max(node, link[node]) - height
    return row, column
