"""The empirical distribution of a variable's training rows, with seeded tie-breaking."""

import hashlib

import numpy as np


def to_copula_scale(values: np.ndarray, n_train: int, name: str, seed: int) -> np.ndarray:
    """Ranks over n_train + 1 for the training rows, and later rows placed among them; (rows,).

    A later value with k training values below it gets (k + 1/2) / (n_train + 1), the middle of
    the gap that it falls into. Ties are broken by draws that depend on `seed` and `name` alone:
    not on the column's position, and not on later rows.
    """
    training, later = values[:n_train], values[n_train:]
    key = int.from_bytes(hashlib.sha256(name.encode()).digest()[:16])
    draws = np.random.default_rng([seed, key]).random(values.size)
    order = np.lexsort((draws[:n_train], training))
    ranks = np.empty(values.size)
    ranks[order] = np.arange(1, n_train + 1)

    ascending = training[order]
    below = np.searchsorted(ascending, later, side="left")
    equal = np.searchsorted(ascending, later, side="right") - below
    ranks[n_train:] = below + np.floor(draws[n_train:] * (equal + 1)) + 0.5
    return ranks / (n_train + 1)
