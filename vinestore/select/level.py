"""The nodes of one tree, and the edges that the proximity condition allows between them.

A node above tree 1 is an edge (a, b | D) of the tree below. It supplies two possible *arguments*
for the next pair copulas: the pseudo-observations of a given D and b, and those of b given D and a.
Two nodes may be joined if their edges share a node in the tree below, which is the proximity
condition (section 2 of Müller and Czado). This is the case exactly if they have two arguments with
the same conditioning set. An edge of the new tree is therefore written as a pair of such arguments.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vinestore.numerics.jit import kernel


@dataclass(frozen=True, eq=False)
class Level:
    """One entry for each argument, sorted by conditioning set and then by node.

    Attributes
    ----------
    node, variable : (arguments,) int arrays
    given : (arguments,) int array
        The conditioning set, as the number of the node in the tree below that has these variables.
    row : (arguments,) int array
        Where `PseudoObservations` keeps its values.
    of_node : (nodes, 2) int array
        Each node's two arguments; in tree 1 they are the same.
    """

    node: np.ndarray
    given: np.ndarray
    variable: np.ndarray
    row: np.ndarray
    of_node: np.ndarray

    @classmethod
    def first(cls, variables: np.ndarray, component: np.ndarray | None = None) -> "Level":
        """Tree 1. No edge will join two components, whose numbers must be sorted."""
        nodes = np.arange(len(variables))
        given = 0 * nodes if component is None else component
        return cls(nodes, given, variables, variables, np.column_stack([nodes, nodes]))

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where the arguments of each conditioning set start, and then the number of arguments."""
        changes = np.flatnonzero(self.given[1:] != self.given[:-1])
        return np.concatenate([[0], changes + 1, [len(self)]])

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many arguments each conditioning set has."""
        return self.bounds[1:] - self.bounds[:-1]

    @cached_property
    def n_later(self) -> np.ndarray:
        """For each argument, how many of those after it have the same conditioning set."""
        return self.bounds[1:].repeat(self.sizes) - np.arange(1, len(self) + 1)

    @property
    def n_allowed(self) -> int:
        """The number of pairs that the proximity condition allows."""
        return int(self.n_later.sum())

    def blocks(self, larger_than: int) -> Iterator[slice]:
        """The arguments of each conditioning set that has more than so many."""
        for block in np.flatnonzero(self.sizes > larger_than):
            yield slice(int(self.bounds[block]), int(self.bounds[block + 1]))

    def allowed(self, largest: int | None = None) -> np.ndarray:
        """The (pairs, 2) arguments that may be joined, the lower one first.

        Conditioning sets with more than `largest` arguments are left out.
        """
        later = self.n_later
        if largest is not None:
            later = later * (self.sizes <= largest).repeat(self.sizes)
        first = np.arange(len(self)).repeat(later)
        offset = np.arange(len(first)) - (later.cumsum() - later).repeat(later)
        return np.column_stack([first, first + 1 + offset])

    def argument(self, node: np.ndarray, variable: np.ndarray) -> np.ndarray:
        """Of each node's two arguments, the one that belongs to this variable."""
        first = self.of_node[node, 0]
        return np.where(self.variable[first] == variable, first, self.of_node[node, 1])

    def above(self, links: np.ndarray, rows: np.ndarray) -> "Level":
        """The next tree, whose node i is the edge between the arguments ``links[i]``.

        `rows` has the shape of `links`, and says where each argument is kept given the other.
        """
        return Level(*_above(self.node, self.variable, links, rows))


@kernel
def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of small non-negative integers, by counting them."""
    largest = 0
    for key in keys:
        largest = max(largest, key)
    start = np.zeros(largest + 2, np.int64)
    for key in keys:
        start[key + 1] += 1
    for key in range(largest):
        start[key + 1] += start[key]
    order = np.empty(len(keys), np.int64)
    for i, key in enumerate(keys):
        order[start[key]] = i
        start[key] += 1
    return order


@kernel
def _above(
    node: np.ndarray, variable: np.ndarray, links: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, ...]:
    # One side of a link, conditioned on the other, is conditioned on all of the other's node.
    given = np.empty(links.size, np.int64)
    for i in range(links.size):
        given[i] = node[links[i // 2, 1 - i % 2]]
    new, of_node = np.empty((4, links.size), np.int64), np.empty_like(links)
    for place, i in enumerate(stable_order(given)):
        link, side = i // 2, i % 2
        new[0, place], new[1, place] = link, given[i]
        new[2, place], new[3, place] = variable[links[link, side]], rows[link, side]
        of_node[link, side] = place
    return new[0], new[1], new[2], new[3], of_node
