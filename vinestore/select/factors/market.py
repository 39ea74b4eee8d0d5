"""The market factor: a first guess at its values, and each variable's link to it."""

from dataclasses import replace

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs.batch import FEWEST_ROWS
from vinestore.select.batches import Report, fit_all
from vinestore.select.factors.skewed_links import shrink_links, skew_links
from vinestore.select.options import SelectOptions
from vinestore.vine import Edges


def gaussian_market(z: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
    """Posterior draws, (copies, n), under a Gaussian one-factor model of the scores `z`, (n, d).

    EM starts from the mean score, with signs that let variables move against each other.
    """
    n, d = z.shape
    z = np.nan_to_num((z - np.nanmean(z, axis=0)) / np.maximum(np.nanstd(z, axis=0), 1e-12))
    mean, variance = z.mean(axis=1) + z[:, 0] / (2 * d), 0.0
    for _ in range(50):
        loading = np.clip(mean @ z / n / np.sqrt(mean @ mean / n + variance), -0.995, 0.995)
        gain = loading / (1 - loading**2)
        variance = 1 / (1 + gain @ loading)
        mean = variance * (z @ gain)
    # A low market is a fall in most variables.
    sign = 1 if loading.sum() >= 0 else -1
    return sign * mean + np.sqrt(variance) * rng.standard_normal((copies, n))


def fit_links(
    u: np.ndarray,
    market: np.ndarray,
    options: SelectOptions,
    executor: Executor,
    report: Report,
    skewed: bool = False,
    last: bool = True,
) -> Edges:
    """Each column's link to `market`, (copies, n): one copy of the rows for each of its draws.

    `skewed` links are not selected: all are Student-t copulas with a common skew. The skew is
    costly to fit and hardly moves the market's ranks, so it is left out unless this fit is `last`.
    """
    n, d = u.shape
    copies = len(market)
    data = np.vstack([np.tile(u.T, copies), market.ravel()]).copy(order="C")
    # The copies are no new evidence, so the penalty grows with them, and the tau test is left out.
    single = options.for_tree(1, n)
    fit_options = replace(
        single,
        copies=copies,
        per_parameter=copies * single.per_parameter,
        per_edge=copies * max(single.per_edge, 0.0),
        margin=copies * single.margin,
        # A link is one of few candidates, so even a short history is worth fitting.
        fewest_rows=copies * min(single.fewest_rows, FEWEST_ROWS),
        # One wild day outside the training rows costs a link without tails dearly.
        favoured=("student",),
        independence_level=single.independence_level if copies == 1 else 1.0,
    )
    if skewed:
        fit_options = replace(fit_options, families=("student",), independence_level=1.0)
    pairs = np.column_stack([np.arange(d), np.full(d, d)])
    weights = options.weights(n, copies)
    fits = fit_all(data, pairs, fit_options, executor, report, weights)
    linked = np.flatnonzero(fits.family)
    links = Edges.star(linked, d, [], fits.copulas.take(linked))
    if skewed and links:
        shrunk = shrink_links(links, fits.rows / copies)
        return Edges.of(skew_links(shrunk, data[:d], data[d], weights) if last else shrunk)
    return links
