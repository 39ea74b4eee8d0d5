"""The standard books: a fixed, varied set of portfolios on which risk models are compared."""

import numpy as np
import pandas as pd

from vinestore.margins import Dataset
from vinestore.risk import portfolio

SMALLEST_SECTOR = 8
CLUSTERS, SMALLEST_CLUSTER = 6, 3
# A style is long the variables above this share of a ranking, and short those up to that one.
STYLE_HIGH, STYLE_LOW = 0.7, 0.3
MOMENTUM_DAYS = 250
SMALL_BOOKS, SMALL_BOOK_SIZE = 8, 10
# A variable with fewer training rows than this cannot be ranked or clustered.
FEWEST_ROWS = 50


def standard_books(data: Dataset) -> dict[str, pd.Series]:
    """Weights by name, chosen from the training rows alone.

    The books are the market with equal weights; each sector alone, and long and short against
    the market; high against low beta, volatility and momentum, and the reverse; and eight random
    books of ten. Without labels, clusters take the place of sectors. Variables that had ended by
    the last training row, or had only just begun, are in no book.
    """
    returns = pd.DataFrame(portfolio.gains(data, slice(data.n_train)), columns=list(data.names))
    usable = returns.iloc[-1].notna() & (returns.count() >= min(FEWEST_ROWS, data.n_train))
    returns = returns.loc[:, usable if usable.any() else returns.count() > 0].dropna(how="all")
    labels = pd.Series(data.labels, list(data.names), dtype=object)[returns.columns]
    d, market = returns.shape[1], returns.mean(axis=1)
    beta = returns.mul(market, axis=0).sum() / returns.notna().mul(market**2, axis=0).sum()

    equal = np.full(d, 1 / d)
    books = {"market": equal}
    if labels.notna().any():
        groups = _members(labels, SMALLEST_SECTOR)
    else:
        groups = _members(_clusters(returns - np.outer(market, beta)), SMALLEST_CLUSTER)
    for name, members in groups.items():
        if not members.all():
            sector = members / members.sum()
            books[f"only {name}"] = sector
            books[f"long {name}"], books[f"short {name}"] = sector - equal, equal - sector

    momentum = returns.tail(MOMENTUM_DAYS).sum()
    for name, values in {"beta": beta, "volatility": returns.std(), "momentum": momentum}.items():
        place = values.rank(pct=True).to_numpy()
        high, low = place > STYLE_HIGH, place <= STYLE_LOW
        if high.any() and low.any():
            spread = high / high.sum() - low / low.sum()
            books[f"high {name}"], books[f"low {name}"] = spread, -spread

    rng, size = np.random.default_rng(0), min(SMALL_BOOK_SIZE, d // 3)
    for number in range(SMALL_BOOKS if size else 0):
        books[f"random {number + 1}"] = (rng.permutation(d) < size) / size
    return {name: pd.Series(weights, returns.columns) for name, weights in books.items()}


def _members(labels: pd.Series, fewest: int) -> dict[str, np.ndarray]:
    sizes = labels.value_counts().sort_index()
    return {str(name): (labels == name).to_numpy() for name, n in sizes.items() if n >= fewest}


def _clusters(residuals: pd.DataFrame) -> pd.Series:
    """Ward's clusters of the scaled residuals, in which a missing one adds nothing."""
    from scipy.cluster import hierarchy

    if residuals.shape[1] <= SMALLEST_CLUSTER:
        return pd.Series(None, residuals.columns, dtype=object)
    scaled = (residuals / residuals.std(ddof=0)).fillna(0.0)
    tree = hierarchy.linkage(scaled.to_numpy().T, "ward")
    numbers = hierarchy.fcluster(tree, CLUSTERS, "maxclust")
    return pd.Series([f"cluster {number}" for number in numbers], residuals.columns)
