"""Sorting series into pools, so that bonds or currencies do not follow the stocks' volatility.

A pool is divided for as long as a part of it hardly moves with the rest. The sectors of a stock
market move together too closely for that. No matrix of all the correlations is formed.
"""

import numpy as np

# Two blocks are unlike if the correlation between them is below this share of that within them.
UNLIKE_BLOCKS = 0.5
# What is taken as the correlation within a block of one series.
TYPICAL_CORRELATION = 0.3
# A series strays if its mean correlation with its pool is below this share of the median one.
UNLIKE_STRAYS = 0.35
# The shortfall must also be this many standard errors of a correlation.
STANDARD_ERRORS = 2.0
ITERATIONS = 12


def find_pools(scaled: np.ndarray) -> list[np.ndarray]:
    """The columns of each pool, the largest first, for returns over their scales (rows, d)."""
    present = ~np.isnan(scaled.T)
    x = np.where(present, np.tanh(0.5 * scaled.T), 0.0)
    counts = present.sum(axis=1)
    x -= present * (x.sum(axis=1) / counts)[:, None]
    x /= np.maximum(np.sqrt((x * x).sum(axis=1) / counts), 1e-12)[:, None]

    pools, pending = [], [np.arange(len(x))]
    while pending:
        members = pending.pop()
        apart = _unlike_part(x[members], present[members]) if members.size > 1 else None
        if apart is None:
            pools.append(members)
        else:
            pending += [members[apart], members[~apart]]
    return sorted(pools, key=lambda members: (-members.size, members[0]))


def _unlike_part(x: np.ndarray, present: np.ndarray) -> np.ndarray | None:
    """A mask of the series (rows of `x`) to set apart: one of two blocks, or else the strays."""
    error = STANDARD_ERRORS / np.sqrt(present.sum(axis=1))
    first = _two_blocks(x)
    if first.any() and not first.all():
        between = _mean_correlation(x, present, first)[~first].mean()
        within = np.sqrt(_within(x, present, first) * _within(x, present, ~first))
        margin = max(np.median(error[first]), np.median(error[~first]))
        if between + margin < UNLIKE_BLOCKS * within:
            return first
    with_all = _mean_correlation(x, present, np.ones(len(x), dtype=bool))
    typical = np.quantile(with_all, 0.5, method="higher")
    strays = with_all + error * np.sqrt(max(typical, 1 / (len(x) - 1))) < UNLIKE_STRAYS * typical
    return strays if typical > 0 and strays.any() else None


def _within(x: np.ndarray, present: np.ndarray, block: np.ndarray) -> float:
    if block.sum() == 1:
        return TYPICAL_CORRELATION
    return max(_mean_correlation(x, present, block)[block].mean(), 0.0)


def _mean_correlation(x: np.ndarray, present: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each series' mean correlation with the others `among`, over the rows that they share."""
    products = x @ x[among].sum(axis=0) - among * (x * x).sum(axis=1)
    pairs = present @ present[among].sum(axis=0) - among * present.sum(axis=1)
    return products / np.maximum(pairs, 1)


def _two_blocks(x: np.ndarray) -> np.ndarray:
    """Two clusters by k-means on correlations, started from the main contrast among the series."""
    centred = x - x.mean(axis=0)
    contrast = np.random.default_rng(0).standard_normal(len(x))
    for _ in range(ITERATIONS):
        contrast = centred @ (contrast @ centred)
        contrast /= max(np.abs(contrast).max(), 1e-300)
    first = contrast > 0
    for _ in range(ITERATIONS):
        centres = np.stack([first, ~first]) @ x
        centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300)
        first = x @ (centres[0] - centres[1]) > 0
    return first
