"""The smooth one-day-ahead distribution of each value, for scoring and for filtering factors."""

import math

import numpy as np

from vinestore.margins.filtering import Margins
from vinestore.margins.pooled.fit import CONSTANT_PRIORS, MAX_DF, centre_and_scale, fit_pool
from vinestore.margins.pooled.panel import CONSTANT_VOLATILITY
from vinestore.margins.pooled.recursion import DF, LEVEL, MU, SKEW
from vinestore.margins.skewt import SkewT

# Probabilities stay this far from 0 and 1, where a copula's density need not be finite.
EDGE = 1e-15


def shock_distributions(
    z: np.ndarray, margins: Margins, training: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The distribution function and the log-density of residuals `z` (rows, d).

    A column without a margin gets a skewed Student-t that is fitted to its `training` values.
    """
    from scipy.special import ndtr

    d = len(margins)
    location, scale, df, skew = np.zeros(d), np.ones(d), np.full(d, np.inf), np.zeros(d)
    for j, margin in enumerate(margins):
        if margin is not None:
            named = dict(zip(margin.param_names, margin.params, strict=True))
            df[j], skew[j] = named.get("df", np.inf), named.get("skew", 0.0)
    if ranked := [j for j, margin in enumerate(margins) if margin is None]:
        location[ranked], scale[ranked], df[ranked], skew[ranked] = _fit_skewt(training[:, ranked])

    z = (z - location) / scale
    normal = np.isinf(df)
    u, logpdf = SkewT(np.where(normal, MAX_DF, df), skew).cdf_and_logpdf(z)
    u[:, normal] = ndtr(z[:, normal])
    logpdf[:, normal] = -0.5 * (z[:, normal] ** 2 + math.log(2 * math.pi))
    return np.clip(u, EDGE, 1 - EDGE, out=u), logpdf - np.log(scale)


def _fit_skewt(training: np.ndarray) -> np.ndarray:
    """The mean, standard deviation, df and skew of each column; (4, d)."""
    lowest = np.nanmin(training, axis=0)
    fitted = np.array(np.broadcast_arrays(lowest, CONSTANT_VOLATILITY, MAX_DF, 0.0))
    moves = np.nanmax(training, axis=0) > lowest
    if moves.any():
        centre, scale = centre_and_scale(training[:, moves])
        params, _ = fit_pool((training[:, moves] - centre) / scale, CONSTANT_PRIORS)
        spread = scale * np.exp(0.5 * params[LEVEL])
        fitted[:, moves] = centre + scale * params[MU], spread, params[DF], params[SKEW]
    return fitted
