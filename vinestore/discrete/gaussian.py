"""Drawing the normal scores of tied values from a Gaussian copula, while estimating that copula.

Each score is drawn given the rest of its row and within its interval. Drawing the scores and
estimating the copula take turns.

References: Hoff (2007), Extending the rank likelihood for semiparametric copula estimation; Murray,
Dunson, Carin and Lucas (2013), Bayesian Gaussian copula factor models for mixed data.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from vinestore.pairs import normal_cdf, normal_scores

# With fewer rows for each variable, a full correlation matrix would learn from its own draws, so
# a few factors take its place.
ROWS_PER_VARIABLE = 10
MOST_FACTORS = 30
# As many sweeps as this many draws allow, within these limits.
DRAWS, FEWEST_SWEEPS, MOST_SWEEPS = 8e6, 40, 200
BALANCING_SWEEPS, ROWS_AT_ONCE = 6, 32


class Scores:
    """Normal scores z, (d, n), of which the tied and the missing ones are drawn again and again."""

    def __init__(
        self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.rng, self.free = rng, ~(lower == upper)
        self.z = normal_scores(np.nan_to_num(u, nan=0.5))
        self.lower = np.where(lower > 0, normal_scores(lower), -np.inf)
        self.upper = np.where(upper < 1, normal_scores(upper), np.inf)

    def draw(self, cells: tuple, mean: np.ndarray, deviation: np.ndarray | float) -> None:
        """Replace the scores in `cells` by truncated normal draws."""
        lower, upper = self.lower[cells], self.upper[cells]
        # Mirrored into the lower tail, where small probabilities keep their digits.
        signed = np.where(lower > mean, -deviation, deviation)
        a, b = (normal_cdf(np.clip((end - mean) / signed, -8, 8)) for end in (lower, upper))
        drawn = mean + signed * normal_scores(a + (b - a) * self.rng.random(len(a)))
        self.z[cells] = np.clip(drawn, lower, upper)

    def draw_variable(self, j: int, precision: np.ndarray) -> None:
        """Draw variable j given all the others, under a Gaussian copula."""
        rows = np.flatnonzero(self.free[j])
        mean = self.z[j] - precision[j] @ self.z / precision[j, j]
        self.draw((j, rows), mean[rows], precision[j, j] ** -0.5)


def fit(scores: Scores) -> Callable[[Scores], object]:
    """Estimate a copula while drawing the scores. The result makes one sweep under that copula."""
    sweeps = int(np.clip(DRAWS / max(scores.free.sum(), 1), FEWEST_SWEEPS, MOST_SWEEPS))
    d, n = scores.z.shape
    if n >= ROWS_PER_VARIABLE * d:
        return partial(_sweep_variables, _fit_precision(scores, sweeps))
    return partial(_sweep_factors, *_fit_factors(scores, sweeps))


def _sweep_variables(precision: np.ndarray, scores: Scores) -> None:
    """Draw each variable in turn, given all the others."""
    for j in np.flatnonzero(scores.free.any(axis=1)).tolist():
        scores.draw_variable(j, precision)


def _sweep_factors(loadings: np.ndarray, variance: np.ndarray, scores: Scores) -> np.ndarray:
    """Draw the factors, (k, n), which are returned, and then all variables given them."""
    gain, cells = loadings / variance[:, None], np.nonzero(scores.free)
    covariance = np.linalg.inv(np.eye(loadings.shape[1]) + loadings.T @ gain)
    factors = covariance @ (gain.T @ scores.z)
    factors += np.linalg.cholesky(covariance) @ scores.rng.standard_normal(factors.shape)
    scores.draw(cells, (loadings @ factors)[cells], np.sqrt(variance)[cells[0]])
    return factors


def _fit_precision(scores: Scores, sweeps: int) -> np.ndarray:
    """Stochastic EM for a full correlation matrix, whose later estimates are averaged.

    The scores of any one sweep would add their own noise to the correlations. So each row keeps
    that of its last few draws which brings the products of the scores nearest to their average.
    """
    z, d = scores.z, len(scores.z)
    products, kept = np.zeros((d, d)), z
    for sweep in range(sweeps):
        products += (z @ z.T - products) / max(sweep - sweeps // 3, 1)
        precision = precision_from(products)
        _sweep_variables(precision, scores)
        if sweep == sweeps - BALANCING_SWEEPS:
            kept = z.copy()
        elif kept is not z:
            take_better_rows(kept, z, products)
    scores.z = kept
    return precision


def precision_from(products: np.ndarray) -> np.ndarray:
    """The inverse of the correlation matrix of scores z, from ``z @ z.T``."""
    root = np.sqrt(products.diagonal() + 1)
    # One more row's worth of independence keeps twin variables invertible.
    return np.linalg.inv((products + np.eye(len(root))) / np.outer(root, root))


def take_better_rows(kept: np.ndarray, new: np.ndarray, target: np.ndarray) -> None:
    """Copy those rows of scores, (d, n), that bring ``kept @ kept.T`` nearer to `target`."""
    excess = kept @ kept.T - target
    for start in range(0, kept.shape[1], ROWS_AT_ONCE):
        a, b = (z[:, start : start + ROWS_AT_ONCE] for z in (kept, new))
        # The change of the squared norm of the excess, if b b' takes the place of a a'.
        change = 2 * (b * (excess @ b) - a * (excess @ a)).sum(axis=0)
        change += (a * a).sum(axis=0) ** 2 + (b * b).sum(axis=0) ** 2 - 2 * (a * b).sum(axis=0) ** 2
        better = change < 0
        excess += b[:, better] @ b[:, better].T - a[:, better] @ a[:, better].T
        a[:, better] = b[:, better]


def _fit_factors(scores: Scores, sweeps: int) -> tuple[np.ndarray, np.ndarray]:
    """Gibbs sampling for z = L f + e, with as many factors as stand out from the noise.

    The result is the last L, (d, k), and the variances of e.
    """
    z, (d, n), rng = scores.z, scores.z.shape, scores.rng
    _, singular, axes = np.linalg.svd(z, full_matrices=False)
    # The singular values of pure noise end at sqrt(n) + sqrt(d).
    k = int(np.clip(np.sum(singular > math.sqrt(n) + math.sqrt(d)), 1, MOST_FACTORS))
    factors, variance = math.sqrt(n) * axes[:k], np.ones(d)
    for _ in range(sweeps):
        covariance = np.linalg.inv(factors @ factors.T + k * np.eye(k))
        noise = rng.standard_normal((d, k)) @ np.linalg.cholesky(covariance).T
        loadings = z @ factors.T @ covariance + np.sqrt(variance)[:, None] * noise
        variance = (((z - loadings @ factors) ** 2).sum(axis=1) + 1) / (n + 1)
        # A copula's scores have variance 1.
        total = variance + (loadings**2).sum(axis=1)
        loadings, variance = loadings / np.sqrt(total)[:, None], variance / total
        factors = _sweep_factors(loadings, variance, scores)
    return loadings, variance
