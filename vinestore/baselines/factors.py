"""Maximum likelihood for Gaussian and Student-t factor copulas.

EM for factor analysis comes close cheaply, but leaves the variances free. A quasi-Newton search
on the copula's own likelihood, whose variances are one, then finishes the fit.

References
----------
.. [1] Rubin and Thayer (1982). EM algorithms for ML factor analysis. Psychometrika 47(1).
.. [2] Liu, Rubin and Wu (1998). Parameter expansion to accelerate EM: the PX-EM algorithm.
       Biometrika 85(4).
"""

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import minimize, minimize_scalar
from scipy.special import ndtri, stdtrit

from vinestore.baselines.correlations import FactorCorrelation
from vinestore.baselines.elliptical import DF_RANGE, student_logpdf
from vinestore.executor import Executor
from vinestore.graph.screening import unit_rows
from vinestore.numerics.distributions import EDGE

# Keeps the likelihood bounded where a factor could reproduce a variable exactly.
MIN_UNIQUENESS = 1e-4
# A step that gains less log-likelihood than this per value of the data ends a search.
MIN_GAIN = 1e-8
MAX_STEPS = 500
DF_ROUNDS = 3


def fit_gaussian_factors(u: np.ndarray, k: int) -> FactorCorrelation:
    """The Gaussian copula with k factors for data of shape (n, d).

    It fits the scores' correlations. The scores of ranks have a variance below one, which the
    likelihood would otherwise take for dependence.
    """
    z = unit_rows(ndtri(np.clip(u, EDGE, 1 - EDGE))).T * np.sqrt(len(u))
    return _finish(z, _expectation_maximisation(z, _principal_components(z, k), None), None)


def fit_student_factors(
    u: np.ndarray, k: int, executor: Executor
) -> tuple[FactorCorrelation, float]:
    """The Student-t copula with k factors, and its degrees of freedom."""
    # Ranks take few distinct values, so their quantiles are computed once each.
    levels, position = np.unique(np.clip(u, EDGE, 1 - EDGE), return_inverse=True)

    def best_df(correlation: FactorCorrelation) -> float:
        def loss(log_df: float) -> float:
            df = np.exp(log_df)
            x = stdtrit(df, levels)
            own = np.log1p(x**2 / df)[position].sum(axis=1)
            return -student_logpdf(correlation, df, x[position], own).sum()

        search = minimize_scalar(loss, bounds=np.log(DF_RANGE), options={"xatol": 1e-3})
        return float(np.exp(search.x))

    correlation = _principal_components(ndtri(levels)[position], k)
    for done, improve in enumerate([_expectation_maximisation] + [_finish] * (DF_ROUNDS - 1)):
        executor.progress("Student-t factors", done, DF_ROUNDS)
        df = best_df(correlation)
        correlation = improve(stdtrit(df, levels)[position], correlation, df)
    executor.progress("Student-t factors", DF_ROUNDS, DF_ROUNDS)
    return correlation, best_df(correlation)


def _principal_components(z: np.ndarray, k: int) -> FactorCorrelation:
    wide = z.shape[1] > len(z)
    gram = z @ z.T if wide else z.T @ z
    values, vectors = eigh(gram, subset_by_index=(len(gram) - k, len(gram) - 1))
    loadings = (z.T @ vectors if wide else vectors * np.sqrt(np.abs(values))) / np.sqrt(len(z))
    return _standardised(loadings, np.mean(z**2, axis=0) - np.sum(loadings**2, axis=1))


def _standardised(loadings: np.ndarray, noise: np.ndarray) -> FactorCorrelation:
    common = np.sum(loadings**2, axis=1)
    variance = common + np.maximum(noise, MIN_UNIQUENESS * np.maximum(common, 1.0))
    return FactorCorrelation(loadings / np.sqrt(variance)[:, None])


def _row_terms(distance: np.ndarray, d: int, df: float | None) -> tuple[float, np.ndarray]:
    """What the distances add to -2 loglik, and its derivative: each row's weight."""
    if df is None:
        return distance.sum(), np.ones_like(distance)
    return (df + d) * np.log1p(distance / df).sum(), (df + d) / (df + distance)


def _expectation_maximisation(
    x: np.ndarray, start: FactorCorrelation, df: float | None
) -> FactorCorrelation:
    """EM [1]_ that also rescales the factors and weights at each step, which is faster [2]_."""
    n, d = x.shape
    squares, loadings, noise, last = x**2, start.loadings, start.uniqueness, np.inf
    for _ in range(MAX_STEPS):
        weighted = loadings / noise[:, None]
        unknown = np.linalg.inv(np.eye(start.k) + loadings.T @ weighted)
        projected = x @ weighted
        factors = projected @ unknown
        distance = squares @ (1 / noise) - np.sum(projected * factors, axis=1)
        loss, weights = _row_terms(distance, d, df)
        loss += n * (np.log(noise).sum() - np.linalg.slogdet(unknown)[1])
        if last - loss < 2 * MIN_GAIN * x.size:
            break
        last, total = loss, weights.sum()
        weighted_factors = factors * (weights / total)[:, None]
        root = np.linalg.cholesky(factors.T @ weighted_factors + unknown * (n / total))
        loadings = np.linalg.solve(root, weighted_factors.T @ x).T
        noise = np.maximum(weights @ squares / total - np.sum(loadings**2, axis=1), MIN_UNIQUENESS)
    return _standardised(loadings, noise)


def _finish(x: np.ndarray, start: FactorCorrelation, df: float | None) -> FactorCorrelation:
    """Search over B, each variable's loadings in units of its noise: R = (BB' + I) / ss'."""
    n, d = x.shape
    squares = x**2
    limit = 1 / np.sqrt(MIN_UNIQUENESS)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        b = flat.reshape(d, start.k)
        s2 = 1 + np.sum(b**2, axis=1)
        s = np.sqrt(s2)[:, None]
        unknown = np.linalg.inv(np.eye(start.k) + b.T @ b)
        projected = x @ (s * b)
        factors = projected @ unknown
        value, weights = _row_terms(squares @ s2 - np.sum(projected * factors, axis=1), d, df)
        value -= n * (np.linalg.slogdet(unknown)[1] + np.log(s2).sum())
        weighted_factors = factors * weights[:, None]
        cross = (weighted_factors.T @ x).T
        along = weights @ squares - np.sum(b * cross / s, axis=1) - n / s2
        slope = b @ (n * unknown + factors.T @ weighted_factors) - s * cross + along[:, None] * b
        # A penalty keeps each uniqueness above its minimum. Bounds would slow every step.
        beyond = np.maximum(s - limit, 0.0)
        value += n * np.sum(beyond**2)
        slope += n * beyond * b / s
        return value / (2 * x.size), slope.ravel() / x.size

    first = start.loadings / np.sqrt(start.uniqueness)[:, None]
    options = {"maxiter": MAX_STEPS, "ftol": MIN_GAIN, "gtol": 0.0}
    search = minimize(loss, first.ravel(), jac=True, method="L-BFGS-B", options=options)
    return _standardised(search.x.reshape(d, start.k), np.ones(d))
