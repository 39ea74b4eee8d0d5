"""Sorting series into pools, so that bonds or currencies do not follow the stocks' volatility.

A pool is divided for as long as a part of it hardly moves with the rest. The sectors of a stock
market move together too closely for that. No matrix of all the correlations is formed.
"""

import numpy as np

# Two blocks are unlike if the correlation between them is below this share of that within them.
UNLIKE_BLOCKS = 0.5
# Among this few, a block may be one series, and is then taken to have the typical correlation.
FEW_SERIES = 4
TYPICAL_CORRELATION = 0.3
# A series strays if its mean correlation with its pool is below this share of the median one.
UNLIKE_STRAYS = 0.35
# Either must hold by this many standard errors, so that a short series is not set apart by chance.
STANDARD_ERRORS = 2.0
ITERATIONS = 8


def find_pools(scaled: np.ndarray) -> list[np.ndarray]:
    """The columns of each pool, the largest first, for returns over their scales (rows, d)."""
    present = ~np.isnan(scaled.T)
    # tanh keeps one false jump from deciding a correlation.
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
    with_all = _mean_correlation(x, present, np.ones(len(x), dtype=bool))
    # A large block shows in the main contrast. A small one is grown from the loosest series.
    for start in (_main_contrast(x) > 0, np.arange(len(x)) == np.argmin(with_all + error)):
        block = _two_means(x, start)
        if min(block.sum(), (~block).sum()) >= (1 if len(x) <= FEW_SERIES else 2):
            with_block = _mean_correlation(x, present, block)
            within = np.sqrt(_within(x, present, block) * _within(x, present, ~block))
            margin = max(np.median(error[block]), np.median(error[~block]))
            if with_block[~block].mean() + margin < UNLIKE_BLOCKS * within:
                return block
    typical = np.quantile(with_all, 0.5, method="higher")
    # A mean of correlations has a smaller error than one, but they share the market's part of it.
    error *= np.sqrt(max(typical, 1 / (len(x) - 1)))
    strays = with_all + error < UNLIKE_STRAYS * typical
    return strays if typical > 0 and strays.any() else None


def _within(x: np.ndarray, present: np.ndarray, block: np.ndarray) -> float:
    if block.sum() == 1:
        return TYPICAL_CORRELATION
    everyone = np.ones(block.sum(), dtype=bool)
    return max(_mean_correlation(x[block], present[block], everyone).mean(), 0.0)


def _mean_correlation(x: np.ndarray, present: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Each series' mean correlation with the others `among`, over the rows that they share."""
    counts = present.sum(axis=1)
    products = x @ (among @ x) - among * np.einsum("it,it->i", x, x)
    pairs = np.einsum("it,t->i", present, present[among].sum(axis=0)) - among * counts
    return products / np.maximum(pairs, 1)


def _main_contrast(x: np.ndarray) -> np.ndarray:
    """The loadings on the first principal component of what the mean series leaves."""
    centred = x - x.mean(axis=0)
    contrast = np.random.default_rng(0).standard_normal(len(x))
    for _ in range(ITERATIONS):
        contrast = centred @ (contrast @ centred)
        contrast /= max(np.abs(contrast).max(), 1e-300)
    return contrast


def _two_means(x: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Move each series to the side whose mean it is more correlated with, as in k-means."""
    for _ in range(ITERATIONS):
        centres = np.stack([block, ~block]) @ x
        centres /= np.maximum(np.linalg.norm(centres, axis=1, keepdims=True), 1e-300)
        block, before = x @ (centres[0] - centres[1]) > 0, block
        if (block == before).all():
            break
    return block
