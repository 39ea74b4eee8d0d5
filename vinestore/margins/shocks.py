"""From the copula scale back to residuals: empirical in the middle, generalised Pareto beyond."""

import math
from dataclasses import dataclass

import numpy as np

from vinestore.numerics.jit import inline, kernel

TAIL_SHARE = 0.1
MIN_TAIL_ROWS = 5
# At 0.5 the variance is infinite; estimates get there only through one or two outliers.
HEAVIEST_SHAPE = 0.4
# That of the normal law's outer tenth.
LIGHTEST_SHAPE = -0.15
# A Pareto tail of negative shape would end, so its outer hundredth goes on as an exponential.
EXPONENTIAL_DEPTH = math.log(100)


@dataclass(frozen=True, eq=False)
class Shocks:
    """The distributions of k variables' residuals.

    Attributes
    ----------
    ascending : ndarray of shape (k, n)
        Training residuals; the i-th, counted from 1, is the quantile at i / (n + 1).
    tail_rows : int
        This many at each end are replaced by a generalised Pareto tail.
    scale, shape : ndarray of shape (k, 2)
        Of the lower and the upper tail.
    """

    ascending: np.ndarray
    tail_rows: int
    scale: np.ndarray
    shape: np.ndarray

    @classmethod
    def fit(cls, residuals: np.ndarray) -> "Shocks":
        """Fit to `residuals` (k, n); the tails by Hosking and Wallis's weighted moments."""
        ascending = np.sort(np.ascontiguousarray(residuals), axis=1)
        rows = max(int(TAIL_SHARE * ascending.shape[1]), MIN_TAIL_ROWS)
        ends = np.stack([-ascending[:, : rows + 1], ascending[:, : -rows - 2 : -1]], axis=1)
        excess = ends[..., :rows] - ends[..., rows:]  # the largest first
        mean = excess.mean(axis=2)
        weighted = (excess * np.linspace(0, 1, rows)).mean(axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            shape = 2 - mean / (mean - 2 * weighted)
        shape = np.where(mean > 2 * weighted, np.clip(shape, LIGHTEST_SHAPE, HEAVIEST_SHAPE), 0.0)
        return cls(ascending, rows, mean * (1 - shape), shape)

    def quantiles(self, u: np.ndarray) -> np.ndarray:
        """The residuals at `u`, both of shape (k, draws)."""
        z = np.array(u, dtype=np.float64, order="C")
        _replace_by_quantiles(z, self.ascending, self.tail_rows, self.scale, self.shape)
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
        scale, shape = self.scale[variable, side], self.shape[variable, side]
        share = _share_beyond(excess[side] / scale, shape) if scale > 0 else 0.0
        beyond = float(places[self.tail_rows] * share)
        return 1 - beyond if side else beyond


@inline
def _excess(share: float, scale: float, shape: float) -> float:
    """The Pareto excess that `share` of the tail surpasses."""
    depth = -math.log(max(share, 1e-16))
    if shape == 0.0:
        return scale * depth
    bend = min(depth, EXPONENTIAL_DEPTH) if shape < 0.0 else depth
    growth = math.expm1(shape * bend)
    return scale * (growth / shape + (1.0 + growth) * (depth - bend))


def _share_beyond(excess: float, shape: float) -> float:
    """The inverse of `_excess` at scale 1."""
    if shape == 0:
        return math.exp(-excess)
    bend = min(excess, math.expm1(shape * EXPONENTIAL_DEPTH) / shape) if shape < 0 else excess
    return math.exp(-math.log1p(shape * bend) / shape - (excess - bend) / (1 + shape * bend))


@kernel
def _replace_by_quantiles(
    u: np.ndarray, ascending: np.ndarray, tail_rows: int, scale: np.ndarray, shape: np.ndarray
) -> None:
    n = ascending.shape[1]
    tail = (tail_rows + 1) / (n + 1)
    for i in range(u.shape[0]):
        knots = ascending[i]
        for j in range(u.shape[1]):
            p = u[i, j]
            if p < tail:
                u[i, j] = knots[tail_rows] - _excess(p / tail, scale[i, 0], shape[i, 0])
            elif p <= 1.0 - tail:
                place = p * (n + 1) - 1.0
                k = int(place)
                u[i, j] = knots[k] + (place - k) * (knots[k + 1] - knots[k])
            else:
                excess = _excess((1.0 - p) / tail, scale[i, 1], shape[i, 1])
                u[i, j] = knots[n - tail_rows - 1] + excess
