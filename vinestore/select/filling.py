"""Joining the components' vines, and fitting the edges between them in the first trees."""

import math
from collections import defaultdict

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import FitOptions
from vinestore.select.ebic import Search
from vinestore.select.growth import NO_PAIRS, Grown, Growth, Tree, reporter
from vinestore.select.level import Level
from vinestore.select.linking import best_in_column, spanning_tree
from vinestore.select.options import SelectOptions
from vinestore.select.shortlist import candidates
from vinestore.vine import Edge, Vine


def fill(
    u: np.ndarray,
    components: Vine,
    options: SelectOptions,
    executor: Executor,
    first_tree: int = 1,
    *,
    quiet: bool = False,
) -> Grown:
    """One vine on all columns of `u`, (n, d), that keeps every edge of the `components`."""
    n, d = u.shape
    diagonal = components.structure.diagonal.astype(np.int64)
    growth = Growth(Level.first(u, diagonal, 0 * diagonal), "fill", first_tree, executor)
    inherited = _Inherited(components)
    by_column = options.fill == "columns"
    keep = best_in_column if by_column else spanning_tree

    automatic = options.fill_level == "auto"
    usual = math.ceil(math.log(d))
    asked = {"log": usual, "auto": d}.get(str(options.fill_level), options.fill_level)
    n_filled = options.truncated(min(int(asked), d - 1))
    listener = Executor(1) if quiet else executor

    depth = 0
    while depth < max(n_filled, inherited.n_trees):
        level = growth.level
        forced = inherited.links(level, depth)
        fit_options = options.for_tree(growth.tree, n, filling=True)
        # The automatic level has no known end, so the estimate stays a few trees ahead.
        costs = np.ones(min(n_filled, depth + usual) if automatic else n_filled)
        report = reporter(listener, "fill", costs, depth)
        pairs, n_open = NO_PAIRS, 0
        if depth < n_filled:
            pairs, n_open = candidates(level, forced, by_column, options.fill_shortlist, executor)
        search = Search(n_open) if options.uses_ebic(filling=True) else None
        tree = growth.propose(pairs, fit_options, report, forced, keep=keep, search=search)
        if depth < n_filled:
            # The extended BIC has already removed what chance would give.
            if (
                automatic
                and n_open
                and not (tree.found if search else _earns_its_place(tree, n_open, n, fit_options))
            ):
                n_filled = depth
                continue
            growth.count(tree, n_open)
        growth.adopt(tree, inherited.advance(tree, depth), last=depth >= n_filled - 1)
        depth += 1
    listener.progress("fill", 1, 1)
    return growth.finish(diagonal)


def _earns_its_place(tree: Tree, n_open: int, n: int, options: FitOptions) -> bool:
    """Whether the tree improves the BIC, and the criterion by twice as much as chance would.

    The best of many candidates nearly always improve the criterion a little. Under independence
    twice a pair's log-likelihood is about chi-squared, and those above a threshold are kept.
    """
    from scipy.special import chdtrc, chdtri

    deviance = 2 * sum(edge.loglik for edge in tree.found.values())
    size = sum(edge.copula.n_parameters for edge in tree.found.values())
    gain = deviance - options.per_parameter * size - options.per_edge * len(tree.found)

    penalty = options.per_parameter + options.per_edge
    room = (len(tree.links) - len(tree.forced)) / n_open
    threshold = max(penalty, chdtri(1, min(room, options.independence_level)))
    # E[X; X > t] for one degree of freedom is the tail of three.
    by_chance = n_open * (chdtrc(3, threshold) - penalty * chdtrc(1, threshold))
    return bool(deviance > math.log(n) * size and gain > 2 * by_chance)


class _Inherited:
    """The components' links, followed through the joint vine's trees."""

    def __init__(self, components: Vine) -> None:
        structure = components.structure
        self._structure = structure
        self._lengths = np.array([len(column) for column in structure.columns])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._partners = np.concatenate(structure.columns)
        # A column's latest edge is a node of the joint tree. Its next edge leads to the node of
        # the leftmost column among its partners.
        self._node = np.arange(structure.size)
        self._leftmost = np.full(structure.size, structure.size)
        self._edges: dict[int, list[Edge]] = defaultdict(list)
        for edge in components.edges:
            self._edges[edge.tree - 1].append(edge)
        self.n_trees = max(self._edges, default=-1) + 1

    def links(self, level: Level, depth: int) -> np.ndarray:
        """The forced (links, 2) ports of this tree, the diagonal's port first."""
        columns = np.flatnonzero(self._lengths > depth)
        partner = self._partners[self._starts[columns] + depth]
        leftmost = np.minimum(self._leftmost[columns], self._structure.position[partner])
        self._leftmost[columns] = leftmost
        nodes = self._node[np.column_stack([columns, leftmost])]
        return level.port(nodes, np.column_stack([self._structure.diagonal[columns], partner]))

    def advance(self, tree: Tree, depth: int) -> dict[int, Edge]:
        """Take note of where the forced links went, and return their dependent edges."""
        self._node[self._lengths > depth] = tree.forced
        position = self._structure.position
        return {int(self._node[position[edge.var1]]): edge for edge in self._edges[depth]}
