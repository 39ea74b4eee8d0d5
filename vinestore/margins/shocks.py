"""From the copula scale back to residuals: empirical in the middle, with Student-t tails.

A tail's weight is estimated from all the residuals. From its own hundred or so, as for a Pareto
tail, it is mostly noise, and a stress on one stock then becomes far rarer or commoner than it is.

References
----------
Hosking, J. R. M. (1990). L-moments: analysis and estimation of distributions using linear
combinations of order statistics. Journal of the Royal Statistical Society B 52(1), 105-124.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from vinestore.numerics.jit import kernel

TAIL_SHARE = 0.1
MIN_TAIL_ROWS = 5
# From nearly normal down to 2.5. A lower estimate is caused by stale prices or one false jump.
DEGREES_OF_FREEDOM = 1 / np.linspace(0.001, 0.4, 81)
# Tails are tabulated by depth: a share exp(-depth) of the tail lies further out.
DEPTH_STEP = 0.05
DEPTHS = np.arange(0, 36, DEPTH_STEP)


@dataclass(frozen=True, eq=False)
class Shocks:
    """The distributions of k variables' residuals.

    Attributes
    ----------
    ascending : ndarray of shape (k, n)
        Training residuals; the i-th, counted from 1, is the quantile at i / (n + 1).
    tail_rows : int
        This many at each end are replaced by the tail of a Student-t distribution.
    df : ndarray of shape (k,)
        Its degrees of freedom.
    mean_excess : ndarray of shape (k, 2)
        Of the lower and the upper tail over its start.
    excess : ndarray of shape (k, len(DEPTHS))
        The excess at each depth, for a mean excess of 1.
    """

    ascending: np.ndarray
    tail_rows: int
    df: np.ndarray
    mean_excess: np.ndarray
    excess: np.ndarray

    @classmethod
    def fit(cls, residuals: np.ndarray) -> "Shocks":
        """Match the L-kurtosis of `residuals` (k, n), and the mean excess in each tail."""
        from scipy.special import stdtrit

        ascending = np.sort(np.ascontiguousarray(residuals), axis=1)
        n = ascending.shape[1]
        rows = max(int(TAIL_SHARE * n), MIN_TAIL_ROWS)
        ends = np.stack([-ascending[:, : rows + 1], ascending[:, : -rows - 2 : -1]], axis=1)
        mean_excess = (ends[..., :rows] - ends[..., rows:]).mean(axis=2)

        nearest = np.abs(_l_kurtosis(ascending)[:, None] - _l_kurtosis_of_t()).argmin(axis=1)
        df, which = np.unique(DEGREES_OF_FREEDOM[nearest], return_inverse=True)
        quantiles = stdtrit(df[:, None], (rows + 1) / (n + 1) * np.exp(-DEPTHS))
        excess = quantiles[:, :1] - quantiles
        excess /= DEPTH_STEP * (excess * np.exp(-DEPTHS)).sum(axis=1, keepdims=True)
        return cls(ascending, rows, df[which], mean_excess, excess[which])

    def quantiles(self, u: np.ndarray) -> np.ndarray:
        """The residuals at `u`, both of shape (k, draws)."""
        z = np.array(u, dtype=np.float64, order="C")
        _replace_by_quantiles(z, self.ascending, self.tail_rows, self.mean_excess, self.excess)
        return z

    def probability(self, variable: int, z: float) -> float:
        """The distribution function of one variable; among equal residuals, their middle."""
        knots = self.ascending[variable]
        places = np.arange(1, knots.size + 1) / (knots.size + 1)
        excess = knots[self.tail_rows] - z, z - knots[-self.tail_rows - 1]
        side = int(excess[1] > 0)
        if excess[side] <= 0:
            equal = knots == z
            return float(places[equal].mean() if equal.any() else np.interp(z, knots, places))
        table = self.mean_excess[variable, side] * self.excess[variable]
        beyond = float(places[self.tail_rows] * np.exp(-np.interp(excess[side], table, DEPTHS)))
        return 1 - beyond if side else beyond


@dataclass(frozen=True, eq=False)
class RaggedShocks:
    """`Shocks` for variables whose residuals differ in number: one of them for each."""

    each: tuple[Shocks, ...]

    def quantiles(self, u: np.ndarray) -> np.ndarray:
        rows = zip(self.each, u, strict=True)
        return np.concatenate([shocks.quantiles(row[None]) for shocks, row in rows])

    def probability(self, variable: int, z: float) -> float:
        return self.each[variable].probability(0, z)


def fit_shocks(residuals: np.ndarray) -> Shocks | RaggedShocks:
    """The distributions of `residuals` (k, n), of which some may be missing (NaN)."""
    if not np.isnan(residuals).any():
        return Shocks.fit(residuals)
    return RaggedShocks(tuple(Shocks.fit(row[None, ~np.isnan(row)]) for row in residuals))


def _l_kurtosis(ascending: np.ndarray) -> np.ndarray:
    """Hosking's ratio of the fourth to the second L-moment of each row; 0 for equal values."""
    n = ascending.shape[1]
    first, second, third = np.cumprod([(np.arange(n) - r) / (n - 1 - r) for r in range(3)], axis=0)
    centred = ascending - ascending[:, [n // 2]]
    spread = (centred * (2 * first - 1)).sum(axis=1)
    fourth = (centred * (20 * third - 30 * second + 12 * first - 1)).sum(axis=1)
    return fourth / np.where(spread > 0, spread, 1.0)


@cache
def _l_kurtosis_of_t() -> np.ndarray:
    """For each of `DEGREES_OF_FREEDOM`. By parts, it is 1 - 5 int w^2 / int w for w = F (1 - F)."""
    from scipy.special import stdtr

    s = np.linspace(-12, 12, 121)
    below = stdtr(DEGREES_OF_FREEDOM[:, None], -np.abs(np.sinh(s)))
    w = below * (1 - below)
    return 1 - 5 * (w**2 * np.cosh(s)).sum(axis=1) / (w * np.cosh(s)).sum(axis=1)


@kernel
def _replace_by_quantiles(
    u: np.ndarray, ascending: np.ndarray, rows: int, mean_excess: np.ndarray, excess: np.ndarray
) -> None:
    n = ascending.shape[1]
    tail = (rows + 1) / (n + 1)
    for i in range(u.shape[0]):
        knots, table = ascending[i], excess[i]
        for j in range(u.shape[1]):
            p = u[i, j]
            outer = min(p, 1.0 - p)
            if outer >= tail:
                place = p * (n + 1) - 1.0
                k = int(place)
                u[i, j] = knots[k] + (place - k) * (knots[k + 1] - knots[k])
                continue
            place = math.log(tail / outer) / DEPTH_STEP if outer > 1e-16 else table.size - 1.0
            k = min(int(place), table.size - 2)
            size = table[k] + (place - k) * (table[k + 1] - table[k])
            if p < 0.5:
                u[i, j] = knots[rows] - mean_excess[i, 0] * size
            else:
                u[i, j] = knots[n - rows - 1] + mean_excess[i, 1] * size
