"""The correlation matrix S of the normal scores, held as rows whose dot products are its entries.

The matrix itself would take 800 MB for 10,000 variables, so it is only ever formed in pieces.
"""

import numpy as np

from vinestore.graph.screening import unit_rows


def correlation_rows(scores: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Like `unit_rows`, for scores that may be missing (NaN) and observations that have weights.

    Correlations taken pair by pair on the common rows need not form a positive semi-definite
    matrix, which the lasso requires, and those from few rows would be the largest by chance. So a
    missing score adds nothing to a dot product, and a variable with a share p of the longest
    history is scaled by p^(1/4). No correlation is then noisier than one between the longest
    histories. Two variables with the same rows get their correlation times sqrt(p), and a variable
    against the longest history gets it times p^(3/4).

    The rows are then shorter than 1. With the diagonal set back to 1, S stays semi-definite.
    """
    if weights is None and not np.isnan(scores).any():
        return unit_rows(scores)
    rows, share = standardised(scores.T, np.ones(len(scores)) if weights is None else weights)
    rows *= (share[:, None] / max(share.max(), np.finfo(float).tiny)) ** 0.25
    return rows


def standardised(scores: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of length 1 from scores of shape (d, n), and each one's share of the total weight.

    Each variable is centred on the values that it has, and multiplied by the root of the weights.
    A missing value becomes zero, and so does a constant variable.
    """
    rows = np.array(scores, dtype=np.float64, order="C")
    constant = ~(np.fmax.reduce(rows, axis=1) > np.fmin.reduce(rows, axis=1))
    present = ~np.isnan(rows)
    rows[~present] = 0.0
    total = np.einsum("ij,j->i", present, weights)
    rows -= (np.einsum("ij,j->i", rows, weights) / np.where(total > 0, total, 1.0))[:, None]
    rows *= present
    rows *= np.sqrt(weights)
    length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    rows /= np.where(constant | (length == 0), np.inf, length)[:, None]
    return rows, total / weights.sum()
