"""The R-vine matrix, held column by column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Structure:
    """Which variables meet in which tree.

    Attributes
    ----------
    diagonal : (m,) int array
        The variable of each column, from left to right.
    columns : tuple of int arrays
        ``columns[j][t]`` is the partner of ``diagonal[j]`` in tree t + 1, given ``columns[j][:t]``.
        A column that stops early leaves its later trees open.
    """

    diagonal: np.ndarray
    columns: tuple[np.ndarray, ...]

    @property
    def size(self) -> int:
        return len(self.diagonal)

    @cached_property
    def position(self) -> np.ndarray:
        """The column of each variable."""
        return np.argsort(self.diagonal)

    def completed(self) -> "Structure":
        """A full R-vine matrix that starts each column as this one does."""
        diagonal = np.asarray(self.diagonal, dtype=np.int32)
        columns = list(self.columns)
        for j in range(self.size - 2, -1, -1):
            known = columns[j]
            if len(known) == self.size - 1 - j:
                continue
            if len(known) == 0:
                known = diagonal[j + 1 : j + 2]
            # The partners so far are the first variables of column k. Following that column to its
            # end, and then the diagonal back to j, meets the proximity condition at every step.
            k = self.position[known].min()
            rest = (columns[k][len(known) - 1 :], diagonal[k - 1 : j : -1])
            columns[j] = np.concatenate([known, *rest], dtype=np.int32)
        return Structure(diagonal, tuple(columns))

    def matrix(self) -> np.ndarray:
        """The paper's lower-triangular matrix, with tree 1 in the last row and -1 where empty."""
        matrix = np.full((self.size, self.size), -1, dtype=np.int32)
        np.fill_diagonal(matrix, self.diagonal)
        for j, column in enumerate(self.columns):
            matrix[self.size - len(column) :, j] = column[::-1]
        return matrix

    @classmethod
    def from_matrix(cls, matrix: np.ndarray) -> "Structure":
        """The structure of a full lower-triangular matrix."""
        matrix = np.asarray(matrix, dtype=np.int32)
        columns = tuple(matrix[:j:-1, j].copy() for j in range(len(matrix)))
        return cls(matrix.diagonal().copy(), columns)

    @classmethod
    def from_trees(cls, trees: Sequence[np.ndarray], preferred: np.ndarray) -> "Structure":
        """Arrange the trees of a vine, or of several disjoint vines, as columns.

        Parameters
        ----------
        trees : sequence of (edges, 2) int arrays
            The conditioned pairs of each tree.
        preferred : (m,) int array
            The diagonal to follow wherever the trees leave a choice.
        """
        size = len(preferred)
        rank = np.argsort(preferred)
        tree_of = np.zeros((size, size), dtype=np.min_scalar_type(len(trees)))
        degree = np.zeros((size, len(trees) + 1), dtype=np.int32)
        for tree, pairs in enumerate(trees, start=1):
            a, b = rank[pairs].T
            tree_of[a, b] = tree_of[b, a] = tree
            degree[:, tree] = np.bincount(np.concatenate([a, b]), minlength=size)

        # A variable with at most one edge in each tree conditions no edge, so it can be taken off.
        surplus = np.maximum(degree - 1, 0).sum(axis=1)
        left = np.ones(size, dtype=bool)
        variable = np.asarray(preferred, dtype=np.int32)
        diagonal, columns = [], []
        for _ in range(size):
            leaf = int(np.argmax(left & (surplus == 0)))
            left[leaf] = False
            partners = np.flatnonzero(left & (tree_of[leaf] > 0))
            met_in = tree_of[leaf, partners]
            degree[partners, met_in] -= 1
            surplus[partners] -= degree[partners, met_in] > 0
            diagonal.append(leaf)
            columns.append(variable[partners[np.argsort(met_in)]])
        return cls(variable[diagonal], tuple(columns))
