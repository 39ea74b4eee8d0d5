"""Which variables moved most against the model, given all the others on the same day.

The copula is approximated by a Student-t copula with the same Kendall's taus. With the precision
matrix P and a row x of m scores, variable i has the standardised residual r = (P x)_i / sqrt(P_ii)
given the rest. Then r sqrt((df + m - 1) / (df + x'Px - r^2)) is Student-t with df + m - 1 degrees
of freedom, and its normal score is the surprise. For the Gaussian and Student-t baselines that is
exact. Latent factors and missing values are integrated out.

References: Ding (2016), On the conditional distribution of the multivariate t distribution.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.special import ndtri, stdtr, stdtrit

from vinestore.baselines import Baseline
from vinestore.baselines.correlations import FactorCorrelation, missing_patterns
from vinestore.executor import Executor
from vinestore.margins import Dataset
from vinestore.vine import Copula, Vine
from vinestore.vine.latent.gaussian import GaussianVine

PER_DAY = 10
COLUMNS_PER_BLOCK, ROWS_PER_TASK = 256, 128
ONE_THREAD = Executor(1)
# Entries of the whitening matrix below this are left out, which keeps it sparse.
NEGLIGIBLE = 1e-9
# With more degrees of freedom than this, a copula counts as Gaussian.
LARGEST_DF = 1000.0


def largest_surprises(
    copula: Copula, data: Dataset, start: int, executor: Executor = ONE_THREAD
) -> pd.DataFrame:
    """The `PER_DAY` largest of each row from `start` on: `row_index` (from 1), `variable`, `score`.

    The margins are each day's own forecasts, so a variable's volatility is allowed for.
    """
    scores = np.empty((0, copula.d))
    if start < len(data.values):
        scores = surprise_scores(copula, data.predictive(start)[0], executor)
    columns = np.argsort(-np.abs(scores), axis=1, kind="stable")[:, :PER_DAY]
    rows = np.arange(len(scores)).repeat(columns.shape[1])
    table = {
        "row_index": (start + 1 + rows).astype(np.int32),
        "variable": np.array(data.names, dtype=object)[columns.ravel()],
        "score": scores[rows, columns.ravel()],
    }
    return pd.DataFrame(table).dropna()


def surprise_scores(copula: Copula, u: np.ndarray, executor: Executor = ONE_THREAD) -> np.ndarray:
    """The normal score of each cell of `u`, (rows, d), given the rest of its row."""
    white, df = _whitening(copula, executor), _degrees_of_freedom(copula)
    tasks = [(white, df, u[i : i + ROWS_PER_TASK]) for i in range(0, len(u), ROWS_PER_TASK)]
    return np.concatenate([u[:0], *executor.each(_scores, tasks)])


def _scores(white: sparse.csc_array, df: float | None, u: np.ndarray) -> np.ndarray:
    diagonal = np.asarray(white.power(2).sum(axis=0)).ravel()
    x, scores = ndtri(u) if df is None else stdtrit(df, u), np.full(u.shape, np.nan)
    for rows, present in missing_patterns(u):
        known = x[np.ix_(rows, present)]
        full = np.zeros((white.shape[1], len(rows)))
        full[present] = known.T
        products, own = (white.T @ (white @ full)), diagonal[present]
        product = products[present]
        hidden = np.setdiff1d(np.arange(white.shape[1]), present)
        if len(hidden):
            # The precision of the present variables alone is a Schur complement.
            between = (white.T @ white[:, hidden]).toarray()
            root = np.linalg.cholesky(between[hidden])
            through = solve_triangular(root, between[present].T, lower=True)
            product -= through.T @ solve_triangular(root, products[hidden], lower=True)
            own = own - (through**2).sum(axis=0)
        residual = product.T / np.sqrt(own)
        if df is not None:
            others = np.maximum((known * product.T).sum(axis=1, keepdims=True) - residual**2, 0)
            freedom = df + len(present) - 1
            tail = stdtr(freedom, -np.abs(residual) * np.sqrt(freedom / (df + others)))
            residual = -np.sign(residual) * ndtri(np.maximum(tail, np.finfo(float).tiny))
        scores[np.ix_(rows, present)] = residual
    return scores


def _whitening(copula: Copula, executor: Executor) -> sparse.csc_array:
    """W, for which P = W'W. Its columns are the observed variables, and then any latent factors."""
    if isinstance(copula, Vine):
        vine, order = GaussianVine(copula.program), copula.program.variables
        return _matrix_of(lambda scores: vine.whiten(scores[order]), len(order), executor)
    assert isinstance(copula, Baseline)
    correlation = copula.correlation
    if not isinstance(correlation, FactorCorrelation):
        return _matrix_of(lambda scores: correlation.whiten(scores.T).T, copula.d, executor)
    scale = correlation.uniqueness**-0.5
    residuals = [sparse.diags_array(scale), -scale[:, None] * correlation.loadings]
    return sparse.block_array([residuals, [None, sparse.eye_array(correlation.k)]], format="csc")


def _matrix_of(
    linear_map: Callable[[np.ndarray], np.ndarray], size: int, executor: Executor
) -> sparse.csc_array:
    def columns_from(first: int) -> sparse.csc_array:
        block = linear_map(np.eye(size, min(COLUMNS_PER_BLOCK, size - first), -first))
        return sparse.csc_array(np.where(np.abs(block) < NEGLIGIBLE, 0.0, block))

    firsts = [(first,) for first in range(0, size, COLUMNS_PER_BLOCK)]
    return sparse.hstack(list(executor.each(columns_from, firsts)), format="csc")


def _degrees_of_freedom(copula: Copula) -> float | None:
    """A baseline's own, the volatility factor's, or else the harmonic mean over the first tree."""
    if isinstance(copula, Baseline):
        return copula.df
    assert isinstance(copula, Vine)
    edges = copula.edges
    volatility = edges.copulas.in_family("scale")
    df = edges.copulas.df[volatility if volatility.any() else edges.tree == 1]
    inverse = np.nansum(1 / df) / max(len(df), 1)
    return 1 / inverse if inverse > 1 / LARGEST_DF else None
