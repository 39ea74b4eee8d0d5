"""Dissmann's algorithm: each tree is the maximum spanning tree of |Kendall's tau|.

References: Dissmann, Brechmann, Czado and Kurowicka (2013), Selecting and estimating regular vine
copulae and application to financial returns; section 2.2 of Müller and Czado.
"""

import numpy as np

from vinestore.executor import Executor
from vinestore.select.batches import Report, all_taus
from vinestore.select.ebic import ExtendedBic
from vinestore.select.growth import Grown, Growth, reporter
from vinestore.select.level import Level
from vinestore.select.linking import spanning_tree
from vinestore.select.options import SelectOptions

# Pairs are sent out in square tiles of their matrix, so that a batch reads few variables.
TILE = 32


def fit_dissmann(
    u: np.ndarray, options: SelectOptions, executor: Executor, first_tree: int = 1
) -> Grown:
    """Fit a vine to all columns of `u`, (n, d), without a graph."""
    n, d = u.shape
    # Variables with missing values go to the left, where fewer others are conditioned on them.
    variables = np.argsort((~np.isnan(u)).sum(axis=0), kind="stable")
    growth = Growth(u, Level.first(variables), "dissmann", first_tree, options, executor)
    n_trees, fewest_rows = options.truncated(d - 1), options.fewest_rows(n)
    # Each tree takes two steps, taus and fits; all d^2 / 2 pairs of tree 1 need a tau.
    costs = np.outer(d - 1.0 - np.arange(n_trees), [0.2, 1.0]).ravel()
    costs[:1] *= 1 + d / 10
    for depth in range(n_trees):
        level = growth.level
        pairs = _strongest(growth, fewest_rows, reporter(executor, "trees", costs, 2 * depth))
        report = reporter(executor, "trees", costs, 2 * depth + 1)
        ebic = ExtendedBic(level.n_allowed) if options.uses_ebic() else None
        fit_options = options.for_tree(growth.tree, n)
        tree = growth.propose(pairs, fit_options, report, spare=pairs, ebic=ebic)
        growth.count(tree, level.n_allowed)
        growth.adopt(tree, last=depth == n_trees - 1)
    return growth.finish(variables)


def _strongest(growth: Growth, fewest_rows: int, report: Report) -> np.ndarray:
    level = growth.level
    pairs = level.allowed()
    pairs = pairs[np.lexsort((pairs // TILE).T[::-1])]
    data = growth.data.values
    taus, rows = all_taus(data, level.row[pairs], growth.executor, report, growth.weights)
    # As in vinecopulib, a tau counts for less if it rests on only a share of the rows.
    strength = np.abs(taus) * np.sqrt(rows / data.shape[1]) * (rows >= fewest_rows)
    ranked = pairs[np.argsort(-strength, kind="stable")]
    return ranked[np.sort(spanning_tree(level, ranked))]
