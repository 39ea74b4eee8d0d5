"""Each day's conditional mean and volatility, whatever the kind of margin."""

import math
from collections.abc import Sequence

import numpy as np

from vinestore.margins.margin import Filtered, Margin
from vinestore.margins.pooled.margin import PooledMargin, pools_of

Margins = Sequence[Margin | PooledMargin | None]

# Ranked values have no time series model: they are their own residuals.
UNFILTERED = Margin(0, 0, "normal", (0.0, 1.0, 0.0, 0.0), math.nan)


def filter_columns(
    values: np.ndarray,
    margins: Margins,
    names: Sequence[str],
    n_train: int,
    columns: Sequence[int],
) -> Filtered:
    """The means and volatilities of `columns` of `values` (rows, d); each (columns, rows + 1)."""
    wanted = np.array(columns, dtype=np.int64)
    mean, volatility = np.empty((2, wanted.size, len(values) + 1))
    for row, j in enumerate(wanted):
        margin = margins[j]
        if not isinstance(margin, PooledMargin):
            mean[row], volatility[row] = (margin or UNFILTERED).filter(values[:, j], n_train)
    for pool in pools_of(margins, names):
        rows, places = pool.find(wanted)
        if rows.size:
            mean[rows] = pool.mean[places, None]
            volatility[rows] = np.exp(0.5 * pool.filter(values).log_variance.T[places])
    return Filtered(mean, volatility)


def standardise(
    values: np.ndarray, margins: Margins, names: Sequence[str], n_train: int
) -> np.ndarray:
    """The residuals of all columns, NaN where a value is missing; (rows, d), column by column."""
    mean, volatility = filter_columns(values, margins, names, n_train, range(len(names)))
    residuals = np.subtract(values.T, mean[:, :-1], order="C")
    residuals /= volatility[:, :-1]
    return residuals.T
