"""The nodes of one tree, and the edges that the proximity condition allows between them.

A node above tree 1 is an edge (a, b | D) of the tree below. It offers two *ports*: variable a
given D and b, and variable b given D and a. The set that a port conditions on is a node of the tree
below, its *hub*. The proximity condition allows an edge between two ports of the same hub.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Level:
    """One entry per port, sorted by hub and then by node.

    Attributes
    ----------
    node, hub, variable : (ports,) int arrays
    data : (ports,) object array
        Pseudo-observations. Ports share an array until a dependent edge changes it.
    """

    node: np.ndarray
    hub: np.ndarray
    variable: np.ndarray
    data: np.ndarray

    @classmethod
    def first(cls, u: np.ndarray, variables: np.ndarray, group: np.ndarray) -> "Level":
        """Tree 1 on these columns of `u`. No edge will join two groups, which must be sorted."""
        data = np.empty(len(variables), dtype=object)
        for port, column in enumerate(np.ascontiguousarray(u.T[variables])):
            data[port] = column
        return cls(np.arange(len(variables)), group, variables, data)

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def bounds(self) -> np.ndarray:
        """Where each hub's ports start, and the number of ports."""
        return np.concatenate([[0], np.flatnonzero(np.diff(self.hub)) + 1, [len(self)]])

    @property
    def n_allowed(self) -> int:
        sizes = np.diff(self.bounds)
        return int((sizes * (sizes - 1) // 2).sum())

    def hubs(self, larger_than: int) -> Iterator[slice]:
        """The ports of each hub that has more than so many."""
        for hub in np.flatnonzero(np.diff(self.bounds) > larger_than):
            yield slice(int(self.bounds[hub]), int(self.bounds[hub + 1]))

    def allowed(self, largest_hub: int | None = None) -> np.ndarray:
        """All (pairs, 2) ports that may be joined, lower port first, in hubs up to this size."""
        sizes = np.diff(self.bounds)
        ports = np.arange(len(self))
        later = np.repeat(self.bounds[1:], sizes) - ports - 1
        if largest_hub is not None:
            later[np.repeat(sizes, sizes) > largest_hub] = 0
        first = np.repeat(ports, later)
        offset = np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
        return np.column_stack([first, first + 1 + offset])

    def port(self, node: np.ndarray, variable: np.ndarray) -> np.ndarray:
        """The port through which each node offers that variable."""
        width = int(self.variable.max()) + 1
        keys = self.node * width + self.variable
        order = np.argsort(keys)
        return order[np.searchsorted(keys, node * width + variable, sorter=order)]

    def above(self, links: np.ndarray, data: np.ndarray) -> "Level":
        """The next tree, whose node i is the edge between the ports ``links[i]``.

        `data` has the shape of `links`, and holds each port's variable given the other port's.
        """
        hub = self.node[links[:, ::-1]].ravel()
        order = np.argsort(hub, kind="stable")
        return Level(
            order // 2, hub[order], self.variable[links].ravel()[order], data.ravel()[order]
        )
