"""The correlation matrices of a DCC model, day by day.

With the target C and each day's news s, Engle's recursion is

    Q[t] = (1 - a - b) C + a s[t-1] s[t-1]' + b Q[t-1],

and a day's correlation matrix is Q[t] scaled to a unit diagonal. Unrolled, Q[t] is a multiple of
C plus one term of rank one for each recent day. So any day can be computed without the others, and
with many variables its cost depends on the number of recent days instead.

References
----------
.. [1] Engle (2002). Dynamic conditional correlation. Journal of Business & Economic Statistics
       20(3).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from vinestore.baselines.correlations import DenseCorrelation, missing_patterns

# Once news has decayed to this share of its first weight, the target takes its place.
CUTOFF = 1e-4


class Decay(NamedTuple):
    """The weight `a` of the latest news, and the factor `b` by which it falls each day."""

    a: float
    b: float

    def memory(self, cutoff: float = CUTOFF) -> int:
        """The number of days for which news counts."""
        return math.ceil(math.log(cutoff) / math.log(self.b))

    def weights(self, days: int) -> np.ndarray:
        """The weights of the latest `days` days, oldest first."""
        return self.a * np.exp(math.log(self.b) * np.arange(days - 1, -1, -1.0))


@dataclass(frozen=True, eq=False)
class News:
    """The target, and the news of consecutive days, (days, d). Day t follows ``values[:t]``."""

    target: DenseCorrelation
    values: np.ndarray

    @staticmethod
    def of(x: np.ndarray, target: DenseCorrelation, df: float) -> "News":
        """The news in Student-t scores: each row times the root of its weight in a t likelihood.

        The weight is (df + d) / (df + q) at the squared distance q under the target. It limits
        the effect of one wild day, and makes the mean of s s' the target. A missing score counts
        as its expectation given the rest of its row.
        """
        values = np.zeros_like(x)
        for rows, present in missing_patterns(x):
            known, part = x[np.ix_(rows, present)], target.marginal(present)
            if len(present) < target.d:
                known_white = part.whiten(known)
                values[rows] = known_white @ part.whiten(target.matrix[:, present]).T
            else:
                values[rows] = known
            values[rows] *= np.sqrt((df + len(present)) / (df + part.distance(known)))[:, None]
        return News(target, values)

    def recent(self, decay: Decay, day: int, cutoff: float = CUTOFF) -> tuple[slice, np.ndarray]:
        """The rows whose news counts on a day, and their weights. The rest goes to the target."""
        count = min(day, decay.memory(cutoff))
        return slice(day - count, day), decay.weights(count)

    def matrix(self, decay: Decay, day: int, cutoff: float = CUTOFF) -> np.ndarray:
        """The day's Q, of shape (d, d)."""
        rows, weights = self.recent(decay, day, cutoff)
        weighted = self.values[rows] * np.sqrt(weights)[:, None]
        q = weighted.T @ weighted
        q += (1 - weights.sum()) * self.target.matrix
        return q

    def distances(
        self, decay: Decay, days: np.ndarray, x: np.ndarray, cutoff: float = CUTOFF
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each day, its row's squared Mahalanobis distance, and ln det of its correlations.

        `x` has one row for each of `days`. Missing scores are left out of both.
        """
        results = np.zeros((2, len(days)))
        counts = np.minimum(days, decay.memory(cutoff))
        low_rank = (counts > 0) & (counts < self.target.d) & ~np.isnan(x).any(axis=1)
        if low_rank.any():
            results[:, low_rank] = self._by_woodbury(decay, days[low_rank], x[low_rank], cutoff)
        for k in np.flatnonzero(~low_rank & ~np.isnan(x).all(axis=1)):
            q, present = self.matrix(decay, days[k], cutoff), ~np.isnan(x[k])
            if not present.all():
                q = q[np.ix_(present, present)]
            scale = np.sqrt(q.diagonal())
            distance, log_determinant = _solve(q, x[k, present] * scale)
            results[:, k] = distance, log_determinant - 2 * np.log(scale).sum()
        return results[0], results[1]

    def _by_woodbury(
        self, decay: Decay, days: np.ndarray, x: np.ndarray, cutoff: float
    ) -> np.ndarray:
        """Whitened by the target, Q is c I + S'S, and only c I + S S' has to be factorised."""
        recent = [self.recent(decay, day, cutoff) for day in days]
        variances = np.array([1 - w.sum() + w @ self._squares[rows] for rows, w in recent])
        white = self.target.whiten(x * np.sqrt(variances))
        results = np.empty((2, len(days)))
        for k, (rows, weights) in enumerate(recent):
            rest, roots = 1 - weights.sum(), np.sqrt(weights)
            inner = self._products[rows, rows] * roots * roots[:, None]
            inner[np.diag_indices_from(inner)] += rest
            explained, log_determinant = _solve(inner, roots * (self._white[rows] @ white[k]))
            results[0, k] = (white[k] @ white[k] - explained) / rest
            results[1, k] = log_determinant + (self.target.d - len(roots)) * np.log(rest)
        results[1] += self.target.log_determinant - np.log(variances).sum(axis=1)
        return results

    @cached_property
    def _squares(self) -> np.ndarray:
        return self.values**2

    @cached_property
    def _white(self) -> np.ndarray:
        return np.ascontiguousarray(self.target.whiten(self.values))

    @cached_property
    def _products(self) -> np.ndarray:
        return self._white @ self._white.T


def _solve(matrix: np.ndarray, x: np.ndarray) -> tuple[float, float]:
    """x' inverse(matrix) x and ln det(matrix). This overwrites the symmetric `matrix`."""
    # LAPACK is called directly, as SciPy's checks take longer than a small matrix does.
    root, failed = lapack.dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a DCC matrix is not positive definite")
    white, _ = lapack.dtrtrs(root, x, lower=True)
    return white @ white, 2 * np.log(root.diagonal()).sum()
