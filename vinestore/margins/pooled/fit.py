"""Fitting pooled margins: the likelihood of a pool, with priors that share its parameters.

Each parameter of a series is its pool's value plus a deviation of its own. Normal priors draw the
deviations towards zero, and the pool's values towards typical ones. The series' likelihoods are
added as if they were independent, which gives a composite likelihood.

References
----------
Pakel, C., Shephard, N. and Sheppard, K. (2011). Nuisance parameters, composite likelihoods and a
panel of GARCH models. Statistica Sinica 21(1), 307-329.
"""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from vinestore.executor import Arrays
from vinestore.margins.pooled import recursion
from vinestore.margins.skewt import MIN_DF, standardising_terms


class Prior(NamedTuple):
    """A coordinate's typical value, and its standard deviations between pools and within one."""

    typical: float
    between: float
    within: float


# The optimiser's coordinates, for returns over their scale. `_parameters` converts them: the sizes,
# the decays and the tail are logits. The typical values are those that forecast US stocks best.
# The slow term's priors are tight, because fitting each series' level on the same rows makes the
# level seem steadier than it is.
PRIORS = {
    "drift": Prior(0.02, 0.01, 0.0),
    "level": Prior(0.0, 0.3, 0.6),
    "fast_size": Prior(-3.0, 0.5, 0.25),
    "fast_sign": Prior(0.06, 0.08, 0.03),
    "fast_decay": Prior(1.4, 0.5, 0.0),
    "slow_size": Prior(-3.9, 0.2, 0.3),
    "slow_decay": Prior(6.3, 0.15, 0.0),
    "loading": Prior(1.0, 0.0, 0.25),
    "common_size": Prior(-2.2, 0.5, 0.0),
    "common_sign": Prior(0.36, 0.2, 0.0),
    "common_decay": Prior(3.1, 0.3, 0.0),
    "tail": Prior(0.0, 0.5, 0.4),
    "skew": Prior(-0.03, 0.04, 0.03),
}
# Returns tend to rise, and to be more volatile after a fall. Changes of levels need do neither.
SYMMETRIC_PRIORS = PRIORS | {
    name: PRIORS[name]._replace(typical=0.0)
    for name in ("drift", "fast_sign", "common_sign", "skew")
}
# A constant volatility, with each series left nearly free, gives a plain skewed Student-t fit.
CONSTANT_PRIORS = dict.fromkeys(PRIORS, Prior(0.0, 0.0, 0.0)) | {
    **dict.fromkeys(("fast_size", "slow_size", "common_size"), Prior(-50.0, 0.0, 0.0)),
    **dict.fromkeys(("drift", "level", "tail", "skew"), Prior(0.0, 1.0, 1.0)),
}
# Series that move together repeat each other's evidence. A pool of any size is taken to hold no
# more of it than this many independent series would.
INDEPENDENT_SERIES = 4.0
# A series' own mean begins to count beyond this many standard errors, as that of cash does.
OWN_MEAN_ERRORS = 4.0
MAX_DF = 200.0
MAX_SKEW = 0.9
# Among many equal values the likelihood grows without limit as the level falls.
MAX_LEVEL = 8.0
MAX_ITERATIONS = 60
SERIES_FOR_CURVATURE = 64
# The search ends when no coordinate is further than this many standard errors from its best.
TOLERANCE = 0.1


def centre_and_scale(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Robust first estimates for the columns of `y`, none of which may be constant; each (d,).

    The centre is zero unless the series clearly drifts. At the scale, `size` averages zero.
    """
    ranked = np.sort(y, axis=0)
    counts = (~np.isnan(y)).sum(axis=0)
    low, high = (
        ranked[(p * (counts - 1)).round().astype(int), range(y.shape[1])] for p in (0.02, 0.98)
    )
    inner = np.where(high > low, np.clip(y, low, high), y)
    mean, scale = np.nanmean(inner, axis=0), np.nanstd(inner, axis=0)
    # The mean is shrunk to zero, by less the further it lies beyond OWN_MEAN_ERRORS.
    noise = OWN_MEAN_ERRORS**2 * scale**2 / counts
    centre = mean * (1 - noise / np.maximum(mean**2, noise))
    squares = np.nan_to_num(y - centre) ** 2
    # A few steps of the fixed-point iteration for the scale of a Student-t distribution.
    for _ in range(4):
        shares = squares / (squares + recursion.NEWS_DF * scale**2)
        scale = scale * np.sqrt((recursion.NEWS_DF + 1) * shares.sum(axis=0) / counts)
    return centre, scale


def fit_pool(y: np.ndarray, priors: Mapping[str, Prior]) -> Arrays:
    """Parameters (len(PARAMETERS), d) and log-likelihoods (d,) for scaled returns `y` (rows, d)."""
    from scipy.optimize import minimize

    d, counts = y.shape[1], (~np.isnan(y)).sum(axis=0)
    likelihood = _Likelihood(y)
    typical, between, within = np.array([priors[name] for name in PRIORS]).T
    own = within > 0
    pool_variance = (between**2 + within**2 / d) / (1 + (d - 1) / INDEPENDENT_SERIES)
    pool_precision = 1 / np.maximum(pool_variance, 1e-24)
    own_precision = 1 / within[own, None] ** 2

    # The optimiser moves in units of rough standard errors, which saves most of its steps.
    start = np.repeat(typical[:, None], d, axis=1)
    some = slice(None, None, -(-d // SERIES_FOR_CURVATURE))
    information = _Likelihood(y[:, some]).curvature(start[:, some])
    information *= counts.sum() / counts[some].sum()
    pool_unit = 1 / np.sqrt(information + pool_precision)
    own_unit = 1 / np.sqrt(information[own, None] * counts / counts.sum() + own_precision)

    def unpack(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The pool's shift from the typical values, the series' deviations, and their sum."""
        shift = point[: typical.size] * pool_unit
        deviations = point[typical.size :].reshape(-1, d) * own_unit
        coordinates = start + shift[:, None]
        coordinates[own] += deviations - deviations.mean(axis=1, keepdims=True)
        return shift, deviations, coordinates

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        shift, deviations, coordinates = unpack(point)
        loglik, slope = likelihood(coordinates)
        penalty = (pool_precision * shift**2).sum() + (own_precision * deviations**2).sum()
        by_shift = pool_precision * shift - slope.sum(axis=1)
        by_deviations = own_precision * deviations - slope[own]
        by_deviations += slope[own].mean(axis=1, keepdims=True)
        gradient = np.append(by_shift * pool_unit, by_deviations * own_unit)
        return 0.5 * penalty - loglik.sum(), gradient

    options = {"maxiter": MAX_ITERATIONS, "gtol": TOLERANCE, "ftol": 0.0, "maxcor": 20}
    origin = np.zeros(typical.size + own_unit.size)
    best = minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
    coordinates = unpack(best.x)[2]
    return _parameters(coordinates)[: len(recursion.PARAMETERS)], likelihood(coordinates)[0]


class _Likelihood:
    """A pool's log-likelihoods (d,), and their sum's gradient, at coordinates (len(PRIORS), d)."""

    def __init__(self, y: np.ndarray) -> None:
        self.y = np.ascontiguousarray(y)
        self.path = np.empty((len(y) + 1, y.shape[1])), np.empty(len(y) + 1)

    def __call__(self, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        params = _parameters(coordinates)
        recursion.run_filter(self.y, params, *self.path)
        loglik, by_params = recursion.likelihood_and_gradient(self.y, params, *self.path)
        # The conversion is cheap and acts on each series alone, so differences serve for it.
        nudge = 1e-6
        nudged = coordinates[:, None] + nudge * np.eye(len(coordinates))[:, :, None]
        jacobian = (_parameters(nudged) - params[:, None]) / nudge
        return loglik, (jacobian * by_params[:, None]).sum(axis=0)

    def curvature(self, coordinates: np.ndarray) -> np.ndarray:
        """The size of the second derivative by each coordinate, moved for all series at once."""
        nudge, slope = 0.01, self(coordinates)[1]
        changes = [
            (self(coordinates + nudge * direction[:, None])[1] - slope)[k].sum()
            for k, direction in enumerate(np.eye(len(coordinates)))
        ]
        return np.abs(changes) / nudge


def _parameters(coordinates: np.ndarray) -> np.ndarray:
    """The rows that the likelihood takes, from the rows of `PRIORS`."""
    from scipy.special import expit

    x = dict(zip(PRIORS, coordinates, strict=True))
    inverse_df = 1 / MAX_DF + (1 / MIN_DF - 1 / MAX_DF) * expit(x["tail"])
    df, skew = 1 / inverse_df, MAX_SKEW * np.tanh(x["skew"])
    # The coordinates describe a robust scale, which depends less on the tails than the variance.
    variance = np.exp(_log_squared_t_scale()(inverse_df)) * df / (df - 2)
    rows = {
        "mu": x["drift"],
        "level": MAX_LEVEL * np.tanh(x["level"] / MAX_LEVEL) + np.log(variance),
        "width": recursion.NEWS_DF / variance,
        "fast_size": expit(x["fast_size"]),
        "fast_sign": x["fast_sign"],
        "fast_decay": expit(x["fast_decay"]),
        "slow_size": expit(x["slow_size"]),
        "slow_decay": expit(x["slow_decay"]),
        "loading": x["loading"],
        "common_size": expit(x["common_size"]),
        "common_sign": x["common_sign"],
        "common_decay": expit(x["common_decay"]),
        "df": df,
        "skew": skew,
    }
    return np.array(
        [*(rows[name] for name in recursion.PARAMETERS), *standardising_terms(df, skew)]
    )


@cache
def _log_squared_t_scale() -> np.polynomial.Polynomial:
    """By 1 / df: log s^2, where s times a Student-t variable has news of mean size zero."""
    inverse_df = np.linspace(1 / MAX_DF, 1 / MIN_DF, 20)[:, None]
    grid = np.linspace(0, 10, 201)[1:] - 0.025
    t = np.sinh(grid)
    weights = np.cosh(grid) * (1 + inverse_df * t**2) ** (-0.5 / inverse_df - 0.5)
    weights /= weights.sum(axis=1, keepdims=True)
    square = np.ones_like(inverse_df)
    for _ in range(40):
        q = square * t**2 / recursion.NEWS_DF
        square /= (recursion.NEWS_DF + 1) * (weights * q / (1 + q)).sum(axis=1, keepdims=True)
    return np.polynomial.Polynomial.fit(inverse_df.ravel(), np.log(square).ravel(), 4)
