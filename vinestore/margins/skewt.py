"""Hansen's skewed Student-t distribution, with mean 0 and variance 1, for many series at once.

References
----------
Hansen, B. E. (1994). Autoregressive conditional density estimation. International Economic
Review 35(3), 705-730; equations 10 to 13.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from vinestore.numerics.jit import kernel

MIN_DF = 2.5
# Student-t quantiles are tabulated by 1 / df and by depth: a share exp(-depth) of one half of the
# distribution lies further out. Interpolation is good to about 1e-4.
INVERSE_DF_STEP = 0.005
DEPTH_STEP = 0.025
DEPTHS = np.arange(0, 36, DEPTH_STEP)


def standardising_terms(df: np.ndarray, skew: np.ndarray) -> tuple[np.ndarray, ...]:
    """(stretch, shift, log_height), which give the density in a short form.

    With s = stretch z + shift, and x = s / (1 - skew) below zero and s / (1 + skew) above, the
    log-density of z is log_height - (df + 1) / 2 log(1 + x^2).
    """
    from scipy.special import betaln

    root = np.sqrt(df - 2)
    log_c = -betaln(0.5, 0.5 * df) - np.log(root)
    a = 4 * skew * np.exp(log_c) * (df - 2) / (df - 1)
    b = np.sqrt(1 + 3 * skew**2 - a**2)
    return b / root, a / root, log_c + np.log(b)


@dataclass(frozen=True, eq=False)
class SkewT:
    """The distributions of k variables' shocks.

    Attributes
    ----------
    df, skew : ndarray of shape (k,)
        The degrees of freedom are above 2, and the skew is between -1 and 1.
    """

    df: np.ndarray
    skew: np.ndarray

    def cdf_and_logpdf(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distribution function and the log-density at `z`, all of shape (rows, k)."""
        from scipy.special import stdtr

        stretch, shift, log_height = standardising_terms(self.df, self.skew)
        x = stretch * z + shift
        below = x < 0
        side = np.where(below, 1 - self.skew, 1 + self.skew)
        x /= side
        beyond = side * stdtr(self.df, -np.abs(x) * np.sqrt(self.df))
        logpdf = log_height - 0.5 * (self.df + 1) * np.log1p(x * x)
        return np.where(below, beyond, 1 - beyond), logpdf

    def probability(self, variable: int, z: float) -> float:
        """The distribution function of one variable."""
        one = SkewT(self.df[[variable]], self.skew[[variable]])
        return float(one.cdf_and_logpdf(np.array([[z]]))[0][0, 0])

    def quantiles(self, u: np.ndarray) -> np.ndarray:
        """The shocks at `u`, both of shape (k, draws)."""
        z = np.array(u, dtype=np.float64, order="C")
        stretch, shift, _ = standardising_terms(self.df, self.skew)
        place = 1 / self.df / INVERSE_DF_STEP
        lower = place.astype(np.int64)
        rows = np.union1d(lower, lower + 1)
        tables = np.array([_t_quantiles(int(row)) for row in rows])
        place += np.searchsorted(rows, lower) - lower
        skew = np.array(self.skew, dtype=np.float64)
        _replace_by_quantiles(z, tables, place, skew, stretch * np.sqrt(self.df), shift / stretch)
        return z


@cache
def _t_quantiles(row: int) -> np.ndarray:
    """The upper Student-t quantiles at `DEPTHS`, for 1 / df = `row` steps."""
    from scipy.special import stdtrit

    return -stdtrit(1 / max(row * INVERSE_DF_STEP, 1e-9), 0.5 * np.exp(-DEPTHS))


@kernel
def _replace_by_quantiles(
    u: np.ndarray,
    tables: np.ndarray,
    table_place: np.ndarray,
    skew: np.ndarray,
    divisor: np.ndarray,
    offset: np.ndarray,
) -> None:
    last = tables.shape[1] - 1
    for i in range(u.shape[0]):
        row = min(int(table_place[i]), tables.shape[0] - 2)
        lighter, heavier, share = tables[row], tables[row + 1], table_place[i] - row
        left, right = 1.0 - skew[i], 1.0 + skew[i]
        for j in range(u.shape[1]):
            p = u[i, j]
            below = p < 0.5 * left
            outer = 2.0 * (p / left if below else (1.0 - p) / right)
            place = min(-math.log(outer) / DEPTH_STEP, last) if outer > 0.0 else last
            k = min(int(place), last - 1)
            near = lighter[k] + share * (heavier[k] - lighter[k])
            far = lighter[k + 1] + share * (heavier[k + 1] - lighter[k + 1])
            size = near + (place - k) * (far - near)
            u[i, j] = (-left if below else right) * size / divisor[i] - offset[i]
