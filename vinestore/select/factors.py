"""The factor trees: a star around the market, then one around the volatility."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vinestore.errors import InputError
from vinestore.executor import Executor
from vinestore.pairs import PairCopula, normal_scores
from vinestore.select.batches import Report, fit_all
from vinestore.select.filling import fill
from vinestore.select.growth import reporter
from vinestore.select.options import SelectOptions
from vinestore.select.volatility import fit_df
from vinestore.vine import Edge, Structure, Vine

# With fewer variables, a latent factor cannot be told from a plain pair copula.
FEWEST_FOR_LATENT = 3
# The last rounds draw the factors under a quick Gaussian vine of the residuals, so that a large
# sector does not pass for the market.
PILOT_ROUNDS = 2
PILOT = SelectOptions(
    fill_families=("independence", "gaussian"),
    criterion="bic",
    fill="spanning",
    fill_level=4,
    fill_shortlist=1,
)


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
        report = reporter(executor, "factors", np.ones(1), 0)
        links = _fit_links(u[:, :-1], u[None, :, -1], options, executor, report)
        return _with_logliks(Factors(links, np.empty((n, 0)), observed=True), u)
    if factors == 0 or d < FEWEST_FOR_LATENT:
        return Factors((), np.empty((n, 0)))
    return _with_logliks(_fit_latent(u, factors, options, seed, executor), u)


def _fit_latent(
    u: np.ndarray, k: int, options: SelectOptions, seed: int, executor: Executor
) -> Factors:
    """Stochastic EM on the integrated likelihood.

    Links fitted to a proxy are inflated, because each variable is part of it, and the residuals are
    left with a false negative dependence. A draw from the factors' posterior has neither fault.
    Ranking the draws keeps the factors uniform, which also removes EM's slowest direction.
    """
    n, d = u.shape
    rng = np.random.default_rng(seed)
    # The fewer the variables, the less they say about the factors: more draws, and more rounds.
    copies = min(math.ceil(400 / d), 8)
    rounds = PILOT_ROUNDS + min(math.ceil(300 / d), 4)
    singles = Vine(Structure(np.arange(d), (np.empty(0, dtype=np.int32),) * d), ())

    market = _ranks(_gaussian_market(normal_scores(u), copies, rng))
    proxies = np.empty((n, k))
    for step in range(rounds):
        report = reporter(executor, "factors", np.ones(rounds), step)
        engine = options.engine if step == rounds - 1 else "native"
        edges = _fit_links(u, market, replace(options, engine=engine), executor, report)
        if k == 2:
            given_market = Factors(edges, market.reshape(-1, 1)).residuals(np.tile(u, (copies, 1)))
            scale = PairCopula("scale", 0, (fit_df(given_market),))
            given = np.array([d], dtype=np.int32)
            edges += tuple(Edge(i, d + 1, given, scale, origin="factor") for i in range(d))
        factors, above = Factors(edges, proxies), singles
        if step >= rounds - PILOT_ROUNDS:
            above = fill(factors.residuals(u), singles, PILOT, executor, quiet=True).vine
        draws = factors.join(above).posterior(u, executor).draw(copies, rng)
        market = _ranks(draws[..., 0])
        proxies = np.column_stack([_ranks(z) for z in draws[0].T])
    return Factors(edges, proxies)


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
    report: Report,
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
        margin=copies * single.margin,
        # One wild day outside the training rows costs a link without tails dearly.
        favoured=("student",),
        independence_level=single.independence_level if copies == 1 else 1.0,
    )
    pairs = np.column_stack([np.arange(d), np.full(d, d)])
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
        logpdf, _, columns[edge.var1] = edge.copula.logpdf_and_hfuncs(
            columns[edge.var1], columns[edge.var2], hfunc1=False
        )
        edges.append(replace(edge, loglik=float(logpdf.sum())))
    return replace(factors, edges=tuple(edges))
