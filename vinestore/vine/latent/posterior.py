"""The latent factors given each row of data."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Posterior:
    """Weighted nodes for each row's latent factors, sorted by row.

    Attributes
    ----------
    logpdf : (n,) array
        The integrated log-density.
    row, weight : (nodes,) arrays
        Each row's weights sum to one.
    z : (nodes, factors) array
        The factors on the normal scale.
    error : (n,) array
        The Monte Carlo standard error of `logpdf`; zero on a lattice.
    """

    logpdf: np.ndarray
    row: np.ndarray
    z: np.ndarray
    weight: np.ndarray
    error: np.ndarray

    def mean(self) -> np.ndarray:
        return self._average(self.z)

    def deviation(self) -> np.ndarray:
        return np.sqrt(self._average((self.z - self.mean()[self.row]) ** 2))

    def draw(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        """Stratified draws, with shape (copies, n, factors)."""
        n = len(self.logpdf)
        strata = rng.permuted(np.tile(np.arange(copies)[:, None], n), axis=0)
        points = np.arange(n) + (strata + rng.random((copies, n))) / copies
        last = np.searchsorted(self.row, np.arange(n), side="right") - 1
        return self.z[np.minimum(np.searchsorted(np.cumsum(self.weight), points), last)]

    def _average(self, values: np.ndarray) -> np.ndarray:
        return np.column_stack([np.bincount(self.row, self.weight * axis) for axis in values.T])
