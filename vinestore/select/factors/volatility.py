"""The degrees of freedom that all variables share with the volatility factor.

Given the market, and with the volatility factor integrated out, the residuals follow a Student-t
copula with uncorrelated components. Its likelihood has a closed form, so no proxy is needed.
"""

from collections.abc import Callable

import numpy as np

from vinestore.pairs import PairCopula, normal_scores
from vinestore.select.options import effective_weights

DF_BOUNDS = (2.1, 500.0)
# Given the volatility, this many values settle the one parameter well enough.
VALUES_USED = 300_000
# Scores are binned on this grid, 0.01 apart, and each bin's values are spread over its two ends.
SCORE_GRID = np.linspace(0.0, 6.4, 641)


def fit_df(residuals: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The maximum-likelihood degrees of freedom for `residuals`, (n, d), on the copula scale."""
    return _best_df(_likelihood(residuals, weights))


def fit_df_given(
    residuals: np.ndarray, volatility: np.ndarray, weights: np.ndarray | None = None
) -> float:
    """The same, given draws of the `volatility`, (n,). This allows for correlated residuals."""
    used = residuals[:, :: -(-residuals.size // VALUES_USED)]
    u, w = used.ravel(), volatility.repeat(used.shape[1])

    def loglik(df: float) -> float:
        copula = PairCopula("scale", 0, (df,))
        logpdf = copula.logpdf_and_hfuncs(u, w, hfunc1=False, hfunc2=False).logpdf
        return logpdf.sum() if weights is None else weights @ logpdf.reshape(used.shape).sum(axis=1)

    return _best_df(loglik)


def _best_df(loglik: Callable[[float], float]) -> float:
    from scipy.optimize import minimize_scalar

    best = minimize_scalar(
        lambda log_df: -loglik(np.exp(log_df)),
        bounds=np.log(DF_BOUNDS),
        method="bounded",
        options={"xatol": 1e-3},
    )
    return float(np.exp(best.x))


def df_standard_error(residuals: np.ndarray, df: float, weights: np.ndarray | None = None) -> float:
    """From the likelihood's curvature, with the market's links taken as known."""
    loglik, step = _likelihood(residuals, weights), 0.02 * df
    curvature = (2 * loglik(df) - loglik(df - step) - loglik(df + step)) / step**2
    return curvature**-0.5 if curvature > 0 else np.nan


def _likelihood(residuals: np.ndarray, weights: np.ndarray | None) -> Callable[[float], float]:
    """The Student-t copula's log-likelihood as a function of df.

    It needs the t quantile of every value at each df. So each row's |normal scores| are counted on
    `SCORE_GRID` once, and only the grid's quantiles are computed.
    """
    from scipy.special import gammaln, ndtr, stdtrit

    n, size = len(residuals), len(SCORE_GRID)
    present = ~np.isnan(residuals)
    d = present.sum(axis=1)
    place = np.minimum(np.abs(normal_scores(residuals[present])) / SCORE_GRID[1], size - 1.001)
    cell, share = place.astype(np.int64) + size * np.arange(n).repeat(d), place % 1
    counts = np.bincount(cell, 1 - share, n * size) + np.bincount(cell + 1, share, n * size)
    counts = counts.reshape(n, size)
    weight = effective_weights(weights, n)
    totals = (weight[:, None] * counts).sum(axis=0)

    def loglik(df: float) -> float:
        squares = stdtrit(df, ndtr(-SCORE_GRID)) ** 2 / df
        constant = gammaln((df + d) / 2) + (d - 1) * gammaln(df / 2) - d * gammaln((df + 1) / 2)
        joint = (df + d) / 2 * np.log1p(np.einsum("ij,j->i", counts, squares))
        return float(
            (weight * (constant - joint)).sum() + (df + 1) / 2 * totals @ np.log1p(squares)
        )

    return loglik
