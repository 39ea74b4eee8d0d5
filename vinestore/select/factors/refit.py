"""New parameters for a fitted vine, latent factors included, by stochastic EM from the old ones.

A round draws the factors from their posterior under the last parameters, and fits the factor trees
to those draws. With many variables the draws hardly depend on the parameters, so one round is
enough. The other trees are then fitted to what the factors leave.
"""

from dataclasses import replace

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import normal_scores
from vinestore.pairs.arrays import PairCopulas
from vinestore.pairs.batch import FEWEST_ROWS
from vinestore.select.batches import refit_all
from vinestore.select.factors.loadings import regress, uncorrelated
from vinestore.select.factors.skewed_links import shrink_links, skew_links, without_skew
from vinestore.select.factors.stochastic_em import NEARLY_NORMAL, PILOT, draws_for, uniform_ranks
from vinestore.select.factors.trees import Factors, with_logliks
from vinestore.select.factors.volatility import fit_df, fit_df_given
from vinestore.select.fixed import refit_parameters
from vinestore.select.growth import reporter
from vinestore.select.options import SelectOptions
from vinestore.vine import Edges, Structure, Vine
from vinestore.vine.factors import FIRST_GROUP
from vinestore.vine.latent.importance import approximate_draws
from vinestore.vine.latent.layers import partial_correlations

# One more round for each time that the variables go into this number, up to `MOST_ROUNDS`.
FEW_VARIABLES, MOST_ROUNDS = 100, 4


def refit_vine(
    u: np.ndarray,
    vine: Vine,
    executor: Executor,
    *,
    observed: bool = False,
    skewed: bool = False,
    half_life: float | None = None,
    seed: int = 0,
) -> tuple[Vine, np.ndarray]:
    """The vine with its parameters estimated from `u`, (n, d), and the latent factors' proxies.

    Parameters
    ----------
    observed : bool
        Whether the last column of `u` is the market.
    skewed : bool
        Whether the market's links were fitted together, as `skewed_links` does.
    """
    k, n = vine.n_latent + observed, len(u)
    if not k:
        return refit_parameters(u, vine, executor, half_life), np.empty((n, 0))
    step = _Step(u, vine, observed, skewed, SelectOptions(half_life=half_life), executor)
    rng, below = np.random.default_rng(seed), vine.edges.tree <= k
    edges, above = vine.edges[below], vine.edges[~below]
    rounds = 1 if observed else min(1 + FEW_VARIABLES // vine.d, MOST_ROUNDS)
    for done in range(1, rounds + 1):
        draws = step.draw(edges + above, rng)
        factors = step.maximise(edges, draws, last=done == rounds)
        edges = Edges.of(factors.edges)

    # The trees above the factors are refitted as a vine of their own, on the residuals.
    factors, d = with_logliks(factors, u, executor), vine.structure.size - k
    columns = tuple(column[k:] for column in vine.structure.columns[:d])
    inner = Vine(
        Structure(vine.structure.diagonal[:d], columns), vine.edges.without_lowest_trees(k)
    )
    if len(inner.edges):
        inner = refit_parameters(factors.residuals(u, executor), inner, executor, half_life)
    # The new parameters go back into the order of the old edges.
    order = np.argsort(np.concatenate([np.flatnonzero(below), np.flatnonzero(~below)]))
    new = Edges.concatenate([factors.edges, inner.edges])[order]
    edges = replace(vine.edges, copulas=new.copulas, loglik=new.loglik)
    return replace(vine, edges=edges), factors.proxies


class _Step:
    """The two halves of a round. Draws have the shape (copies, n, latent factors)."""

    def __init__(
        self,
        u: np.ndarray,
        vine: Vine,
        observed: bool,
        skewed: bool,
        options: SelectOptions,
        executor: Executor,
    ) -> None:
        self.u, self.vine, self.observed, self.skewed = u, vine, observed, skewed
        self.executor, self.n, self.d = executor, len(u), u.shape[1] - observed
        self.copies = 1 if observed else draws_for(self.d)
        self.copied = np.tile(u, (self.copies, 1))
        self.weights = options.weights(self.n, self.copies)
        self.fewest_rows = self.copies * min(options.fewest_rows(self.n), FEWEST_ROWS)

    def draw(self, edges: Edges, rng: np.random.Generator) -> np.ndarray:
        """The factors on the normal scale, under as many further trees as the fit's pilot has."""
        k = self.vine.n_latent
        if not k:
            return np.empty((1, self.n, 0))
        vine = Vine(self.vine.structure, edges[edges.tree <= k + int(PILOT.fill_level)], k)
        if k >= FIRST_GROUP and self.d >= NEARLY_NORMAL:
            return approximate_draws(vine.layers, self.u, self.copies, rng, self.executor)
        return vine.posterior(self.u, self.executor).draw(self.copies, rng)

    def maximise(self, edges: Edges, draws: np.ndarray, last: bool) -> Factors:
        """The factors' `edges`, in the same order, fitted to the draws."""
        z = draws.reshape(len(self.copied), -1)
        latent = np.empty(z.shape)
        for j in range(min(z.shape[1], FIRST_GROUP)):
            latent[:, j] = uniform_ranks(z[:, j], self.weights)
        # Tree 1 is the market's, tree 2 the volatility's, and all later ones are the groups'.
        kind = edges.tree.clip(max=3)
        links, scales, groups = edges[kind == 1], edges[kind == 2], edges[kind == 3]
        if len(links):
            links = self._links(links, self.u[:, -1] if self.observed else latent[:, 0], last)
        if len(scales):
            residuals = Factors(links, latent[:, :1]).residuals(self.copied, self.executor)
            scales = self._scales(scales, residuals, latent[:, 1])
        if z.shape[1] > FIRST_GROUP:
            f = uncorrelated(z[:, FIRST_GROUP:], self.weights)
            latent[:, FIRST_GROUP:] = np.transpose([uniform_ranks(x, self.weights) for x in f.T])
            x = normal_scores(scales[:1][0].copula.hfunc2(residuals, latent[:, 1:2]))
            groups = self._groups(groups, x, f)
        place = np.argsort(np.argsort(kind, kind="stable"))
        return Factors((links + scales + groups)[place], latent[: self.n], self.observed)

    def _links(self, links: Edges, market: np.ndarray, last: bool) -> Edges:
        """As in the fit, the costly skew is left out until the `last` round."""
        data = np.vstack([self.copied.T[: self.d], market]).copy(order="C")
        pairs = np.column_stack([links.var1, links.var2])
        old = self.vine.edges[self.vine.edges.tree == 1].copulas
        start, skew = without_skew(old)
        report = reporter(self.executor, "factors", np.ones(1), 0)
        copulas = refit_all(
            data, pairs, start, self.fewest_rows, self.executor, report, self.weights
        )
        links = replace(links, copulas=copulas)
        if not self.skewed:
            return links
        present = ~np.isnan(data[:-1] + market)
        weights = np.ones(len(market)) if self.weights is None else self.weights
        days = (present @ weights) ** 2 / np.maximum(present @ weights**2, 1e-300) / self.copies
        fitted = shrink_links(links, days)
        if last and skew is not None:
            fitted = skew_links(fitted, data[:-1], data[-1], self.weights, earlier=skew)
        return replace(links, copulas=Edges.of(fitted).copulas)

    def _scales(self, scales: Edges, residuals: np.ndarray, volatility: np.ndarray) -> Edges:
        if self.vine.n_latent > FIRST_GROUP:
            df = fit_df_given(residuals, volatility, self.weights)
        else:
            df = fit_df(residuals, self.weights)
        params = scales.copulas.params.copy()
        params[:, 0] = df
        return replace(scales, copulas=replace(scales.copulas, params=params))

    def _groups(self, groups: Edges, x: np.ndarray, f: np.ndarray) -> Edges:
        cells = groups.var1, groups.var2 - self.d - FIRST_GROUP
        pattern = np.zeros((self.d, f.shape[1]), dtype=bool)
        pattern[cells] = True
        loadings = regress(x, f, self.copies, sparse=True, weights=self.weights, pattern=pattern)
        return replace(groups, copulas=PairCopulas.gaussian(partial_correlations(loadings)[cells]))
