"""Tests that the columns of a table are independent, valid also with more columns than rows.

Under the right copula the Rosenblatt transform has independent columns. Each test compares
correlations between columns with what they would be if each column were shuffled. Those
moments are known, and hold whatever the margins, so ranked data does no harm.

References
----------
.. [1] Schott (2005). Testing for complete independence in high dimensions. Biometrika 92(4).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincc, ndtri

from vinestore.graph.screening import unit_rows


class Finding(NamedTuple):
    observed: float
    expected: float
    p_value: float


def independence_tests(w: np.ndarray) -> dict[str, Finding]:
    """Three tests on the normal scores of the ranks of `w`, of shape (n, d) with d > 1.

    ``mean correlation`` finds a common direction that the model misses or overstates,
    ``size correlation`` days on which all values are far out together, and
    ``rms correlation`` dependence of either sign between any pairs.
    """
    levels = _ranked_rows(w)
    return {
        "mean correlation": _mean_correlation(levels),
        "size correlation": _mean_correlation(_ranked_rows(np.abs(w - 0.5))),
        "rms correlation": _rms_correlation(levels),
    }


def _ranked_rows(w: np.ndarray) -> np.ndarray:
    n = len(w)
    # Ties are broken at random. Broken by row number, they would correlate the columns.
    rows = np.ascontiguousarray(w.T) + np.random.default_rng(0).uniform(0, 1e-13, w.T.shape)
    scores = unit_rows(ndtri(np.arange(1, n + 1)[:, None] / (n + 1)))
    np.put_along_axis(rows, np.argsort(rows, axis=1), scores, axis=1)
    return rows


def _mean_correlation(rows: np.ndarray) -> Finding:
    """Shuffled, the correlations are uncorrelated, with mean 0 and variance 1 / (n - 1)."""
    d, n = rows.shape
    mean = (np.sum(rows.sum(axis=0) ** 2) - d) / (d * (d - 1))
    variance = 2 / (d * (d - 1) * (n - 1))
    if d == 2:
        return Finding(float(mean), 0.0, float(gammaincc(0.5, mean**2 / (2 * variance))))
    # The statistic is skewed, because the three correlations among any three columns depend on
    # each other. A gamma distribution with the same skewness gives the p-value.
    shape = d * (d - 1) * (n - 1) / (2 * (d - 2) ** 2)
    point = max(shape + mean * np.sqrt(shape / variance), 0.0)
    p_value = 2 * min(gammainc(shape, point), gammaincc(shape, point))
    return Finding(float(mean), 0.0, float(p_value))


def _rms_correlation(rows: np.ndarray) -> Finding:
    """Schott's sum of squared correlations [1]_. It is one-sided, as fitting makes it small."""
    d, n = rows.shape
    gram = rows @ rows.T if d < n else rows.T @ rows
    pairs = d * (d - 1) / 2
    mean_square = max((np.vdot(gram, gram) - d) / (2 * pairs), 0.0)
    # The fourth moment of a correlation between two shuffles of the same scores.
    fourth = np.sum(rows[0] ** 4)
    cumulant = (n * (n + 1) * fourth - 3 * (n - 1)) ** 2 / ((n - 2) * (n - 3) * n * (n + 1))
    moment = (3 * (n - 1) / (n + 1) + cumulant) / (n - 1)
    shape = pairs / (moment * (n - 1) - 1)
    p_value = gammaincc(shape, shape * mean_square * (n - 1))
    return Finding(float(np.sqrt(mean_square)), (n - 1) ** -0.5, float(p_value))
