"""Vines for tests: random ones, Gaussian ones with their correlation matrix, and bare edges."""

from dataclasses import replace

import numpy as np
import pyvinecopulib as pv
from scipy import stats

from vinestore.pairs import PairCopula
from vinestore.select import Factors
from vinestore.vine import Edge, Structure, Vine

MILD_PARAMETERS = {
    "gaussian": [(-0.5, 0.5)],
    "student": [(-0.5, 0.5), (3, 20)],
    "frank": [(0.5, 4)],
    "clayton": [(0.2, 1)],
    "gumbel": [(1.05, 1.5)],
    "joe": [(1.05, 1.7)],
    "bb1": [(0.1, 0.5), (1.05, 1.3)],
    "bb6": [(1.05, 1.3), (1.05, 1.3)],
    "bb7": [(1.05, 1.4), (0.1, 0.6)],
    "bb8": [(1.5, 3), (0.4, 0.9)],
    "tawn1": [(0.3, 0.9), (1, 1), (1.1, 2)],
    "tawn2": [(1, 1), (0.3, 0.9), (1.1, 2)],
}


def random_copula(rng):
    family = str(rng.choice(list(MILD_PARAMETERS)))
    rotation = 0 if family in ("gaussian", "student", "frank") else 90 * int(rng.integers(4))
    return PairCopula(family, rotation, tuple(rng.uniform(*r) for r in MILD_PARAMETERS[family]))


def gaussian(rho):
    return PairCopula("gaussian", 0, (float(rho),))


def random_structure(d, seed):
    matrix = pv.RVineStructure.sample(d, seeds=[seed + 1]).matrix.astype(int) - 1
    return Structure.from_matrix(matrix[::-1])


def vine_on(structure, copula_at):
    """The vine whose edge in (column, tree counted from 0) is ``copula_at(column, tree)``."""
    edges = [
        Edge(int(structure.diagonal[j]), int(column[t]), column[:t], copula)
        for j, column in enumerate(structure.columns)
        for t in range(len(column))
        if (copula := copula_at(j, t)) is not None
    ]
    return Vine(structure, tuple(edges))


def random_vine(d, seed, dependent=0.6, copula=random_copula):
    rng = np.random.default_rng(seed)
    structure = random_structure(d, seed)
    return vine_on(structure, lambda j, t: copula(rng) if rng.random() < dependent else None)


def gaussian_vine(d, seed, dependent=0.6):
    return random_vine(d, seed, dependent, lambda rng: gaussian(rng.uniform(-0.5, 0.6)))


def with_factors(vine, links, df=None):
    """`vine` above a latent market with these links, and a volatility factor if `df` is given."""
    d = vine.d
    market = np.array([d], dtype=np.int32)
    edges = [Edge(i, d, market[:0], link, origin="factor") for i, link in enumerate(links)]
    if df is not None:
        scale = PairCopula("scale", 0, (df,))
        edges += [Edge(i, d + 1, market, scale, origin="factor") for i in range(d)]
    return Factors(tuple(edges), np.empty((0, 1 + (df is not None)))).join(vine)


def correlation_of(vine):
    """The joint correlation matrix of an all-Gaussian vine, from its partial correlations."""
    partial = {(e.var1, e.var2): e.copula.params[0] for e in vine.edges}
    structure = vine.structure.completed()
    r = np.eye(structure.size)
    for a, column in zip(structure.diagonal[::-1], structure.columns[::-1], strict=True):
        # Row a of the Cholesky factor, in the order of a's partners, follows from the partials.
        rho = np.array([partial.get((a, b), 0.0) for b in column])
        row = rho * np.sqrt(np.cumprod(np.concatenate([[1], 1 - rho**2]))[:-1])
        r[a, column] = r[column, a] = np.linalg.cholesky(r[np.ix_(column, column)]) @ row
    return r


def gaussian_logpdf(r, u):
    z = stats.norm.ppf(u)
    return stats.multivariate_normal(cov=r).logpdf(z) - stats.norm.logpdf(z).sum(axis=1)


def vine_from_edges(d, edges, n_latent=0):
    """A vine that knows its dependent edges and an order for them, but not its matrix."""
    from graphlib import TopologicalSorter

    later = {variable: set() for variable in range(d + n_latent)}
    for edge in edges:
        later[edge.var1] |= {edge.var2, *map(int, edge.conditioning)}
    diagonal = np.array(list(TopologicalSorter(later).static_order())[::-1])
    empty = (np.empty(0, dtype=np.int32),) * len(diagonal)
    edges = [replace(edge, conditioning=np.sort(edge.conditioning)) for edge in edges]
    return Vine(Structure(diagonal, empty), tuple(edges), n_latent)
