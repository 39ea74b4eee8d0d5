"""Fitting the latent factors by stochastic EM (Celeux and Diebolt 1985).

Each round fits the factors' edges to draws of the factors, and then draws the factors again from
their posterior. Links fitted to a fixed proxy, such as the mean of all variables, would be too
strong, because each variable is part of the proxy; the residuals would then show a false negative
dependence. A posterior draw has neither fault. Ranking the draws keeps the factors uniform, which
also removes the direction in which EM is slowest.

With few variables each row gets several draws, and the edges are fitted to as many *copies* of the
data, one for each draw. The ranks of one last draw are the *proxies*: the values of the factors
that the trees above are conditioned on.
"""

import math
from dataclasses import replace

import numpy as np

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.pairs import PairCopula, normal_scores
from vinestore.pairs.arrays import PairCopulas
from vinestore.select.factors.loadings import regress, starting_loadings, uncorrelated, varimax
from vinestore.select.factors.market import fit_links, gaussian_market
from vinestore.select.factors.trees import Factors, with_logliks
from vinestore.select.factors.volatility import fit_df, fit_df_given
from vinestore.select.filling import fill
from vinestore.select.growth import reporter
from vinestore.select.options import SelectOptions
from vinestore.vine import Edges, Structure, Vine
from vinestore.vine.factors import FIRST_GROUP, MOST_GROUPS
from vinestore.vine.latent.importance import approximate_draws
from vinestore.vine.latent.layers import partial_correlations

# With fewer variables, a latent factor cannot be told from a plain pair copula.
FEWEST_FOR_LATENT = 3
# The last rounds draw the factors under a quick Gaussian vine of the residuals, the pilot, so that
# a tight cluster of variables does not pass for a factor.
PILOT_ROUNDS = 2
PILOT = SelectOptions(
    fill_families=("independence", "gaussian"),
    criterion="bic",
    fill="spanning",
    fill_level=4,
    fill_shortlist=1,
)
GROUP_ROUNDS = 4
# From this many variables on, the factors' posterior is close enough to normal to draw from that.
NEARLY_NORMAL = 40


def fit_factors(
    u: np.ndarray,
    factors: int,
    observed: bool,
    options: SelectOptions,
    seed: int,
    executor: Executor,
    *,
    groups: int | str = 0,
    skewed: bool = False,
) -> Factors:
    """Fit `factors` latent factors to `u`, (n, d), or take its last column as the market.

    Parameters
    ----------
    groups : int or "auto"
        The number of group factors, which stand on the market and the volatility.
    skewed : bool
        Whether the market's links share a skew.
    """
    n, d = u.shape
    _check_groups(groups, 0 if observed else factors, d)
    if observed:
        if d < 2:
            raise InputError("factors names the only column; a market needs others to explain")
        report = reporter(executor, "factors", np.ones(1), 0)
        links = fit_links(u[:, :-1], u[None, :, -1], options, executor, report, skewed)
        return with_logliks(Factors(links, np.empty((n, 0)), observed=True), u, executor)
    if factors == 0 or d < FEWEST_FOR_LATENT:
        return Factors((), np.empty((n, 0)))
    rounds = _Rounds(u, options, skewed, seed, executor)
    if factors == FIRST_GROUP and groups:
        return with_logliks(
            rounds.with_groups(None if groups == "auto" else int(groups)), u, executor
        )
    return with_logliks(rounds.without_groups(factors), u, executor)


def _check_groups(groups: int | str, factors: int, d: int) -> None:
    if groups in (0, "auto"):
        return
    if factors != FIRST_GROUP:
        raise InputError(
            f"group_factors need the latent market and volatility, factors: 2; got {groups} group "
            "factors without them"
        )
    most = min(d // FEWEST_FOR_LATENT, MOST_GROUPS)
    if int(groups) > most:
        raise InputError(f"group_factors must be at most {most} for {d} variables; got {groups}")


def draws_for(d: int) -> int:
    """The draws for each row. The fewer the variables, the less they say about the factors."""
    return min(math.ceil(400 / d), 8)


def uniform_ranks(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """Draws for one or all copies of the rows, made uniform under the rows' weights."""
    order = np.argsort(values, axis=None, kind="stable")
    weights = np.ones(values.size) if weights is None else weights[order]
    # With equal weights this is the rank over n + 1.
    typical, ranks = weights @ weights / weights.sum(), np.empty(values.size)
    ranks[order] = (weights.cumsum() + (typical - weights) / 2) / (weights.sum() + typical)
    return ranks.reshape(values.shape)


class _Rounds:
    """The rounds of one fit. Draws of a factor have the shape (copies, n)."""

    def __init__(
        self, u: np.ndarray, options: SelectOptions, skewed: bool, seed: int, executor: Executor
    ) -> None:
        self.u, self.options, self.skewed, self.executor = u, options, skewed, executor
        self.rng = np.random.default_rng(seed)
        self.n, self.d = u.shape
        self.copies = draws_for(self.d)
        # EM converges more slowly the less the variables say about the factors.
        self.extra_rounds = min(math.ceil(300 / self.d), 4)
        self.weights = options.weights(self.n, self.copies)
        self.copied = np.tile(u, (self.copies, 1))
        self.independent = Vine(Structure.without_trees(self.d), ())
        self.market = self._ranks(gaussian_market(normal_scores(u), self.copies, self.rng))

    def without_groups(self, k: int) -> Factors:
        """The market, and the volatility too if `k` is 2."""
        rounds = PILOT_ROUNDS + self.extra_rounds
        proxies = np.empty((self.n, k))
        for step in range(rounds):
            edges = self._links(step, rounds)
            if k == FIRST_GROUP:
                edges += self._scale_edges(fit_df(self._given_market(edges), self.weights))
            factors, above = Factors(edges, proxies), self.independent
            if step >= rounds - PILOT_ROUNDS:
                above = self._pilot(factors.residuals(self.u, self.executor), PILOT)
            draws = factors.join(above).posterior(self.u, self.executor).draw(self.copies, self.rng)
            self.market = self._ranks(draws[..., 0])
            proxies = np.column_stack([self._ranks(z) for z in draws[0].T])
        return Factors(edges, proxies)

    def with_groups(self, count: int | None) -> Factors:
        """The groups start as principal components, after one round without them."""
        rounds = GROUP_ROUNDS + self.extra_rounds // 2
        edges = self._links(0, rounds)
        edges += self._scale_edges(fit_df(self._given_market(edges), self.weights))
        draws = self._draw(edges, FIRST_GROUP, self.independent)
        for step in range(1, rounds):
            # Fit the market's and the volatility's edges; x are the normal scores that they leave.
            self.market, volatility = self._ranks(draws[..., 0]), self._ranks(draws[..., 1]).ravel()
            edges = self._links(step, rounds)
            given_market = self._given_market(edges)
            edges += self._scale_edges(fit_df_given(given_market, volatility, self.weights))
            x = normal_scores(edges[-1:][0].copula.hfunc2(given_market, volatility[:, None]))

            # Fit the groups' edges to draws f of the groups.
            if step == 1:
                loadings = starting_loadings(x[: self.n], count)
                f = self._first_groups(x, loadings)
            else:
                f = draws[..., FIRST_GROUP:].reshape(len(x), -1)
            if f.size:
                f, loadings = self._rotate_and_regress(x, f, sparse=step == rounds - 1)
            edges += self._group_edges(loadings)

            # Draw all factors again, under the pilot vine of what they leave.
            latent = np.column_stack([self.market.ravel(), volatility, *map(self._ranks, f.T)])
            residuals = Factors(edges, latent[: self.n]).residuals(self.u, self.executor)
            pilot = self._pilot(residuals, replace(PILOT, criterion="ebic"))
            draws = self._draw(edges, latent.shape[1], pilot)
        return Factors(edges, np.column_stack([self._ranks(z) for z in draws[0].T]))

    def _links(self, step: int, rounds: int) -> Edges:
        report = reporter(self.executor, "factors", np.ones(rounds), step)
        last = step == rounds - 1
        options = self.options if last else replace(self.options, engine="native")
        return fit_links(self.u, self.market, options, self.executor, report, self.skewed, last)

    def _given_market(self, links: Edges) -> np.ndarray:
        return Factors(links, self.market.reshape(-1, 1)).residuals(self.copied, self.executor)

    def _scale_edges(self, df: float) -> Edges:
        scales = PairCopulas.of([PairCopula("scale", 0, (df,))]).take(np.zeros(self.d, dtype=int))
        return Edges.star(np.arange(self.d), self.d + 1, [self.d], scales)

    def _rotate_and_regress(
        self, x: np.ndarray, f: np.ndarray, sparse: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The groups' draws, made uncorrelated and rotated by varimax, and the loadings on them."""
        f = uncorrelated(f, self.weights)
        f = f @ varimax(regress(x, f, self.copies, sparse=False, weights=self.weights))
        return f, regress(x, f, self.copies, sparse=sparse, weights=self.weights)

    def _group_edges(self, loadings: np.ndarray) -> Edges:
        stars = []
        for j, column in enumerate(partial_correlations(loadings).T):
            factor, members = self.d + FIRST_GROUP + j, np.flatnonzero(column)
            copulas = PairCopulas.gaussian(column[members])
            stars.append(Edges.star(members, factor, np.arange(self.d, factor), copulas))
        return Edges.concatenate(stars)

    def _first_groups(self, x: np.ndarray, loadings: np.ndarray) -> np.ndarray:
        """Posterior draws of the groups if the residuals were independent."""
        gain = loadings / (1 - (loadings**2).sum(axis=1, keepdims=True))
        covariance = np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ gain)
        noise = self.rng.standard_normal((len(x), len(covariance)))
        return np.nan_to_num(x) @ gain @ covariance + noise @ np.linalg.cholesky(covariance).T

    def _pilot(self, residuals: np.ndarray, options: SelectOptions) -> Vine:
        return fill(residuals, self.independent, options, self.executor, quiet=True).vine

    def _draw(self, edges: Edges, k: int, above: Vine) -> np.ndarray:
        """Draws of all k factors, (copies, n, k), on the normal scale."""
        vine = Factors(edges, np.empty((self.n, k))).join(above)
        if self.d >= NEARLY_NORMAL:
            return approximate_draws(vine.layers, self.u, self.copies, self.rng, self.executor)
        return vine.sampled_posterior(self.u, self.executor, draws=64).draw(self.copies, self.rng)

    def _ranks(self, values: np.ndarray) -> np.ndarray:
        return uniform_ranks(values, self.weights)
