"""The path of graphs, and the one chosen from it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class PathStep:
    """Graph G_j of the path: its penalty, its number of components and the size of the largest.

    In Müller and Czado these are lambda_j, p_j and delta_j (equations 4.1 and 4.2).
    """

    j: int
    penalty: float
    components: int
    largest: int


@dataclass(frozen=True, eq=False)
class Graph:
    """A graphical lasso solution, with the path that it was chosen from.

    Attributes
    ----------
    path : tuple of PathStep
    chosen : int
        The j of the chosen graph, counted from 1.
    component : ndarray of shape (d,)
        Each variable's component, numbered from 1 by descending size, ties by first member.
    edges : ndarray of shape (k, 2)
        Pairs of variables, the lower index first, in lexical order.
    precision : ndarray of shape (k,)
        The precision matrix's entry for each edge.
    precision_diagonal : ndarray of shape (d,)
    """

    path: tuple[PathStep, ...]
    chosen: int
    component: np.ndarray
    edges: np.ndarray
    precision: np.ndarray
    precision_diagonal: np.ndarray

    @property
    def penalty(self) -> float:
        """The chosen graph's penalty; the pieces of a split component have a higher one."""
        return self.path[self.chosen - 1].penalty

    def members(self) -> list[np.ndarray]:
        """The variables of component 1, 2, ..., each in ascending order."""
        return component_members(self.component)


def component_members(component: np.ndarray) -> list[np.ndarray]:
    """The variables of each component, given the numbers 1, 2, ... of shape (d,)."""
    order = np.argsort(component, kind="stable")
    return np.split(order, np.cumsum(np.bincount(component)[1:-1]))


def number_by_size(groups: np.ndarray) -> np.ndarray:
    """Renumber the groups of shape (d,) from 1, by descending size and then by first member."""
    _, first, inverse, sizes = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    number = np.empty(len(sizes), dtype=np.int64)
    number[np.lexsort((first, -sizes))] = np.arange(1, len(sizes) + 1)
    return number[inverse]
