"""The factor trees: a star around the market, then one around the volatility."""

import math
import os
from dataclasses import dataclass, replace

import numpy as np

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.pairs import PairCopula, normal_cdf, normal_scores
from vinestore.select.batches import fit_all
from vinestore.select.growth import reporter
from vinestore.select.options import SelectOptions
from vinestore.select.volatility import fit_df
from vinestore.vine import Edge, Structure, Vine

# With fewer variables, a latent factor cannot be told from a plain pair copula.
FEWEST_FOR_LATENT = 3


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
            columns[edge.var1] = edge.copula.evaluate(
                columns[edge.var1], columns[edge.var2], density=False, first=True, second=False
            )[1]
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


def fit_factors(
    u: np.ndarray,
    factors: int,
    observed: bool,
    options: SelectOptions,
    seed: int,
    executor: Executor,
) -> Factors:
    """Fit `factors` latent factors to `u`, (n, d), or take its last column as the market."""
    n, d = u.shape
    if observed:
        if d < 2:
            raise InputError("factors names the only column; a market needs others to explain")
        links = _fit_links(u[:, :-1], u[None, :, -1], options, executor, 0, 1)
        return _with_logliks(Factors(links, np.empty((n, 0)), observed=True), u)
    if factors == 0 or d < FEWEST_FOR_LATENT:
        return Factors((), np.empty((n, 0)))
    return _with_logliks(_fit_latent(u, factors, options, seed, executor), u)


def _fit_latent(
    u: np.ndarray, k: int, options: SelectOptions, seed: int, executor: Executor
) -> Factors:
    """Stochastic EM on the integrated likelihood of the factor trees.

    Links fitted to a proxy are inflated, because each variable is part of it. Links fitted to draws
    from the market's posterior are not. Ranking the draws keeps the factor uniform, which also
    removes EM's slowest direction.
    """
    n, d = u.shape
    rng = np.random.default_rng(seed)
    copies = min(math.ceil(400 / d), 8)
    rounds = int(os.environ.get("ROUNDS", 2 if d >= 400 else 3 if d >= 100 else 5))
    empty = Vine(Structure(np.arange(d), (np.empty(0, dtype=np.int32),) * d), ())

    market = _ranks(_gaussian_market(normal_scores(u), copies, rng))
    for step in range(rounds):
        edges = _fit_links(u, market, options, executor, step, rounds)
        if k == 2:
            given_market = Factors(edges, market.reshape(-1, 1)).residuals(np.tile(u, (copies, 1)))
            scale = PairCopula("scale", 0, (fit_df(given_market),))
            given = np.array([d], dtype=np.int32)
            edges += tuple(Edge(i, d + 1, given, scale, origin="factor") for i in range(d))
        posterior = Factors(edges, np.empty((n, k))).join(empty).posterior(u, executor)
        market = _ranks(posterior.draw(copies, rng)[..., 0])
    mode = os.environ.get("PROXY", "mean")
    if mode == "draw":
        return Factors(edges, np.column_stack([_ranks(z) for z in posterior.draw(1, rng)[0].T]))
    if mode == "rank":
        return Factors(edges, np.column_stack([_ranks(z) for z in posterior.mean().T]))
    return Factors(edges, normal_cdf(posterior.mean()))


def _gaussian_market(z: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
    """Posterior draws, (copies, n), under a Gaussian one-factor model of the scores `z`, (n, d).

    EM starts from the mean score, with signs that let variables move against each other.
    """
    n, d = z.shape
    z = (z - z.mean(axis=0)) / np.maximum(z.std(axis=0), 1e-12)
    mean, variance = z.mean(axis=1) + z[:, 0] / (2 * d), 0.0
    for _ in range(50):
        loading = np.clip(mean @ z / n / np.sqrt(mean @ mean / n + variance), -0.995, 0.995)
        gain = loading / (1 - loading**2)
        variance = 1 / (1 + gain @ loading)
        mean = variance * (z @ gain)
    # A low market is a fall in most variables.
    sign = 1 if loading.sum() >= 0 else -1
    return sign * mean + np.sqrt(variance) * rng.standard_normal((copies, n))


def _ranks(values: np.ndarray) -> np.ndarray:
    order = np.argsort(np.argsort(values, axis=None, kind="stable"))
    return ((order + 1) / (values.size + 1)).reshape(values.shape)


def _fit_links(
    u: np.ndarray,
    market: np.ndarray,
    options: SelectOptions,
    executor: Executor,
    step: int,
    steps: int,
) -> tuple[Edge, ...]:
    """Each column's link to `market`, (copies, n): one copy of the rows for each of its draws."""
    n, d = u.shape
    copies = len(market)
    data = np.empty(d + 1, dtype=object)
    for i, column in enumerate([*np.tile(u.T, copies), market.ravel()]):
        data[i] = column
    # The copies are no new evidence, so the penalty grows with them, and the tau test is left out.
    single = options.for_tree(1, n)
    fit_options = replace(
        single,
        per_parameter=copies * single.per_parameter,
        per_edge=copies * max(single.per_edge, 0.0),
        independence_level=single.independence_level if copies == 1 else 1.0,
    )
    pairs = np.column_stack([np.arange(d), np.full(d, d)])
    report = reporter(executor, "factors", np.ones(steps), step)
    fits = fit_all(data, pairs, fit_options, executor, report)
    nothing = np.empty(0, dtype=np.int32)
    return tuple(
        Edge(i, d, nothing, fits.copula(i), origin="factor")
        for i in np.flatnonzero(fits.family).tolist()
    )


def _with_logliks(factors: Factors, u: np.ndarray) -> Factors:
    """The same factors, with each edge's log-likelihood taken at the proxies."""
    columns = np.vstack([u.T, factors.proxies.T]).copy(order="C")
    edges = []
    for edge in factors.edges:
        logpdf, columns[edge.var1], _ = edge.copula.evaluate(
            columns[edge.var1], columns[edge.var2], density=True, first=True, second=False
        )
        edges.append(replace(edge, loglik=float(logpdf.sum())))
    return replace(factors, edges=tuple(edges))
