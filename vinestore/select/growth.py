"""The one routine that grows every tree.

It fits the candidate pairs, keeps the best as a tree, and computes the next tree's
pseudo-observations. Components, fill and Dissmann's algorithm differ only in which pairs they offer
or force, and in the rule that keeps the best.

A *link* is any edge of a tree, dependent or not, written as a pair of the arguments that `level`
defines. Only the dependent ones become the vine's `Edges`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs import FitOptions
from vinestore.pairs.arrays import PairCopulas
from vinestore.select.batches import Report, fit_all
from vinestore.select.ebic import ExtendedBic
from vinestore.select.level import Level, stable_order
from vinestore.select.linking import neighbours, spanning_tree
from vinestore.select.options import SelectOptions
from vinestore.select.pseudo_observations import PseudoObservations
from vinestore.vine import Edges, Structure, Vine
from vinestore.vine.edge import NO_COMPONENT

NO_PAIRS = np.empty((0, 2), dtype=np.int64)
Keep = Callable[[Level, np.ndarray], np.ndarray]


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
        All its edges as pairs of arguments, in the order of the next tree's nodes.
    forced : int array
        The index in `links` of each forced pair.
    found : int array
        The index in `links` of each newly fitted edge that is dependent.
    copulas, loglik
        Those edges' fits. The log-likelihoods count every row equally.
    deviance : float
        Twice their total log-likelihood, with the rows weighted as in the fit.
    tested, fitted : int
        How many pairs were tested for independence, and how many of them were fitted.
    """

    links: np.ndarray
    forced: np.ndarray
    found: np.ndarray
    copulas: PairCopulas
    loglik: np.ndarray
    deviance: float
    tested: int
    fitted: int


class Growth:
    """A vine on the columns of `u`, or several disjoint ones, growing tree by tree.

    `first_tree` is the number of its first tree in the whole model, above any factor trees.
    """

    def __init__(
        self,
        u: np.ndarray,
        level: Level,
        origin: str,
        first_tree: int,
        options: SelectOptions,
        executor: Executor,
    ) -> None:
        self.data = PseudoObservations(u)
        self.weights = options.weights(len(u))
        self.level = level
        self.origin = origin
        self.tree = first_tree
        self.executor = executor
        self.counts: list[TreeCount] = []
        self.n_found = 0
        self._conditioned: list[np.ndarray] = []
        self._found: list[tuple[int, np.ndarray, PairCopulas, np.ndarray]] = []

    def propose(
        self,
        pairs: np.ndarray,
        options: FitOptions,
        report: Report,
        *,
        forced: np.ndarray = NO_PAIRS,
        spare: np.ndarray = NO_PAIRS,
        keep: Keep = spanning_tree,
        ebic: ExtendedBic | None = None,
    ) -> Tree:
        """Fit `pairs` of arguments, and choose the next tree.

        It takes the `forced` links first, then the dependent pairs by their gain in the criterion,
        and then independent links: those of `spare`, and last any that are allowed. With
        `ebic`, edges that the extended BIC rejects stay in the tree as independent links.
        """
        level = self.level
        rows = level.row[pairs]
        fits = fit_all(self.data.values, rows, options, self.executor, report, self.weights)
        dependent = np.flatnonzero(fits.family)
        # The stable sort breaks ties by the order of the pairs, which is the same in every run.
        dependent = dependent[np.argsort(-fits.gain[dependent], kind="stable")]
        ranked = np.concatenate([forced, pairs[dependent], spare, neighbours(level)])
        kept = keep(level, ranked)
        kept = kept[stable_order(level.node[ranked[kept, 0]])]

        is_forced = kept < len(forced)
        place_of_forced = np.empty(len(forced), dtype=np.int64)
        place_of_forced[kept[is_forced]] = np.flatnonzero(is_forced)
        found = np.flatnonzero(~is_forced & (kept < len(forced) + len(dependent)))
        chosen = dependent[kept[found] - len(forced)]
        if ebic is not None:
            worth = ebic.worth_keeping(fits.gain[chosen])
            found, chosen = found[worth], chosen[worth]
        copulas, loglik = fits.copulas.take(chosen), fits.loglik[chosen]
        if self.weights is not None:
            loglik = self.data.logliks(copulas, rows[chosen], self.executor)
        return Tree(
            ranked.take(kept, axis=0),
            place_of_forced,
            found,
            copulas,
            loglik,
            2 * float(fits.loglik[chosen].sum()),
            len(pairs),
            int(fits.fitted.sum()),
        )

    def adopt(
        self, tree: Tree, known: tuple[np.ndarray, PairCopulas] | None = None, last: bool = False
    ) -> None:
        """Add the tree, and move up one level.

        `known` has the indices in `tree.links` and the copulas of forced links that are dependent.
        After the `last` tree that fits anything, pseudo-observations are no longer computed.
        """
        level = self.level
        conditioned, rows = level.variable[tree.links], level.row[tree.links]
        links, copulas = tree.found, tree.copulas
        if len(links):
            self._found.append((len(self._conditioned), conditioned[links], copulas, tree.loglik))
            self.n_found += len(links)
        self._conditioned.append(conditioned.astype(np.int32))

        if not last and known is not None:
            links = np.concatenate([links, known[0]])
            copulas = PairCopulas.concatenate([copulas, known[1]])
        if not last and len(links):
            rows[links], _ = self.data.condition(copulas, rows[links], rows, self.executor)
        self.level = level.above(tree.links, rows)
        self.tree += 1

    def count(self, tree: Tree, candidates: int, separated: int = 0) -> None:
        """Record the work of a tree that is about to be adopted."""
        work = candidates, separated, tree.tested, tree.fitted, len(tree.found)
        self.counts.append(TreeCount(self.tree, *work, sum(tree.loglik.tolist())))

    def finish(
        self, preferred: np.ndarray, component: np.ndarray | None = None, known: Edges | None = None
    ) -> Grown:
        """Arrange the trees as matrix columns, in the `preferred` order where there is a choice.

        The new edges take the number of their variables' `component`. The `known` ones are added.
        """
        structure = Structure.from_trees(self._conditioned, preferred)
        edges = self._new_edges(component)
        if known is not None:
            edges += known
            edges = edges[stable_order(edges.tree)]
        # An edge's first variable must be the diagonal entry of its column.
        flip = structure.position[edges.var1] > structure.position[edges.var2]
        edges = replace(
            edges,
            var1=np.where(flip, edges.var2, edges.var1),
            var2=np.where(flip, edges.var1, edges.var2),
            copulas=edges.copulas.flip(flip),
        )
        return Grown(Vine(structure, edges.placed_in(structure)), self.counts)

    def _new_edges(self, component: np.ndarray | None) -> Edges:
        """The edges that were found, as yet without their conditioning sets."""
        if not self._found:
            return Edges.of([])
        depths, conditioned, copulas, logliks = zip(*self._found, strict=True)
        var1, var2 = np.concatenate(conditioned).T
        return Edges(
            var1,
            var2,
            np.repeat(depths, list(map(len, logliks))) + 1,
            PairCopulas.concatenate(copulas),
            np.concatenate(logliks),
            np.full(len(var1), self.origin, dtype=object),
            np.full(len(var1), NO_COMPONENT) if component is None else component[var1],
            start=np.zeros_like(var1),
            members=np.empty(0, dtype=np.int32),
        )


class MatrixLinks:
    """The links of a given R-vine matrix, followed through the trees of a growing vine.

    That vine's first tree must have the matrix's diagonal as its nodes, in this order.
    """

    def __init__(self, structure: Structure, n_trees: int) -> None:
        columns = [column[:n_trees] for column in structure.columns]
        self._lengths = np.array([len(column) for column in columns])
        self._starts = np.cumsum(self._lengths) - self._lengths
        self._partners = np.concatenate(columns)
        self._diagonal, self._position = structure.diagonal, structure.position
        self._leftmost = np.full(structure.size, structure.size)
        # The node that each column's latest edge has become.
        self.node = np.arange(structure.size)

    def links(self, level: Level, depth: int) -> np.ndarray:
        """The (links, 2) arguments of the tree above `depth` others, the diagonal's first.

        A column's next edge joins its own node to that of the leftmost column among its partners so
        far. This is the proximity condition in terms of the matrix (equation 2.3).
        """
        columns = np.flatnonzero(self._lengths > depth)
        partner = self._partners[self._starts[columns] + depth]
        leftmost = np.minimum(self._leftmost[columns], self._position[partner])
        self._leftmost[columns] = leftmost
        own = level.argument(self.node[columns], self._diagonal[columns])
        return np.column_stack([own, level.argument(self.node[leftmost], partner)])

    def advance(self, places: np.ndarray, depth: int) -> None:
        """Note the `places` that these links have among the tree's, which are the next nodes."""
        self.node[self._lengths > depth] = places


def reporter(executor: Executor, label: str, costs: np.ndarray, tree: int) -> Report:
    """Turn the share done of one tree into progress over all, given each tree's expected cost."""
    before, total = float(costs[:tree].sum()), float(costs.sum())
    return lambda share: executor.progress(label, min(before + share * costs[tree], total), total)
