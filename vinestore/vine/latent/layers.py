"""A vine with latent factors, taken apart into the three layers that its trees form.

1. The trees of the two *leading* factors, the market and the volatility, turn each observed
   variable into a normal score x.
2. The group factors f enter linearly: x = L f + s e, with s^2 = 1 - (row sums of L^2). As edges,
   each factor is a star of Gaussian copulas whose parameters are the partial correlations.
3. The remaining trees are a vine on the residuals e.

References: Krupskii and Joe (2013), Factor copula models for multivariate data; Brechmann and Joe
(2014), Parsimonious parameterization of correlation matrices using truncated vines and factor
analysis.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from vinestore.pairs import PairCopula, normal_cdf, normal_scores
from vinestore.vine.edge import Edge, Edges
from vinestore.vine.factors import FIRST_GROUP
from vinestore.vine.latent.gaussian import GaussianVine, correlation
from vinestore.vine.program import compile_program
from vinestore.vine.tape import Tape


class Layers:
    """The layers of a vine whose last `n_latent` variables are latent.

    Arrays have one row for each observed variable, in the sampling order `order`.

    Attributes
    ----------
    order : (d,) int array
    links : dict
        Each variable's copula with the market, by the variable's number, if it has one.
    scale : PairCopula or None
        Every variable's copula with the volatility.
    loadings : (d, groups) array
    residual_scale : (d, 1) array
    residual : Program
    """

    def __init__(self, diagonal: np.ndarray, edges: Sequence[Edge], n_latent: int) -> None:
        d = len(diagonal) - n_latent
        self.n_leading = min(n_latent, FIRST_GROUP)
        self._diagonal, edges = diagonal[:d], Edges.of(edges)
        self._leading = edges[(edges.var2 >= d) & (edges.var2 < d + FIRST_GROUP)]
        groups = edges[edges.var2 >= d + FIRST_GROUP]
        partial = np.zeros((d, n_latent - self.n_leading))
        partial[groups.var1, groups.var2 - d - FIRST_GROUP] = groups.copulas.params[:, 0]
        links = edges[edges.var2 == d]
        self.links = dict(zip(links.var1.tolist(), links.copulas, strict=True))
        self.scale: PairCopula | None = next(iter(edges[edges.var2 == d + 1].copulas), None)
        self.residual = compile_program(self._diagonal, edges.without_lowest_trees(n_latent))
        self.order = self.residual.variables
        self.loadings = loadings_from(partial[self.order])
        self.residual_scale = np.sqrt((1 - partial[self.order] ** 2).prod(axis=1, keepdims=True))

    @cached_property
    def gaussian(self) -> GaussianVine:
        """The residual vine's Gaussian approximation."""
        return GaussianVine(self.residual)

    @cached_property
    def market_correlations(self) -> np.ndarray:
        """The correlations, (d,), of Gaussian links with the same Kendall's taus."""
        d = len(self.order)
        links, taus = self._leading[self._leading.var2 == d], np.zeros(d)
        taus[links.var1] = links.copulas.tau
        return correlation(taus[self.order])

    @cached_property
    def _leading_tape(self) -> Tape:
        latent = len(self.order) + np.arange(self.n_leading)[::-1]
        program = compile_program(np.concatenate([self._diagonal, latent]), self._leading)
        return Tape(program.columns, transform=True)

    def design(self, u: np.ndarray) -> np.ndarray:
        """The matrix B, (d, rows, groups), of the regression ``whiten(x / s) = B f + noise``.

        It depends on the rows `u`, (d, rows), through their missing values alone. Without any, one
        row stands for all.
        """
        design = (self.loadings / self.residual_scale)[:, None]
        if np.isnan(u).any():
            design = np.where(np.isnan(u)[:, :, None], np.nan, design)
        return self.gaussian.whiten(design.reshape(len(u), -1)).reshape(design.shape)

    def scores(self, u: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first layer's log-density, (rows, points), and its scores x, (d, rows * points).

        `u` is (d, rows). `z`, (rows, points, 2), holds normal scores of the market and volatility.
        """
        rows, points, k = z.shape
        values = np.empty((k + len(u), rows, points))
        values[:k] = normal_cdf(np.ascontiguousarray(z.transpose(2, 0, 1)))
        values[k:] = u[:, :, None]
        flat = values.reshape(len(values), -1)
        return self._leading_tape.run(flat).reshape(rows, points), normal_scores(flat[k:])

    def logpdf_given_groups(self, x: np.ndarray, f: np.ndarray) -> np.ndarray:
        """The log-density of the other two layers, at x, (d, cases), and f, (cases, groups)."""
        e = (x - self.loadings @ f.T) / self.residual_scale
        gaussian = np.nansum((x * x - e * e) / 2 - np.log(self.residual_scale), axis=0)
        return gaussian + self.residual.density.run(normal_cdf(e))


def loadings_from(partial: np.ndarray) -> np.ndarray:
    """Loadings from each variable's correlation with a factor given the earlier factors."""
    unexplained = np.cumprod(np.column_stack([np.ones(len(partial)), 1 - partial**2]), axis=1)
    return partial * np.sqrt(unexplained[:, :-1])


def partial_correlations(loadings: np.ndarray) -> np.ndarray:
    """The inverse of `loadings_from`."""
    return loadings / np.sqrt(1 - np.cumsum(loadings**2, axis=1) + loadings**2)
