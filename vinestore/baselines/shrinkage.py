"""A full correlation matrix from few rows, by nonlinear shrinkage of its eigenvalues.

A sample covariance matrix has its large eigenvalues too large and its small ones too small.
Nonlinear shrinkage keeps the eigenvectors, and replaces each eigenvalue with an estimate of the
variance that new rows will have along its eigenvector.

References
----------
.. [1] Ledoit and Wolf (2022). Quadratic shrinkage for large covariance matrices. Bernoulli 28(3).
.. [2] Lam (2016). Nonparametric eigenvalue-regularized precision or covariance matrix estimator.
       The Annals of Statistics 44(3).
.. [3] Hediger, Näf and Wolf (2023). R-NL: covariance matrix estimation for elliptical
       distributions based on nonlinear shrinkage. IEEE Transactions on Signal Processing 71.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from vinestore.baselines.correlations import DenseCorrelation

# Ledoit and Wolf's formula inverts the eigenvalues. It fails where the smallest is below this
# share of the median, as with about as many variables as rows, or with duplicates.
SMALLEST_FOR_FORMULA = 0.03
EIGENVALUE_FOLDS = 10
# The least eigenvalue, as a share of the mean, so that duplicate columns have a finite density.
MIN_EIGENVALUE = 1e-4
MIN_OWN_VARIANCE = 0.02
REWEIGHTINGS = 3


def robust_correlation(x: np.ndarray, df: float) -> DenseCorrelation:
    """The correlation matrix of Student-t scores of shape (n, d).

    As in the EM algorithm for the t distribution, a row at the squared Mahalanobis distance q has
    the weight (df + d) / (df + q), so that wild days do not dominate. Each step shrinks [3]_.
    """
    n, d = x.shape
    centred, weights = x - x.mean(axis=0), np.ones(n)
    for _ in range(REWEIGHTINGS):
        correlation = _shrunk_correlation(centred * np.sqrt(weights)[:, None])
        weights = (df + d) / (df + correlation.distance(x))
    return _shrunk_correlation(centred * np.sqrt(weights)[:, None])


def shrunk_covariance(x: np.ndarray) -> np.ndarray:
    """The covariance matrix of rows (n, d) from which their mean has been taken."""
    n, d = x.shape
    values, vectors = _spectrum(x, min(n - 1, d))
    if values[-1] > SMALLEST_FOR_FORMULA * np.median(values):
        shrunk = quadratic_inverse_shrinkage(values, n - 1, d)
    else:
        shrunk = _cross_validated_eigenvalues(x)
    shrunk = np.maximum(shrunk, MIN_EIGENVALUE * shrunk.mean())
    shrunk *= values.sum() / shrunk.sum()
    # Every direction that the rows do not span has the last value.
    covariance = (vectors * (shrunk[: len(values)] - shrunk[-1])) @ vectors.T
    covariance[np.diag_indices(d)] += shrunk[-1]
    return covariance


def quadratic_inverse_shrinkage(values: np.ndarray, n: int, d: int) -> np.ndarray:
    """All d shrunk eigenvalues, from the min(n, d) positive ones in descending order [1]_."""
    ratio, inverse = d / n, 1 / values
    bandwidth = (min(ratio, 1 / ratio) ** 2 / d) ** 0.35
    # A smoothed Stieltjes transform of the inverse eigenvalues. Its real part is the paper's
    # theta, and its modulus the amplitude.
    transform = np.mean(inverse / (inverse * (1 - 1j * bandwidth) - inverse[:, None]), axis=1)
    if d <= n:
        return values / np.abs(1 - ratio + ratio * transform) ** 2
    unspanned = 1 / ((ratio - 1) * inverse.mean())
    return np.append(values / np.abs(transform) ** 2, np.full(d - n, unspanned))


def _cross_validated_eigenvalues(x: np.ndarray) -> np.ndarray:
    """The variance of left-out rows along the other rows' eigenvectors, in their order [2]_."""
    n, d = x.shape
    variances = np.zeros(d)
    for fold in np.array_split(np.arange(n), min(EIGENVALUE_FOLDS, n)):
        values, vectors = _spectrum(np.delete(x, fold, axis=0), min(n - len(fold), d))
        along = np.sum((x[fold] @ vectors) ** 2, axis=0)
        variances[: len(values)] += along
        if len(values) < d:
            variances[len(values) :] += max(np.sum(x[fold] ** 2) - along.sum(), 0) / (
                d - len(values)
            )
    return isotonic_regression(variances / n, increasing=False).x


def _shrunk_correlation(x: np.ndarray) -> DenseCorrelation:
    """Shrink in units of what the common factors leave of each variable, and scale back.

    Shrinkage pulls the small eigenvalues together, as if all variables had equal variances of
    their own. In these units they nearly do.
    """
    n, d = x.shape
    x = x / np.sqrt(np.maximum(np.mean(x**2, axis=0), np.finfo(float).tiny))
    own = np.ones(d)
    if factors := min(round(d**0.5), d // 10, n // 10):
        values, vectors = _spectrum(x, factors)
        own = np.sqrt(np.maximum(1 - vectors**2 @ values, MIN_OWN_VARIANCE))
    return DenseCorrelation.of_covariance(shrunk_covariance(x / own))


def _spectrum(x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues of x'x / n, descending, and their vectors (d, count).

    With more variables than rows they come from the smaller matrix xx'. An eigenvalue that is
    zero but for rounding then gets a vector of zeros.
    """
    n, d = x.shape
    values, vectors = np.linalg.eigh(x @ x.T if d > n else x.T @ x)
    values, vectors = np.maximum(values[::-1][:count], 0), vectors[:, ::-1][:, :count]
    if d > n:
        lengths = np.where(values > 1e-12 * values[0], np.sqrt(values), np.inf)
        vectors = x.T @ (vectors / lengths)
    return values / n, np.ascontiguousarray(vectors)
