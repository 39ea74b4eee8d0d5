"""The one routine that grows every tree.

Components, fill and Dissmann's algorithm differ in which pairs they offer or force, in the weight,
and in the rule that keeps the best.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import FitOptions, PairCopula
from vinestore.select.batches import Report, fit_all
from vinestore.select.ebic import Search
from vinestore.select.level import Level
from vinestore.select.linking import neighbours, spanning_tree
from vinestore.vine import Edge, Structure, Vine

NO_PAIRS = np.empty((0, 2), dtype=np.int64)
_NOT_YET_PLACED = np.empty(0, dtype=np.int32)


class TreeCount(NamedTuple):
    """The work in one tree: pairs allowed, separated, tested and fitted; edges kept; their gain."""

    tree: int
    candidates: int
    separated: int
    tested: int
    fitted: int
    dependent: int
    loglik: float


class Grown(NamedTuple):
    """A vine whose matrix columns may stop early, and the work that went into it."""

    vine: Vine
    counts: list[TreeCount]


@dataclass(frozen=True, eq=False)
class Tree:
    """One grown tree, before it is adopted.

    Attributes
    ----------
    links : (edges, 2) int array
        Ports, in the order of the next tree's nodes.
    found : dict
        The newly fitted dependent edges, by their index in `links`.
    forced : int array
        The index in `links` of each forced pair.
    """

    links: np.ndarray
    found: dict[int, Edge]
    forced: np.ndarray
    tested: int
    fitted: int


class Growth:
    """A vine, or several disjoint ones, growing tree by tree."""

    def __init__(self, level: Level, origin: str, first_tree: int, executor: Executor) -> None:
        self.level = level
        self.origin = origin
        self.tree = first_tree
        self.executor = executor
        self.counts: list[TreeCount] = []
        self._conditioned: list[np.ndarray] = []
        self._edges: list[tuple[int, Edge]] = []

    def propose(
        self,
        pairs: np.ndarray,
        options: FitOptions,
        report: Report,
        forced: np.ndarray = NO_PAIRS,
        spare: np.ndarray = NO_PAIRS,
        keep: Callable[[Level, np.ndarray], np.ndarray] = spanning_tree,
        search: Search | None = None,
    ) -> Tree:
        """Fit `pairs`. Keep the forced links, then the best fits, then independent links.

        Those are taken from `spare` as far as it goes.
        """
        level = self.level
        fits = fit_all(level.data, pairs, options, self.executor, report)
        dependent = np.flatnonzero(fits.family)
        # The stable sort breaks ties by port, and so by nothing that varies between runs.
        dependent = dependent[np.argsort(-fits.gain[dependent], kind="stable")]
        ranked = np.concatenate([forced, pairs[dependent], spare, neighbours(level)])
        kept = keep(level, ranked)
        kept = kept[np.argsort(level.node[ranked[kept, 0]], kind="stable")]

        found = {}
        new = np.flatnonzero((kept >= len(forced)) & (kept < len(forced) + len(dependent)))
        if search is not None:
            new = new[search.worth_keeping(fits.gain[dependent[kept[new] - len(forced)]])]
        for link in new:
            pair = dependent[kept[link] - len(forced)]
            a, b = level.variable[pairs[pair]].tolist()
            loglik = float(fits.loglik[pair])
            found[int(link)] = Edge(a, b, _NOT_YET_PLACED, fits.copula(pair), loglik, self.origin)
        place = np.argsort(kept)[: len(forced)]
        return Tree(ranked[kept], found, place, len(pairs), int(fits.fitted.sum()))

    def adopt(self, tree: Tree, known: dict[int, Edge] | None = None, last: bool = False) -> None:
        """Add the tree, with the edges already `known` on forced links, and move up one level.

        After the `last` tree that fits anything, pseudo-observations are no longer needed.
        """
        level = self.level
        edges = tree.found | (known or {})
        conditioned = level.variable[tree.links]
        self._edges += [(len(self._conditioned), edge) for edge in edges.values()]
        self._conditioned.append(conditioned.astype(np.int32))

        data = level.data[tree.links]
        for link, edge in () if last else edges.items():
            first = int(conditioned[link, 0] != edge.var1)
            _, data[link, 1 - first], data[link, first] = edge.copula.logpdf_and_hfuncs(
                data[link, first], data[link, 1 - first], logpdf=False
            )
        self.level = level.above(tree.links, data)
        self.tree += 1

    def count(self, tree: Tree, candidates: int, separated: int = 0) -> None:
        """Record the work of a tree that is about to be adopted."""
        loglik = sum(edge.loglik for edge in tree.found.values())
        self.counts.append(
            TreeCount(
                self.tree, candidates, separated, tree.tested, tree.fitted, len(tree.found), loglik
            )
        )

    def finish(self, preferred: np.ndarray, component: np.ndarray | None = None) -> Grown:
        """Arrange the trees as matrix columns, in the `preferred` order where there is a choice."""
        structure = Structure.from_trees(self._conditioned, preferred)
        placed = []
        for depth, edge in self._edges:
            a, b, copula = _diagonal_first(edge, structure)
            conditioning = structure.columns[structure.position[a]][:depth]
            number = edge.component if component is None else int(component[a])
            placed.append(Edge(a, b, conditioning, copula, edge.loglik, edge.origin, number))
        return Grown(Vine(structure, tuple(placed)), self.counts)


def _diagonal_first(edge: Edge, structure: Structure) -> tuple[int, int, PairCopula]:
    if structure.position[edge.var1] < structure.position[edge.var2]:
        return edge.var1, edge.var2, edge.copula
    return edge.var2, edge.var1, edge.copula.flip()


def reporter(executor: Executor, label: str, costs: np.ndarray, tree: int) -> Report:
    """Turn the share done of one tree into progress over all, given each tree's expected cost."""
    before, total = float(costs[:tree].sum()), float(costs.sum())
    return lambda share: executor.progress(label, min(before + share * costs[tree], total), total)
