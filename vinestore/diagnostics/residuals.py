"""Whether the margins have left rows that a copula may treat as independent draws.

References
----------
.. [1] Ljung and Box (1978). On a measure of lack of fit in time series models. Biometrika 65(2).
"""

from typing import NamedTuple

import numpy as np

MAX_LAGS = 10


class SerialDependence(NamedTuple):
    """Autocorrelations of shape (lags, d), and the Ljung-Box p-values of shape (d,)."""

    autocorrelation: np.ndarray
    p_value: np.ndarray


def serial_dependence(series: np.ndarray) -> SerialDependence:
    """Test each column of shape (n, d) for autocorrelation, on up to ten lags and n / 5.

    A constant column has none. A column with missing values (NaN) is tested on the pairs of
    rows that it has.
    """
    from scipy.special import chdtrc

    present = ~np.isnan(series)
    n = present.sum(axis=0)
    lags = np.arange(1, max(1, min(MAX_LAGS, len(series) // 5)) + 1)
    if present.all():
        centred, pairs = series - series.mean(axis=0), len(series) - lags[:, None]
    else:
        centred = np.where(present, series - np.nanmean(series, axis=0), 0.0)
        pairs = np.array([(present[lag:] & present[:-lag]).sum(axis=0) for lag in lags])
    squares = np.einsum("tj,tj->j", centred, centred)
    products = np.array([np.einsum("tj,tj->j", centred[lag:], centred[:-lag]) for lag in lags])
    autocorrelation = np.divide(products, squares, out=np.zeros_like(products), where=squares > 0)
    statistic = n * (n + 2) * (autocorrelation**2 / np.maximum(pairs, 1)).sum(axis=0)
    return SerialDependence(autocorrelation, chdtrc(len(lags), statistic))
