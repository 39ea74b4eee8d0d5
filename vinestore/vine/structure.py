"""The R-vine matrix (section 2 of Müller and Czado), held column by column."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vinestore.numerics.jit import kernel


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

    def first_flaw(self) -> str | None:
        """Why this is no R-vine matrix, whole or truncated, counting from 1; None if it is one.

        The three conditions are those of section 2 in Müller and Czado.
        """
        size, depth = self.size, len(self.columns[0])
        if not np.array_equal(np.sort(self.diagonal), np.arange(size)):
            return f"its diagonal does not hold each of 1 to {size} once"
        # A set of variables is told from any other by the sum of its members' random tags.
        tag = np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64)
        unions = np.zeros((size, depth + 1), dtype=np.uint64)
        for j in reversed(range(size)):
            column = self.columns[j]
            if len(column) != min(depth, size - 1 - j):
                return f"column {j + 1} does not have one entry for each tree"
            if ((column < 0) | (column >= size)).any() or (self.position[column] <= j).any():
                return f"column {j + 1} has an entry that is not on the diagonal to its right"
            partners = np.cumsum(tag[column])
            unions[j, : len(column) + 1] = tag[self.diagonal[j]] + np.insert(partners, 0, 0)
            # Equation 2.3: the partners up to a tree are the variables of an edge in the one below.
            leftmost = np.minimum.accumulate(self.position[column])
            wrong = np.flatnonzero(unions[leftmost, np.arange(len(column))] != partners)
            if len(wrong):
                return f"column {j + 1} breaks the proximity condition in tree {wrong[0] + 1}"
        return None

    def matrix(self) -> np.ndarray:
        """The paper's lower-triangular matrix, with tree 1 in the last row and -1 where empty."""
        matrix = np.full((self.size, self.size), -1, dtype=np.int32)
        np.fill_diagonal(matrix, self.diagonal)
        for j, column in enumerate(self.columns):
            matrix[self.size - len(column) :, j] = column[::-1]
        return matrix

    @classmethod
    def without_trees(cls, d: int) -> "Structure":
        """The structure of `d` independent variables."""
        return cls(np.arange(d), (np.empty(0, dtype=np.int32),) * d)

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
        rank = np.argsort(preferred)
        pairs = np.concatenate([np.empty((0, 2), np.int32), *trees], dtype=np.int32)
        ends = np.cumsum([0, *map(len, trees)])
        diagonal, bounds, entries = _peel(rank.astype(np.int32)[pairs], ends, len(preferred))
        variable = np.asarray(preferred, dtype=np.int32)
        return cls(variable[diagonal], tuple(np.split(variable[entries], bounds[1:-1])))


@kernel
def _peel(pairs: np.ndarray, ends: np.ndarray, size: int) -> tuple[np.ndarray, ...]:
    """Take the variables off a vine one by one; each becomes a column with its remaining partners.

    A variable that has at most one edge in each tree is in no conditioning set, so the others still
    form a vine without it. The lowest such variable is taken. Tree t has the edges from
    ``pairs[ends[t]]`` on. Returns the diagonal, where each column starts, and the columns' entries.
    """
    n_trees = len(ends) - 1
    degree = np.zeros((size, n_trees), np.int32)
    start, surplus = np.zeros(size + 1, np.int64), np.zeros(size, np.int64)
    for tree in range(n_trees):
        for edge in range(ends[tree], ends[tree + 1]):
            for variable in pairs[edge]:
                surplus[variable] += degree[variable, tree] > 0
                degree[variable, tree] += 1
                start[variable + 1] += 1
    for variable in range(size):
        start[variable + 1] += start[variable]

    # Each variable's partners, from the lowest tree up.
    partner, met_in = np.empty(pairs.size, np.int32), np.empty(pairs.size, np.int32)
    filled = start.copy()
    for tree in range(n_trees):
        for edge in range(ends[tree], ends[tree + 1]):
            for side in range(2):
                variable = pairs[edge, side]
                partner[filled[variable]], met_in[filled[variable]] = pairs[edge, 1 - side], tree
                filled[variable] += 1

    diagonal, bounds = np.empty(size, np.int64), np.zeros(size + 1, np.int64)
    entries, count = np.empty(len(pairs), np.int32), 0
    taken = np.zeros(size, np.bool_)
    for column in range(size):
        leaf = 0
        while leaf < size - 1 and (taken[leaf] or surplus[leaf] > 0):
            leaf += 1
        taken[leaf] = True
        for place in range(start[leaf], start[leaf + 1]):
            other, tree = partner[place], met_in[place]
            if not taken[other]:
                degree[other, tree] -= 1
                surplus[other] -= degree[other, tree] > 0
                entries[count] = other
                count += 1
        diagonal[column], bounds[column + 1] = leaf, count
    return diagonal, bounds, entries
