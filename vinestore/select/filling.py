"""Joining the components' vines, and fitting the edges between them in the first trees.

These are the last two steps of Algorithm 1 in Müller and Czado; the fill level is their k_F.
"""

import math

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import FitOptions
from vinestore.select.ebic import ExtendedBic
from vinestore.select.growth import NO_PAIRS, Grown, Growth, MatrixLinks, Tree, reporter
from vinestore.select.level import Level
from vinestore.select.linking import best_in_column, spanning_tree
from vinestore.select.options import SelectOptions
from vinestore.select.shortlist import candidates
from vinestore.vine import Vine


def fill(
    u: np.ndarray,
    components: Vine,
    options: SelectOptions,
    executor: Executor,
    first_tree: int = 1,
    *,
    quiet: bool = False,
) -> Grown:
    """One vine on all columns of `u`, (n, d), that keeps every edge of the `components`.

    Above the fill level nothing is fitted, but the trees go on until each of those edges has its
    place. With `quiet`, no progress is reported.
    """
    n, d = u.shape
    structure, known = components.structure, components.edges
    diagonal = structure.diagonal.astype(np.int64)
    growth = Growth(u, Level.first(diagonal), "fill", first_tree, options, executor)
    by_column = options.fill == "columns"
    keep = best_in_column if by_column else spanning_tree

    automatic = options.fill_level == "auto"
    usual = math.ceil(math.log(d))
    asked = {"log": usual, "auto": d}.get(str(options.fill_level), options.fill_level)
    n_filled = options.truncated(min(int(asked), d - 1))
    n_known = int(known.tree.max(initial=0))
    # The components' trees are forced into the new ones, so only the links between them are open.
    inherited = MatrixLinks(structure, max(n_filled, n_known))
    listener = Executor(1) if quiet else executor

    depth = 0
    while depth < max(n_filled, n_known):
        forced = inherited.links(growth.level, depth)
        fit_options = options.for_tree(growth.tree, n, filling=True)
        # The automatic level has no known end, so the estimate stays a few trees ahead.
        costs = np.ones(min(n_filled, depth + usual) if automatic else n_filled)
        report = reporter(listener, "fill", costs, depth)
        pairs, n_open = NO_PAIRS, 0
        if depth < n_filled:
            pairs, n_open = candidates(growth, forced, by_column, options.fill_shortlist)
        ebic = ExtendedBic(n_open) if n_open and options.uses_ebic(filling=True) else None
        tree = growth.propose(pairs, fit_options, report, forced=forced, keep=keep, ebic=ebic)
        if automatic and n_open:
            if ebic:  # the extended BIC has already removed the edges that chance would give
                useful = len(tree.found) > 0
            else:
                useful = _beats_chance(tree, n_open, options.effective_rows(n), n, fit_options)
            if not useful:
                # The fill ends below this tree, which is grown again with nothing to fit.
                n_filled = depth
                continue
        if depth < n_filled:
            growth.count(tree, n_open)
        inherited.advance(tree.forced, depth)
        if depth < n_filled - 1:
            edges = known[known.tree == depth + 1]
            growth.adopt(tree, (inherited.node[structure.position[edges.var1]], edges.copulas))
        else:
            growth.adopt(tree, last=True)
        depth += 1
    listener.progress("fill", 1, 1)
    return growth.finish(diagonal, known=known)


def _beats_chance(tree: Tree, n_open: int, rows: float, n: int, options: FitOptions) -> bool:
    """Whether the tree improves the BIC, and the criterion by twice as much as chance would.

    The best of many candidates nearly always improve the criterion a little. Under independence,
    twice a pair's log-likelihood is about chi-squared with one degree of freedom. A pair is kept if
    that exceeds a threshold, set by the penalty, the tau test or the share of the pairs that the
    tree has room for.

    The tree's edges were picked from `n_open` pairs. Its `n` rows count as `rows` equal ones.
    """
    from scipy.special import chdtrc, chdtri

    deviance, size = tree.deviance, tree.copulas.n_parameters.sum()
    (per_parameter,) = options.parameter_penalties(np.array([rows]), n)
    gain = deviance - per_parameter * size - options.per_edge * len(tree.found)

    penalty = per_parameter + options.per_edge
    room = (len(tree.links) - len(tree.forced)) / n_open
    threshold = max(penalty, chdtri(1, min(room, options.independence_level)))
    # For X chi-squared with one degree of freedom, E[X; X > t] is the upper tail of one with three.
    by_chance = n_open * (chdtrc(3, threshold) - penalty * chdtrc(1, threshold))
    return bool(deviance > math.log(rows) * size and gain > 2 * by_chance)
