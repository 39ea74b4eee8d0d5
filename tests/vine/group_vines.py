"""Vines with group factors, for tests."""

import numpy as np

from tests.vine.random_vines import gaussian
from vinestore.pairs import PairCopula
from vinestore.select import Factors
from vinestore.vine import Edge
from vinestore.vine.latent.layers import partial_correlations


def with_groups(vine, links, df, loadings):
    """`vine` above these market links, a volatility factor if there is a `df`, and groups."""
    d, k = loadings.shape
    latent = np.arange(d, d + 2 + k, dtype=np.int32)
    stars = [links, [df and PairCopula("scale", 0, (df,))] * d]
    stars += [
        [gaussian(r) if r else None for r in star] for star in partial_correlations(loadings).T
    ]
    edges = [
        Edge(i, d + j, latent[:j], copula, origin="factor")
        for j, star in enumerate(stars)
        for i, copula in enumerate(star)
        if copula
    ]
    return Factors(tuple(edges), np.empty((0, 2 + k))).join(vine)


def sector_loadings(d, k, size=0.55):
    """k sectors, with as many variables again in none."""
    return size * (np.arange(d)[:, None] % (k + 1) == np.arange(k))


def skewed(rho, df=6.0, weight=0.25):
    return PairCopula("student_clayton", 0, (rho, df, weight))
