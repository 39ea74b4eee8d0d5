"""Fitting with part of the model fixed: the structure, or the structure and the families.

Both go up the trees in turn and fit each edge to the h-functions of the tree below, as selection
does. This is the sequential estimator of Aas, Czado, Frigessi and Bakken (2009), Pair-copula
constructions of multiple dependence.
"""

from dataclasses import replace

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs.arrays import PairCopulas
from vinestore.select.batches import refit_all
from vinestore.select.growth import Grown, Growth, MatrixLinks, reporter
from vinestore.select.level import Level
from vinestore.select.options import SelectOptions
from vinestore.select.pseudo_observations import PseudoObservations
from vinestore.vine import Structure, Vine


def select_families(
    u: np.ndarray,
    structure: Structure,
    options: SelectOptions,
    executor: Executor,
    first_tree: int = 1,
) -> Grown:
    """Choose and fit a copula for each edge of a valid `structure` on the columns of `u`, (n, d).

    A truncated structure is fitted as far as it goes. No edge has beaten other candidates, so the
    extended BIC is the plain one here.
    """
    n, d = u.shape
    diagonal = structure.diagonal.astype(np.int64)
    growth = Growth(u, Level.first(diagonal), "given", first_tree, options, executor)
    n_trees = options.truncated(len(structure.columns[0]))
    matrix, costs = MatrixLinks(structure, n_trees), d - 1.0 - np.arange(n_trees)
    for depth in range(n_trees):
        links = matrix.links(growth.level, depth)
        report = reporter(executor, "trees", costs, depth)
        tree = growth.propose(links, options.for_tree(growth.tree, n), report, spare=links)
        growth.count(tree, len(links))
        growth.adopt(tree, last=depth == n_trees - 1)
        # Every link was kept, and they stay in the order of their columns.
        matrix.advance(np.arange(len(links)), depth)
    vine, counts = growth.finish(diagonal)
    return Grown(replace(vine, structure=structure), counts)


def refit_parameters(
    u: np.ndarray, vine: Vine, executor: Executor, half_life: float | None = None
) -> Vine:
    """The same structure, families and rotations, with the parameters estimated from `u`.

    An edge keeps its parameters if its variables have too few rows in common, or if its family
    shares a parameter with other edges. Every edge gets its log-likelihood on `u`.

    Parameters
    ----------
    u : (n, d + latent factors) array
        On the copula scale, with NaN for a missing value. The last columns hold a value of each
        latent factor, such as a draw from `vine.posterior`.
    half_life : float, optional
        A row loses half its weight for every so many rows that follow it.
    """
    n, size = u.shape
    if size != vine.structure.size:
        raise ValueError(f"u must have {vine.structure.size} columns; got {size}")
    options = SelectOptions(half_life=half_life)
    weights, fewest_rows = options.weights(n), options.fewest_rows(n)
    edges, wiring = vine.edges, vine.program.columns
    slots = wiring.slots[np.argsort(wiring.edge)]
    # An h-function is kept, in the row `row_of[slot]`, up to the last tree that reads its slot.
    last_reader = np.zeros(wiring.n_slots, dtype=np.int64)
    np.maximum.at(last_reader, slots[:, :2], edges.tree[:, None])

    data, row_of = PseudoObservations(u), np.arange(wiring.n_slots)
    live = np.arange(size)
    params, loglik = edges.copulas.params.copy(), np.empty(len(edges))
    trees, costs = np.unique(edges.tree, return_counts=True)
    for step, tree in enumerate(trees):
        members = np.flatnonzero(edges.tree == tree)
        rows, outputs = row_of[slots[members, :2]], slots[members, 2:]
        report = reporter(executor, "trees", costs, step)
        start = edges.copulas.take(members)
        copulas = refit_all(data.values, rows, start, fewest_rows, executor, report, weights)
        params[members] = copulas.params
        live = live[last_reader[live] >= tree]
        row_of[outputs], loglik[members] = data.condition(copulas, rows, row_of[live], executor)
        live = np.concatenate([live, outputs.ravel()])
    copulas = PairCopulas(edges.copulas.family, edges.copulas.rotation, params)
    return replace(vine, edges=replace(edges, copulas=copulas, loglik=loglik))
