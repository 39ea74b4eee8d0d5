"""Fitting the Student-t copula with a shrunk correlation matrix, and its DCC dynamics.

A full matrix fits its own rows far better than new ones. So the degrees of freedom and the
reaction to news are chosen by cross-validation: each quarter of the training rows is scored under
a matrix that was estimated from the other three.

References
----------
.. [1] Engle, Ledoit and Wolf (2019). Large dynamic covariance matrices. Journal of Business &
       Economic Statistics 37(2).
.. [2] Pakel, Shephard, Sheppard and Engle (2021). Fitting vast dimensional time-varying covariance
       models. Journal of Business & Economic Statistics 39(3).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.signal import lfilter
from scipy.special import stdtrit

from vinestore.baselines.correlations import DenseCorrelation
from vinestore.baselines.dcc import DccBaseline
from vinestore.baselines.elliptical import DF_RANGE, Baseline, student_logpdf
from vinestore.baselines.moving import Decay, News
from vinestore.baselines.shrinkage import robust_correlation
from vinestore.executor import Executor
from vinestore.numerics.distributions import EDGE

FOLDS = 4
FIRST_DF = 20.0
# The matrices are estimated again if the degrees of freedom change by more than this factor.
DF_CHANGE = 2.0
PERSISTENCE_RANGE = (0.8, 0.998)
# Cross-validation misses slow drift, because a fold's matrix has seen the later rows. On stocks
# this persistence predicted best, so another must beat it by some standard errors.
USUAL_PERSISTENCE, CLEAR_GAIN = 0.99, 3.0
MAX_REACTION = 0.2
COMPOSITE_PAIRS = 300
# The search for the reaction scores about this many cells, and ignores news of less weight.
SEARCH_CELLS = 60_000
SEARCH_MIN_DAYS = 200
SEARCH_CUTOFF = 0.02


class Fold(NamedTuple):
    rows: np.ndarray
    correlation: DenseCorrelation  # estimated without those rows


def fit_student_shrunk(u: np.ndarray, executor: Executor) -> Baseline:
    """The Student-t copula with a shrunk correlation matrix, for data of shape (n, d)."""
    x, df, _ = _cross_validate(u, executor)
    return Baseline("student_shrunk", robust_correlation(x, df), df)


def fit_student_dcc(u: np.ndarray, executor: Executor) -> DccBaseline:
    """The same copula as the target of DCC dynamics [1]_, for rows (n, d) in order of time.

    The composite likelihood of pairs proposes the persistence a + b. Its a suits a single pair.
    In a large matrix the noise of all pairs adds up, so the full likelihood then chooses a.
    """
    x, df, folds = _cross_validate(u, executor)
    target = robust_correlation(x, df)
    pairwise = composite_decay(x, News.of(x, target, df), df)
    decay = _best_decay(x, df, folds, pairwise.a + pairwise.b, executor)
    return DccBaseline("student_dcc", target, df, decay=decay)


def composite_decay(x: np.ndarray, news: News, df: float) -> Decay:
    """The a and b that maximise the summed likelihoods of pairs of neighbouring columns [2]_."""
    d = x.shape[1]
    gaps = range(1, min(d, 1 + -(-COMPOSITE_PAIRS // d)))
    i, j = np.concatenate([[np.arange(d - gap), np.arange(gap, d)] for gap in gaps], axis=1)
    s, target = news.values.T, news.target.matrix[i, j][:, None]
    own_surprise, joint_surprise = s**2 - 1, s[i] * s[j] - target
    squares, product = x.T[i] ** 2 + x.T[j] ** 2, x.T[i] * x.T[j]

    def decay_at(point: np.ndarray) -> Decay:
        a, forgetting = np.exp(point)
        return Decay(float(a), float(1 - forgetting - a))

    def loss(point: np.ndarray) -> float:
        a, b = decay_at(point)
        # Each entry of Q is its target plus an exponentially weighted sum of earlier surprises.
        variance = 1 + lfilter([0, a], [1, -b], own_surprise)
        rho = (target + lfilter([0, a], [1, -b], joint_surprise)) / np.sqrt(
            variance[i] * variance[j]
        )
        distance = (squares - 2 * rho * product) / (1 - rho**2)
        return len(x) * np.mean(np.log1p(-(rho**2)) + (df + 2) * np.log1p(distance / df)) / 2

    least, most = PERSISTENCE_RANGE
    bounds = np.log([(1e-4, MAX_REACTION), (1 - most, 1 - least)])
    search = minimize(loss, np.log([0.01, 0.02]), bounds=bounds, options={"gtol": 1e-3})
    return decay_at(search.x)


def _cross_validate(u: np.ndarray, executor: Executor) -> tuple[np.ndarray, float, list[Fold]]:
    """The t scores, their degrees of freedom, and the folds that chose them."""
    # Ranks take few distinct values, so their quantiles are computed once each.
    levels, position = np.unique(np.clip(u, EDGE, 1 - EDGE), return_inverse=True)
    position = position.reshape(u.shape)

    def fold(x: np.ndarray, df: float, rows: np.ndarray) -> Fold:
        return Fold(rows, robust_correlation(np.delete(x, rows, axis=0), df))

    def loss(log_df: float) -> float:
        df = np.exp(log_df)
        x = stdtrit(df, levels)[position]
        own = np.log1p(x**2 / df).sum(axis=1)
        return -sum(student_logpdf(matrix, df, x[rows], own[rows]).sum() for rows, matrix in folds)

    df = FIRST_DF
    for _ in range(2):
        x, folds = stdtrit(df, levels)[position], []
        tasks = [(x, df, rows) for rows in np.array_split(np.arange(len(u)), FOLDS)]
        for result in executor.each(fold, tasks):
            folds.append(result)
            executor.progress("Shrunk correlations", len(folds), FOLDS)
        search = minimize_scalar(loss, bounds=np.log(DF_RANGE), options={"xatol": 0.02})
        before, df = df, float(np.exp(search.x))
        if 1 / DF_CHANGE < df / before < DF_CHANGE:
            break
    return stdtrit(df, levels)[position], df, folds


def _best_decay(
    x: np.ndarray, df: float, folds: list[Fold], persistence: float, executor: Executor
) -> Decay:
    """The best a at the usual persistence, or at the given one if that is clearly better."""
    n, d = x.shape
    step = max(round(n / max(SEARCH_CELLS // d, SEARCH_MIN_DAYS)), 1)
    news = [News.of(x[: rows[-1] + 1], correlation, df) for rows, correlation in folds]

    def fold_losses(news: News, days: np.ndarray, decay: Decay) -> np.ndarray:
        distance, log_determinant = news.distances(decay, days, x[days], SEARCH_CUTOFF)
        return (df + d) * np.log1p(distance / df) + log_determinant

    @cache
    def losses(log_a: float, persistence: float) -> np.ndarray:
        decay = Decay(np.exp(log_a), persistence - np.exp(log_a))
        tasks = [(each, fold.rows[::step], decay) for each, fold in zip(news, folds, strict=True)]
        return np.concatenate(list(executor.each(fold_losses, tasks)))

    def best(persistence: float) -> tuple[Decay, np.ndarray]:
        log_a = minimize_scalar(
            lambda log_a: losses(log_a, persistence).sum(),
            bounds=np.log([1e-5, MAX_REACTION]),
            options={"xatol": 0.15},
        ).x
        a = float(np.exp(log_a))
        return Decay(a, persistence - a), losses(log_a, persistence)

    (usual, usual_losses), (own, own_losses) = best(USUAL_PERSISTENCE), best(persistence)
    gain = usual_losses - own_losses
    return own if gain.mean() > CLEAR_GAIN * gain.std() / np.sqrt(len(gain)) else usual
