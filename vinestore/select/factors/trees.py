"""The fitted factor trees, and how they are joined to the vine above them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from vinestore.executor import Executor
from vinestore.vine import Edge, Edges, Structure, Vine

VARIABLES_PER_TASK = 64


@dataclass(frozen=True, eq=False)
class Factors:
    """The factor trees' dependent edges, and a value of each latent factor for each training row.

    Attributes
    ----------
    edges : sequence of Edge
    proxies : (n, latent factors) array
        On the copula scale.
    observed : bool
        Whether the last column of the data is the market.
    """

    edges: Sequence[Edge]
    proxies: np.ndarray
    observed: bool = False

    @property
    def n_trees(self) -> int:
        return self.proxies.shape[1] + self.observed

    def residuals(self, u: np.ndarray, executor: Executor | None = None) -> np.ndarray:
        """The training rows `u`, (n, d), given the factors; an observed market is left out."""
        return _condition(self, u, executor)[0] if self.n_trees else u

    def join(self, vine: Vine) -> Vine:
        """The whole model: the factor trees, and above them `vine`, fitted to the residuals."""
        inner, k = vine.structure, self.n_trees
        factors = np.arange(inner.size, inner.size + k, dtype=np.int32)
        columns = [np.concatenate([factors, column], dtype=np.int32) for column in inner.columns]
        columns += [factors[:i] for i in reversed(range(k))]
        diagonal = np.concatenate([inner.diagonal, factors[::-1]])
        structure = Structure(diagonal, tuple(columns)).completed()
        edges = Edges.concatenate([self.edges, vine.edges.placed_in(structure, trees_below=k)])
        return Vine(structure, edges, self.proxies.shape[1])


def with_logliks(factors: Factors, u: np.ndarray, executor: Executor | None = None) -> Factors:
    """The same factors, with each edge's log-likelihood taken at the proxies."""
    loglik = _condition(factors, u, executor)[1]
    return replace(factors, edges=replace(Edges.of(factors.edges), loglik=loglik))


def _condition(
    factors: Factors, u: np.ndarray, executor: Executor | None
) -> tuple[np.ndarray, np.ndarray]:
    """The variables given the factors, (n, d), and the log-likelihood of each edge on the way."""
    edges, d = Edges.of(factors.edges), u.shape[1] - factors.observed
    centres = np.vstack([u[:, d:].T, factors.proxies.T])
    order = np.lexsort((edges.tree, edges.var1))
    first_edge = np.searchsorted(edges.var1[order], np.arange(d + 1))
    residuals, loglik = np.empty((d, len(u))), np.empty(len(edges))

    def condition(start: int, stop: int) -> None:
        # Variable i has the rows i and size + i. Each of its edges reads one and writes the other.
        size, places = stop - start, np.arange(first_edge[start], first_edge[stop])
        values = np.empty((2 * size + len(centres), len(u)))
        values[:size], values[2 * size :] = u[:, start:stop].T, centres
        own = edges[order[places]]
        row, turn = own.var1 - start, (places - first_edge[own.var1]) % 2
        unwanted = np.full_like(row, -1)  # the factor given the variable
        rows = row + size * turn, 2 * size + own.var2 - d, row + size * (1 - turn), unwanted
        loglik[order[places]] = own.copulas.write_hfuncs(values, np.column_stack(rows))
        n_edges = np.diff(first_edge[start : stop + 1])
        residuals[start:stop] = values[np.arange(size) + size * (n_edges % 2)]

    tasks = [(i, min(i + VARIABLES_PER_TASK, d)) for i in range(0, d, VARIABLES_PER_TASK)]
    list((executor or Executor(1)).each(condition, tasks))
    return residuals.T, loglik
