"""The data that each tree is fitted to: the h-functions of the tree below."""

import numpy as np

from vinestore.executor import Executor
from vinestore.pairs.arrays import PairCopulas

# A task computes about this many h-functions, which takes a few milliseconds.
VALUES_PER_TASK = 100_000


class PseudoObservations:
    """Variables given others, on the copula scale, as the rows of one matrix.

    Row i starts as column i of `u`, (n, d). An independent edge changes nothing, so the next tree
    goes on using its two rows. A row that nothing uses any more is written over.

    A missing value is NaN, and stays so given any other variables. Where an edge lacks one
    argument, it passes the other on unchanged.
    """

    def __init__(self, u: np.ndarray) -> None:
        n, d = u.shape
        # A tree has fewer than d edges, so it reads and writes fewer than 2 d rows each. Memory is
        # taken only for the rows that are ever written.
        self.values = np.empty((4 * d, n))
        self.values[:d] = u.T
        self.has_missing = bool(np.isnan(u).any())

    def condition(
        self, copulas: PairCopulas, rows: np.ndarray, in_use: np.ndarray, executor: Executor
    ) -> tuple[np.ndarray, np.ndarray]:
        """Add the h-functions of one tree's edges, whose arguments are in `rows`, (edges, 2).

        Returns the rows of each argument given the other, and each edge's log-likelihood. The rows
        `in_use`, which must include `rows`, are left as they are.
        """
        is_free = np.ones(len(self.values), dtype=bool)
        is_free[in_use] = False
        new = np.flatnonzero(is_free)[: rows.size].reshape(-1, 2)
        return new, self._evaluate(copulas, np.concatenate([rows, new], axis=1), executor)

    def logliks(self, copulas: PairCopulas, rows: np.ndarray, executor: Executor) -> np.ndarray:
        """The log-likelihood of each edge, whose arguments are in `rows`, (edges, 2)."""
        no_outputs = np.full_like(rows, -1)
        return self._evaluate(copulas, np.concatenate([rows, no_outputs], axis=1), executor)

    def _evaluate(self, copulas: PairCopulas, calls: np.ndarray, executor: Executor) -> np.ndarray:
        def write(part: slice) -> np.ndarray:
            return copulas.take(part).write_hfuncs(self.values, calls[part])

        size = max(VALUES_PER_TASK // max(2 * self.values.shape[1], 1), 1)
        if len(calls) <= size:
            return write(slice(None))
        tasks = [(slice(start, start + size),) for start in range(0, len(calls), size)]
        return np.concatenate(list(executor.each(write, tasks)))
