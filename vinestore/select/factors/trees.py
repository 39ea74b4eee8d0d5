"""The fitted factor trees, and how they are joined to the vine above them."""

from dataclasses import dataclass, replace

import numpy as np

from vinestore.vine import Edge, Structure, Vine


@dataclass(frozen=True, eq=False)
class Factors:
    """The factor trees' dependent edges, and a value of each latent factor for each training row.

    Attributes
    ----------
    edges : tuple of Edge
    proxies : (n, latent factors) array
        On the copula scale.
    observed : bool
        Whether the last column of the data is the market.
    """

    edges: tuple[Edge, ...]
    proxies: np.ndarray
    observed: bool = False

    @property
    def n_trees(self) -> int:
        return self.proxies.shape[1] + self.observed

    def residuals(self, u: np.ndarray) -> np.ndarray:
        """The training rows `u`, (n, d), given the factors; an observed market is left out."""
        if not self.n_trees:
            return u
        columns = np.vstack([u.T, self.proxies.T]).copy(order="C")
        for edge in sorted(self.edges, key=lambda edge: edge.tree):
            columns[edge.var1] = edge.copula.hfunc2(columns[edge.var1], columns[edge.var2])
        return columns[: -self.n_trees].T

    def join(self, vine: Vine) -> Vine:
        """The whole model: the factor trees, and above them `vine`, fitted to the residuals."""
        inner, k = vine.structure, self.n_trees
        factors = np.arange(inner.size, inner.size + k, dtype=np.int32)
        columns = [np.concatenate([factors, column], dtype=np.int32) for column in inner.columns]
        columns += [factors[:i] for i in reversed(range(k))]
        diagonal = np.concatenate([inner.diagonal, factors[::-1]])
        structure = Structure(diagonal, tuple(columns)).completed()
        raised = (
            replace(
                edge, conditioning=structure.columns[inner.position[edge.var1]][: edge.tree - 1 + k]
            )
            for edge in vine.edges
        )
        return Vine(structure, (*self.edges, *raised), self.proxies.shape[1])


def with_logliks(factors: Factors, u: np.ndarray) -> Factors:
    """The same factors, with each edge's log-likelihood taken at the proxies."""
    columns = np.vstack([u.T, factors.proxies.T]).copy(order="C")
    edges = []
    for edge in factors.edges:
        logpdf, _, columns[edge.var1] = edge.copula.logpdf_and_hfuncs(
            columns[edge.var1], columns[edge.var2], hfunc1=False
        )
        edges.append(replace(edge, loglik=float(logpdf.sum())))
    return replace(factors, edges=tuple(edges))
