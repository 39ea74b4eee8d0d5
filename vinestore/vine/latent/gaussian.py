"""The Gaussian vine with the same Kendall's taus as a given one, acting on normal scores.

Its h-functions are linear in the scores, so it says cheaply what a row implies for factors that
enter linearly. It guides proposals and fits, and is never reported as a density.
"""

import numpy as np

from vinestore.numerics.jit import kernel
from vinestore.vine.program import Program

# Twin variables would otherwise make the map all but singular.
LARGEST_CORRELATION = 0.999
# Cases that pass through all edges together; few enough to stay in the cache.
CHUNK = 16


def correlation(tau: np.ndarray | float) -> np.ndarray:
    """The correlation of the Gaussian copula with this Kendall's tau."""
    return np.clip(np.sin(np.pi / 2 * tau), -LARGEST_CORRELATION, LARGEST_CORRELATION)


class GaussianVine:
    """The linear map from normal scores to independent ones: the Rosenblatt transform."""

    def __init__(self, program: Program) -> None:
        columns = program.columns
        self._slots, self._correlations = columns.slots, correlation(columns.copulas.tau)
        self._first, self._last = program.variables, columns.last_slots
        self._bounds = columns.bounds

    def whiten(self, scores: np.ndarray) -> np.ndarray:
        """Independent scores from `scores`, (d, cases), both in the program's order of variables.

        A missing score (NaN) switches its edges off, and gives 0.
        """
        scores = np.ascontiguousarray(scores, dtype=np.float64)
        return _whiten(scores, self._first, self._last, self._slots, self._correlations)

    def colour(self, white: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`, without missing scores, in the precision of `white`."""
        return _colour(
            white, self._first, self._last, self._bounds, self._slots, self._correlations
        )


@kernel
def _whiten(
    scores: np.ndarray, first: np.ndarray, last: np.ndarray, slots: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    d, n = scores.shape
    white = np.empty((d, n))
    values = np.zeros((d + 2 * len(slots), CHUNK))
    for start in range(0, n, CHUNK):
        size = min(CHUNK, n - start)
        for i in range(d):
            for j in range(size):
                values[first[i], j] = scores[i, start + j]
        for edge in range(len(slots)):
            a, b, a_given_b, b_given_a = slots[edge]
            r = rho[edge]
            scale = 1.0 / np.sqrt(1.0 - r * r)
            for j in range(size):
                x, y = values[a, j], values[b, j]
                values[a_given_b, j] = (x - r * y) * scale if y == y else x
                values[b_given_a, j] = (y - r * x) * scale if x == x else y
        for i in range(d):
            for j in range(size):
                value = values[last[i], j]
                white[i, start + j] = value if value == value else 0.0
    return white


@kernel
def _colour(
    white: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    bounds: np.ndarray,
    slots: np.ndarray,
    rho: np.ndarray,
) -> np.ndarray:
    d, n = white.shape
    scores = np.empty_like(white)
    values = np.zeros((d + 2 * len(slots), CHUNK))
    for start in range(0, n, CHUNK):
        size = min(CHUNK, n - start)
        for i in range(d):
            for j in range(size):
                values[last[i], j] = white[i, start + j]
            for edge in range(bounds[i + 1] - 1, bounds[i] - 1, -1):
                a, b, a_given_b, b_given_a = slots[edge]
                r = rho[edge]
                rest = np.sqrt(1.0 - r * r)
                for j in range(size):
                    x, y = values[a_given_b, j], values[b, j]
                    values[a, j], values[b_given_a, j] = rest * x + r * y, rest * y - r * x
            for j in range(size):
                scores[i, start + j] = values[first[i], j]
    return scores
