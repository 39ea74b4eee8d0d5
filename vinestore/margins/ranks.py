"""The empirical distribution of a variable's training rows, with seeded tie-breaking."""

import hashlib

import numpy as np


def to_copula_scale(values: np.ndarray, n_train: int, name: str, seed: int) -> np.ndarray:
    """Ranks over n_train + 1 for the training rows, and later rows placed among them; (rows,).

    A later value with k training values below it gets (k + 1/2) / (n_train + 1), the middle of
    the gap that it falls into. Ties are broken by draws that depend on `seed` and `name` alone:
    not on the column's position, and not on later rows.

    A missing value (NaN) stays missing, and only the training values that are there count.
    """
    rows = np.flatnonzero(~np.isnan(values[:n_train]))
    order = rows[np.argsort(values[rows])]
    draws = np.zeros(values.size)
    ascending = np.sort(values)
    if (ascending[1:] == ascending[:-1]).any():  # most residuals have no ties, and skip this work
        draws = _tie_breakers(values.size, name, seed)
        order = rows[np.lexsort((draws[rows], values[rows]))]
    u = np.full(values.size, np.nan)
    u[order] = np.arange(1, rows.size + 1) / (rows.size + 1)
    u[n_train:] = _place(values[order], values[n_train:], draws[n_train:])
    return u


def last_rows_to_copula_scale(
    values: np.ndarray, n_train: int, start: int, name: str, seed: int
) -> np.ndarray:
    """``to_copula_scale(...)[start:]`` for a `start` in the hold-out, at less cost."""
    training, later = values[:n_train], values[start:]
    if len(later) == 1 and not np.isnan(later[0]) and later[0] not in training:
        # One day without a tie, as in most updates, needs neither sorting nor draws.
        below, count = np.count_nonzero(training < later[0]), np.count_nonzero(~np.isnan(training))
        return np.array([(below + 0.5) / (count + 1)])
    ascending = np.sort(training)
    ascending = ascending[~np.isnan(ascending)]
    return _place(ascending, values[start:], _tie_breakers(values.size, name, seed)[start:])


def _tie_breakers(rows: int, name: str, seed: int) -> np.ndarray:
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16])
    return np.random.default_rng([seed, key]).random(rows)


def _place(ascending: np.ndarray, later: np.ndarray, draws: np.ndarray) -> np.ndarray:
    below = np.searchsorted(ascending, later, side="left")
    equal = np.searchsorted(ascending, later, side="right") - below
    ranks = below + np.floor(draws * (equal + 1)) + 0.5
    return np.where(np.isnan(later), np.nan, ranks / (ascending.size + 1))
